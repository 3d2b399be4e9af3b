import pytest
import torch
from torch.nn.functional import logsigmoid
from torch.testing import assert_close

from adapt.features import Fbank
from adapt.methods import MaskEstimator, Reconstruction, SpeechDetector, Utterances
from adapt.methods.core.runner import IN_TURN
from adapt.methods.core.training_audio import TrainingAudio
from adapt.methods.noise.made_up_sounds import Sounds, fast_size
from adapt.methods.noise.mask_training import mask_loss, train_on_masks, tune_through
from adapt.methods.noise.mixing import Mixer

FBANK, TIME = Fbank(sample_rate=4000, mel_bins=8), torch.arange(8000) / 4000


def beeps(pitch):
    tone = (2 * torch.pi * pitch * TIME).sin() * (TIME * 2.5 % 1 > 0.5)
    return tone / 10 + torch.randn(len(TIME)) / 3e4


def mixer_of(noises=None):
    speech = [beeps(pitch) for pitch in range(300, 1500, 10)]
    return Mixer(TrainingAudio(FBANK, speech, [], lambda _: [(5000 * TIME).sin()]), noises)


@pytest.fixture(scope="module")
def method():
    torch.manual_seed(0)
    estimator = MaskEstimator(steps=250, tuning_steps=20, noises=None, width=16, layers=2)
    method = Reconstruction(1, detector=SpeechDetector(1), estimator=estimator, clean_snr=25)
    spectra, lengths = FBANK.spectra(beeps(500)[None])
    batch = Utterances(spectra[0], lengths, lengths * 0, spectra=spectra[0])
    method.fit_reference([batch], [(spectra[0].amax(1) > 10).long()])
    train_on_masks(estimator, mixer_of(), IN_TURN)
    return method.requires_grad_(False)


def test_it_takes_away_a_noise_that_it_has_not_heard_and_leaves_clean_speech(method):
    speech = beeps(777)[None]
    (clean, lengths), (noisy, _) = map(FBANK.spectra, (speech, speech + torch.randn(8000) / 40))
    found, loud = method(noisy, lengths), clean > noisy - 0.2
    assert (noisy - found)[loud].mean() < 1
    assert (noisy - found)[clean < noisy - 5].mean() > 3
    assert (method.mask(noisy, lengths) == (clean > noisy - 0.7)).float().mean() > 0.93
    assert method(clean, lengths).equal(clean)


def test_an_utterance_is_alone_in_its_batch_and_its_gain_does_not_matter(method):
    noisy = FBANK.spectra((beeps(600) + torch.randn(8000) / 30)[None])[0][0]
    batch = torch.stack([noisy, noisy + 5, noisy, noisy * 0 - 15.9, noisy]).requires_grad_()
    lengths = torch.tensor([150, 150, 1, 198, 0])
    found = method(batch, lengths)
    assert_close(found[0, :150], method(noisy[None, :150], lengths[:1])[0], atol=1e-3, rtol=0)
    assert_close(found[1] - 5, found[0], atol=1e-3, rtol=0)
    assert found[0, 150:].equal(noisy[150:])
    assert found.isfinite().all()
    assert torch.autograd.grad(found.sum(), batch)[0].isfinite().all()


def test_the_true_ratios_have_the_least_loss():
    mixed = mixer_of().mixed([beeps(400), beeps(900)[:5000]] * 3, Sounds(4000, 1))
    shares = (mixed.clean - mixed.spectra).exp().clamp(1e-9, 1 - 1e-6)
    losses = [mask_loss(mixed, shares.logit() + shift) for shift in (-0.3, 0, 0.3)]
    assert losses[1] < min(losses[0], losses[2])


@pytest.mark.parametrize("sign", [1, -1])
def test_tuning_lowers_the_judges_loss(sign):
    def judge(_, log_masks):
        return 99 * sign * log_masks.mean()

    def loss():
        return judge(mixed, logsigmoid(estimator(mixed.spectra, mixed.lengths)))

    estimator = MaskEstimator(steps=1, tuning_steps=20, noises=None, width=8, layers=1)
    estimator.start(8)
    mixed = (mixer := mixer_of()).mixed([beeps(400)] * 4, Sounds(4000, 0))
    before = loss()
    tune_through(judge, estimator, mixer, mixer.audio.waveforms, [range(20)], 2, IN_TURN)
    assert loss() < before - 1


def test_mixing_is_repeatable_within_its_range_of_snr_and_uses_the_users_noise():
    def noises(mixer):
        return mixer.mixed([speech] * 200, Sounds(4000, 0)).waveforms - speech

    speech = torch.randn(8000) / 10
    found = noises(mixer_of())
    assert found.equal(noises(mixer_of()))
    snr = 20 * (speech.norm() / found.norm(dim=1)).log10()
    assert 0.05 < snr.isinf().float().mean() < 0.2
    assert -1.5 < snr.min() < 1
    assert 19 < snr[snr.isfinite()].max() < 20.1

    def with_the_tone(rows):
        return (torch.fft.rfft(rows).abs().argmax(1) - 5000 / torch.pi).abs().lt(2).sum()

    assert with_the_tone(found) < 3 < 40 < with_the_tone(noises(mixer_of("folder")))


def test_a_size_for_the_fft_is_little_longer():
    assert all(n <= fast_size(n) <= 1.25 * n + 1 for n in range(1, 5000))
