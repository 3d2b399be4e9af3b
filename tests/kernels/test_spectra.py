import pytest
import torch
from torch.testing import assert_close

from adapt.kernels.spectral.spectra import Analysis, mel_energies, reference_mel_energies


@pytest.mark.parametrize(
    ("width", "shift", "fft_size"),
    [(400, 160, 512), (256, 256, 256), (30, 47, 32), (2, 1, 2), (1, 1, 1), (11, 3, 64), (9, 4, 12)],
)
@pytest.mark.parametrize("frames", [1, 17, 130])
def test_the_compiled_energies_are_those_of_torchs_fft(width, shift, fft_size, frames):
    filters = torch.rand(fft_size // 2 + 1, 5) * (torch.rand(fft_size // 2 + 1, 5) < 0.5)
    window, waveforms = torch.rand(width), torch.randn(2, width + shift * frames - 1) + 0.5
    found = mel_energies(Analysis(window, filters, shift, fft_size, 0.97), waveforms)
    exact = Analysis(window.double(), filters.double(), shift, fft_size, 0.97)
    assert found.shape == (2, frames, 5)
    assert_close(
        found, reference_mel_energies(exact, waveforms.double()).float(), atol=1e-4, rtol=1e-4
    )
