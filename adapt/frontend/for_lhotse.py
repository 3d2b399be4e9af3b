"""A frontend as one of lhotse's feature extractors. Only this module needs lhotse."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from lhotse.features import FeatureExtractor
from lhotse.features.base import register_extractor
from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.features.whisper import WhisperFbank
from adapt.frontend.module import Frontend

Samples = np.ndarray | Tensor


@dataclass
class FrontendConfig:
    """What lhotse writes into an extractor's YAML file."""

    folder: str
    device: str = "cpu"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, settings: dict[str, Any]) -> Self:
        return cls(**settings)


@register_extractor
class FrontendExtractor(FeatureExtractor):
    """The frontend that is saved in a folder, wherever lhotse takes a `FeatureExtractor`.

    Each cut adapts alone, since lhotse tells an extractor nothing of speakers. Frames lie where
    those of lhotse's own `Fbank` do.
    """

    name = "adapt-frontend"
    config_type = FrontendConfig

    def __init__(self, folder: str | Path | FrontendConfig, device: str = "cpu") -> None:
        if not isinstance(folder, FrontendConfig):
            folder = FrontendConfig(str(folder), str(device))
        super().__init__(folder)
        self.frontend = Frontend.load(folder.folder).to(folder.device).requires_grad_(False)

    @property
    def device(self) -> str:
        return self.config.device

    @property
    def frame_shift(self) -> float:
        return self.frontend.fbank.shift / self.frontend.sample_rate

    def feature_dim(self, sampling_rate: int) -> int:
        return self.frontend.dimension

    def extract(self, samples: Samples, sampling_rate: int) -> Samples:
        """One channel, as (samples,) or (1, samples), to features (T, D) of the same type."""
        return self.extract_batch([samples], sampling_rate)[0]

    def extract_batch(
        self,
        samples: Samples | Sequence[Samples],
        sampling_rate: int,
        lengths: Samples | None = None,
    ) -> list[Samples]:
        """The features (T, D) of each waveform. Padding beyond `lengths` counts in no estimate."""
        rows = [samples] if getattr(samples, "ndim", None) == 1 else list(samples)
        waveforms = [_one_channel(torch.as_tensor(row)) for row in rows]
        if lengths is not None:
            waveforms = [row[:count] for row, count in zip(waveforms, lengths, strict=True)]
        fbank = self.frontend.fbank
        frames = [(len(row) + fbank.shift // 2) // fbank.shift for row in waveforms]
        extended = list(map(self._extended, waveforms, frames))
        padded = nn.utils.rnn.pad_sequence(extended, batch_first=True).to(self.device)
        features, _ = self.frontend(
            padded, torch.tensor(list(map(len, extended))), sample_rate=sampling_rate
        )
        features = (features.mT if isinstance(fbank, WhisperFbank) else features).cpu()
        found = [row[:count] for row, count in zip(features, frames, strict=True)]
        return [*found] if isinstance(rows[0], Tensor) else [row.numpy() for row in found]

    def _extended(self, waveform: Tensor, frames: int) -> Tensor:
        """Mirrored at both ends so as to give that many frames, as by Kaldi's snip_edges=false."""
        fbank, count = self.frontend.fbank, len(waveform)
        if not frames:
            return waveform[:0]
        if isinstance(fbank, WhisperFbank):  # It centres its frames itself.
            return nn.functional.pad(waveform, (0, max(0, frames * fbank.shift - count)))
        width = len(fbank.window)
        places = torch.arange((frames - 1) * fbank.shift + width) - (width - fbank.shift) // 2
        places %= 2 * count
        return waveform[places.minimum(2 * count - 1 - places)]


def _one_channel(samples: Tensor) -> Tensor:
    if samples.shape[:-1] not in ((), (1,)):
        raise AdaptError(
            f"a frontend takes one channel, not audio of shape {tuple(samples.shape)}: use "
            "the cut's `to_mono`"
        )
    return samples.flatten()
