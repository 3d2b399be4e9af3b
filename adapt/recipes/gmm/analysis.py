"""The pass from a split's audio to the frames that a stage stores."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from adapt.data.listening import Heard, hear
from adapt.data.noise import Noise
from adapt.data.utterance import StoredFeatures, Utterance
from adapt.errors import AdaptError
from adapt.features import Fbank
from adapt.formats.audio import warn_of_resampling
from adapt.formats.checkpoint import Checkpoint
from adapt.kernels.core.threads import parallel_map
from adapt.lazy import Lazy
from adapt.recipes.engine.passes import Passes

# From padded speech and noise, each (B, samples), and their lengths (B,) unless they fill the
# rows, to frames (B, T, D) and their lengths.
Analysis = Callable[[Tensor, Tensor, Tensor | None], tuple[Tensor, Tensor]]
_BATCH_UTTERANCES = 64
_BATCHED_SECONDS = 30  # A longer utterance fills a GPU alone.
_TOO_SHORT = "its audio is shorter than one frame"


class _Extracted(NamedTuple):
    frames: Tensor
    rate: int
    failure: str | None


def extract(
    name: str,
    analysis: Analysis,
    utterances: Sequence[Utterance],
    extractor: Fbank,
    noise: Noise,
    passes: Passes,
) -> Checkpoint:
    """The utterances' `frames`, one after another, with their `lengths` and `failures`.

    A CPU analyses each utterance in the thread that read it. A GPU gets a padded batch.
    """
    rate = extractor.sample_rate
    noise.load(rate)
    if (name != "features" or noise.active) and any(u.features for u in utterances):
        raise AdaptError("noise, and methods that read spectra, need audio; feats.scp has none")

    def read(utterance: Utterance) -> _Extracted | Heard:
        if utterance.features:
            return _archived(utterance.features, extractor)
        heard = hear(utterance, rate, noise)
        if extractor.window.is_cuda and 0 < len(heard.speech) <= _BATCHED_SECONDS * rate:
            return heard
        speech, added = (
            samples[None].to(extractor.window) for samples in (heard.speech, heard.noise)
        )
        return _analysed(heard, analysis(speech, added, None)[0][0].cpu())

    def step(batch: Sequence[Utterance]) -> tuple[Tensor, list[Any]]:
        found = parallel_map(read, batch)
        waiting = [item for item in found if isinstance(item, Heard)]
        together = iter(_together(analysis, waiting, extractor.window) if waiting else [])
        done = [next(together) if isinstance(item, Heard) else item for item in found]
        return torch.cat([analysis.frames for analysis in done]), [
            (len(x), *rest) for x, *rest in done
        ]

    starts = range(0, len(utterances), _BATCH_UTTERANCES)
    batches = [utterances[start : start + _BATCH_UTTERANCES] for start in starts]
    parts = passes.keep(name, step, batches, extractor)
    lengths, rates, causes = zip(*chain.from_iterable(notes for _, notes in parts), strict=True)
    warn_of_resampling(rates, rate)
    failures = sorted((u.id, why) for u, why in zip(utterances, causes, strict=True) if why)
    return Checkpoint(
        {"lengths": torch.tensor(lengths)},
        {"failures": dict(failures)},
        {"frames": Lazy(lambda part: part[0], parts)},
    )


def _together(analysis: Analysis, heard: Sequence[Heard], like: Tensor) -> list[_Extracted]:
    speech = pad_sequence([sound.speech for sound in heard], batch_first=True).to(like)
    noise = pad_sequence([sound.noise for sound in heard], batch_first=True).to(like)
    sizes = torch.tensor([len(sound.speech) for sound in heard], device=like.device)
    frames, lengths = analysis(speech, noise, sizes)
    rows = zip(heard, frames.cpu(), lengths.tolist(), strict=True)
    return [_analysed(sound, row[:length]) for sound, row, length in rows]


def _analysed(heard: Heard, frames: Tensor) -> _Extracted:
    failure = heard.failure or (None if len(frames) else _TOO_SHORT)
    return _Extracted(frames, heard.recorded_rate, failure)


def _archived(features: StoredFeatures, extractor: Fbank) -> _Extracted:
    try:
        frames = features.load(extractor.dimension)
    except AdaptError as error:
        return _Extracted(torch.empty(0, extractor.dimension), extractor.sample_rate, str(error))
    return _Extracted(frames, extractor.sample_rate, None if len(frames) else _TOO_SHORT)
