import pytest
import torch
from torch.nn.utils.rnn import pad_sequence
from torch.testing import assert_close
from torchaudio.compliance import kaldi as torchaudio_kaldi

from adapt.errors import AdaptError
from adapt.features import Fbank, Mfcc
from adapt.formats.audio import read_audio


def test_mfcc_of_a_padded_batch_matches_kaldi(shared, kaldi):
    expected = kaldi.ark("mfcc.ark")
    folder = shared / "data" / "an4" / "wav" / "an4test_clstk"
    waves = [read_audio(folder / f"{key.replace('-', '/', 1)}.flac")[0] for key in expected]
    batch = pad_sequence(waves, batch_first=True, padding_value=0.5)
    features, lengths = Mfcc()(batch, torch.tensor([len(wave) for wave in waves]))
    assert lengths.tolist() == [len(matrix) for matrix in expected.values()]
    assert_close(features, pad_sequence([*expected.values()], True), atol=2e-3, rtol=0)


@pytest.mark.parametrize(("rate", "bins", "high"), [(16000, 23, 0), (8000, 30, -200)])
def test_filterbank_matches_torchaudio(rate, bins, high):
    wave = 0.1 * torch.randn(1, 5000)
    expected = torchaudio_kaldi.fbank(
        wave * 32768, sample_frequency=rate, num_mel_bins=bins, high_freq=high
    )
    features, _ = Fbank(sample_rate=rate, mel_bins=bins, high_hz=high)(wave)
    assert_close(features[0], expected, atol=1e-3, rtol=0)


def test_gradients_reach_the_waveform():
    wave = torch.randn(1, 60, dtype=torch.float64, requires_grad=True)
    mfcc = Mfcc(sample_rate=1600, mel_bins=5, cepstra=3).double()
    assert torch.autograd.gradcheck(lambda w: mfcc(w)[0], wave)


def test_digital_silence_has_finite_features_and_gradients():
    wave = torch.zeros(1, 800, requires_grad=True)
    features, _ = Mfcc()(wave)
    assert features.isfinite().all()
    assert torch.autograd.grad(features.sum(), wave)[0].isfinite().all()


@pytest.mark.parametrize("samples", [0, 399])
def test_a_clip_shorter_than_a_frame_has_no_frames(samples):
    features, lengths = Mfcc()(torch.zeros(2, samples))
    assert features.shape == (2, 0, 13)
    assert lengths.tolist() == [0, 0]


@pytest.mark.parametrize("wave", [torch.zeros(800), torch.zeros(1, 800, dtype=torch.int16)])
def test_a_wrong_shape_or_type_is_explained(wave):
    with pytest.raises(AdaptError, match=r"floating point, of shape \(batch, samples\)"):
        Mfcc()(wave)


@pytest.mark.parametrize("extractor", [Fbank(), Mfcc()])
@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_the_warp_matrix_imitates_moving_the_formants(extractor, factor):
    hertz, noise = torch.fft.rfftfreq(64000, 1 / 16000), torch.fft.rfft(torch.randn(1, 64000))

    def vowel(scale):
        envelope = 0.02 + sum(1 / (1 + ((hertz / scale - f) / 200) ** 2) for f in (700, 1800, 3000))
        return extractor(torch.fft.irfft(noise * envelope))[0][0].mean(0)

    error = vowel(1) @ extractor.warp_matrix(factor) - vowel(factor)
    assert error.norm() < 0.35 * (vowel(1) - vowel(factor)).norm()
