import copy
import logging
from itertools import product

import pytest
import torch
from torch.testing import assert_close

from adapt.methods import Cmllr, Parallel, Reconstruction, SpeechDetector, Utterances
from adapt.methods.noise.masks import track_noise
from adapt.methods.noise.speech_detection import best_of_two_states
from tests.toys import draw, random_mixtures, speaking_model, speech_of

SPOKEN = (torch.arange(120) >= 30) & (torch.arange(120) < 90)


def clean_spectra():
    """A pause, one of two spectral slopes at a wavering level, and a pause."""
    vowel = 12 + 4 * torch.linspace(-1, 1, 8) * torch.randn(1).sign()
    voice = vowel + torch.randn(120, 1).cumsum(0) / 8
    return voice.where(SPOKEN[:, None], 2) + 0.2 * torch.randn(120, 8)


def with_noise(spectra):
    return spectra.logaddexp(11 + 0.2 * torch.randn_like(spectra))


@pytest.fixture(scope="module")
def method():
    torch.manual_seed(0)
    spectra, lengths = torch.cat([clean_spectra() for _ in range(40)]), torch.tensor([120] * 40)
    method = Reconstruction(4, detector=SpeechDetector(4))
    batch = Utterances(spectra, lengths, torch.arange(40), spectra=spectra)
    method.fit_reference([batch], [SPOKEN.long().repeat(40)])
    return method


def test_the_two_state_path_is_the_best_of_all_paths():
    evidence, paths = 2 * torch.randn(30, 9), torch.tensor(list(product([0.0, 1.0], repeat=9)))
    best = (evidence @ paths.T - 1.5 * paths.diff().abs().sum(1)).argmax(1)
    assert best_of_two_states(evidence, 1.5).equal(paths[best].bool())


def test_the_noise_tracker_follows_equation_1():
    spectra, speech = torch.randn(2, 150, 2), torch.rand(2, 150) > 0.6
    speech[0, :5], speech[1] = True, True
    found = track_noise(spectra, torch.tensor([140, 150]), speech)
    pauses = (~speech[0, :140]).nonzero()[:, 0].tolist()
    for time in range(140):
        latest = max(0, sum(pause <= time for pause in pauses) - 1)
        lags = [k for k in range(-10, 41) if 0 <= latest - k < len(pauses)]
        total = sum((40 - abs(k)) * spectra[0, pauses[latest - k]] for k in lags)
        assert_close(found[0, time], total / sum(40 - abs(k) for k in lags))
    assert (found[1] == -torch.inf).all()


@torch.no_grad()
def test_noisy_speech_is_detected_masked_and_brought_near_the_clean(method):
    clean, lengths = torch.stack([clean_spectra() for _ in range(4)]), torch.tensor([120] * 4)
    noisy = with_noise(clean)
    assert (method.detector(noisy, lengths) == SPOKEN).float().mean() > 0.93
    mask, found = method.mask(noisy, lengths), method(noisy, lengths)
    assert mask[clean > 13].float().mean() > 0.95
    assert mask[clean < 10].float().mean() < 0.05
    assert found[mask].equal(noisy[mask])
    assert (found <= noisy).all()
    assert (found - clean)[:, SPOKEN].abs().mean() < 0.6 * (noisy - clean)[:, SPOKEN].abs().mean()


@torch.no_grad()
def test_without_a_pause_the_quietest_frames_stand_in_and_it_warns(method, monkeypatch, caplog):
    clean, lengths = clean_spectra()[None], torch.tensor([120])
    monkeypatch.setattr(method.detector, "forward", lambda x, _: torch.ones_like(x[..., 0]).bool())
    with pytest.warns(UserWarning, match="No pause was found"):
        mask = method.mask(noisy := with_noise(clean), lengths)
    assert mask[clean > 14].all()
    assert mask[clean < 10].float().mean() < 0.05
    given = Utterances(noisy[0], lengths, lengths * 0, spectra=noisy[0], from_spectra=lambda x: x)
    monkeypatch.setattr(logging.getLogger("adapt"), "propagate", True)
    assert method.prepare(given).reliability.equal(mask[0].float().mean(1))
    assert "No pause was found in 1 of 1 utterances" in caplog.text


@pytest.mark.filterwarnings("ignore:No pause")
@pytest.mark.parametrize("softness", [0, 2])
def test_degenerate_utterances_stay_finite_and_leave_their_neighbours_alone(method, softness):
    method = copy.deepcopy(method)
    method.softness, noisy = softness, with_noise(clean_spectra())
    no_pause, digital_silence = clean_spectra()[SPOKEN].repeat(2, 1), torch.full((120, 8), -15.9)
    batch = torch.stack([noisy, no_pause, digital_silence, noisy, noisy]).requires_grad_()
    lengths = torch.tensor([100, 120, 120, 1, 0])
    found = method(batch, lengths)
    assert (found <= batch).all()
    assert found.min() > -20
    assert_close(found[0, :100], method(noisy[None, :100], lengths[:1])[0], atol=1e-3, rtol=0)
    for gradient in torch.autograd.grad(found.sum(), [batch, *method.parameters()]):
        assert gradient.isfinite().all()
    assert method.mask(batch, lengths).requires_grad == bool(softness)
    all_masked = method(batch, lengths, torch.zeros_like(batch).bool())
    assert all_masked.min() > -20
    assert method(batch[:, :0], 0 * lengths).shape == (5, 0, 8)


@torch.no_grad()
@pytest.mark.parametrize("slope", [0, 0.4])
def test_parallel_streams_follow_equation_2(method, slope):
    model, lengths = speaking_model(random_mixtures(dimension=8)), torch.tensor([120])
    noisy, cmllr = with_noise(clean_spectra()), Cmllr("bias")
    parallel = Parallel(cmllr, method, reliability_slope=slope)
    given = Utterances(noisy, lengths, lengths * 0, spectra=noisy, from_spectra=lambda x: x)
    frames, states = parallel.prepare(given).frames, draw(model.mixtures, 120)[1]
    state = parallel.enroll(model, speech_of((frames, states)))
    both, frames = parallel.adapt(model, frames, state)
    adapted = cmllr(noisy[None], cmllr.enroll(model, speech_of((noisy, states))))[0]
    alpha = 0.7 + slope * (method.mask(noisy[None], lengths)[0].float().mean(1, True) - 0.5)
    expected = alpha * model(adapted) + (1 - alpha) * model(method(noisy[None], lengths)[0])
    assert_close(both(frames), expected)
