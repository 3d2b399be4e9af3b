"""MFCCs as Kaldi computes them with `--snip-edges=false`."""

import torch
from torch import Tensor

from adapt.features.spectral import Mfcc


class CentredMfcc(Mfcc):
    """Frame t is centred on t + 1/2 shifts, and the audio is mirrored at its ends."""

    def spectra(self, waveforms: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor]:
        (count, samples), width = waveforms.shape, len(self.window)
        if not samples:
            return super().spectra(waveforms, lengths)
        whole = torch.full((count,), samples, device=waveforms.device)
        lengths = whole if lengths is None else lengths.to(whole)

        def span(length: Tensor | int) -> Tensor | int:
            return ((length + self.shift // 2) // self.shift - 1) * self.shift + width

        places = torch.arange(int(span(samples)), device=waveforms.device)
        period = 2 * lengths[:, None].clamp(min=1)
        places = (places + self.shift // 2 - width // 2) % period
        mirrored = waveforms.gather(1, places.minimum(period - 1 - places))
        return super().spectra(mirrored, torch.as_tensor(span(lengths)))
