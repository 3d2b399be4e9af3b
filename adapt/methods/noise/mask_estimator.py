"""A small network that tells how much of each bin of a noisy spectrum is speech."""

from pathlib import Path

import torch
from torch import Tensor, nn

from adapt.errors import require_non_negative, require_positive
from adapt.features.layout import check_padded, valid_frames
from adapt.learnt import Learnt, unfitted
from adapt.methods.noise.masks import loud_level

_DILATIONS = 1, 2, 4, 8
_DEPTH = 25.0  # Nats under the loud frames; what lies deeper all looks alike.


class MaskEstimator(Learnt):
    """A small network that tells speech from noise in a log mel spectrum.

    Gives z = log(S / N) for the speech energy S and the noise energy N of each bin.

    So sigmoid(z) is the ratio mask S / (S + N) of Narayanan and Wang (2013). The network has
    `layers` convolutions over time, with `width` channels. Every second one also sees its mean over
    the utterance, which describes the noise.

    Training takes up to `steps` steps on true masks, and then up to `tuning_steps` that also lower
    the recogniser's loss. Little speech gets fewer. `noises` is a recording, or a folder of them,
    to train on beside the made-up noises and babble.
    """

    def __init__(
        self,
        *,
        steps: int,
        tuning_steps: int,
        noises: str | Path | None,
        width: int = 96,
        layers: int = 5,
    ) -> None:
        super().__init__()
        require_positive(steps=steps, width=width, layers=layers)
        require_non_negative(tuning_steps=tuning_steps)
        self.steps, self.tuning_steps, self.width, self.layers = steps, tuning_steps, width, layers
        self.noises = None if noises is None else str(noises)
        self.first, self.last = unfitted(), unfitted()  # (3 bins + 1, width), (width + 1, bins)
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            self.blocks = nn.ModuleList(
                _Block(width, _DILATIONS[n % len(_DILATIONS)], pools=n % 2 == 1)
                for n in range(layers)
            )

    def start(self, bins: int) -> None:
        """Untrained first and last layers, for spectra of so many bins."""
        random = torch.randn(3 * bins + 1, self.width, generator=torch.Generator().manual_seed(0))
        self.first = nn.Parameter(random / (9 * bins) ** 0.5)
        self.last = nn.Parameter(torch.zeros(self.width + 1, bins))

    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        """Padded log mel spectra (B, T, bins) to z, of that shape. Their gain does not matter."""
        self._require_fit()
        check_padded(spectra, lengths, self.last.shape[1])
        valid = valid_frames(spectra, lengths)[..., None]
        shares = (valid / valid.sum(1, keepdim=True).clamp(min=1)).to(self.first)
        levelled = (spectra - loud_level(spectra, lengths)).clamp(min=-_DEPTH).where(valid, 0)
        levelled = levelled.to(self.first)
        floor = ((-levelled).where(valid, -1e4).softmax(1) * levelled).sum(1, keepdim=True)
        centred = levelled - shares.mT @ levelled
        # Each view is shifted and scaled to about unit size.
        views = (levelled + 7) / 3, centred / 2, (levelled - floor - 2) / 3
        hidden = torch.cat(views, dim=2) @ self.first[:-1] + self.first[-1]
        for block in self.blocks:
            hidden = hidden + block(hidden, valid, shares)
        return 2 * (hidden @ self.last[:-1] + self.last[-1]).to(spectra)


class _Block(nn.Module):
    def __init__(self, width: int, dilation: int, *, pools: bool) -> None:
        super().__init__()
        self.dilation, self.norm = dilation, nn.LayerNorm(width)
        self.nearby, self.out = nn.Linear(3 * width, width), nn.Linear(width, width)
        self.whole = nn.Linear(width, width) if pools else None

    def forward(self, hidden: Tensor, valid: Tensor, shares: Tensor) -> Tensor:
        normed, reach = self.norm(hidden) * valid, self.dilation
        padded = nn.functional.pad(normed, (0, 0, reach, reach))
        mixed = self.nearby(torch.cat([padded[:, : -2 * reach], normed, padded[:, 2 * reach :]], 2))
        if self.whole is not None:
            mixed = mixed + self.whole(shares.mT @ normed)
        return self.out(mixed.relu())
