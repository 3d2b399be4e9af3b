"""The papers' terms, and the estimate of their coefficients."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.gmm import BackgroundModel
from adapt.methods import IVectorExtractor
from adapt.methods.core.speech import sample_frames
from adapt.neural import speakers
from adapt.neural.core.clips import UNCHANGED, Augmentation, Clip
from adapt.neural.core.network import Query
from adapt.neural.core.perturbations import Perturbation, Room
from adapt.neural.core.speaker import STOCK, Speaker
from adapt.neural.methods.subspace import Subspace
from adapt.neural.source import NetworkSource
from adapt.neural.speakers.accumulation import accumulate
from adapt.neural.speakers.components import is_heard
from adapt.neural.speakers.estimation import GradientStatistics, most_probable
from adapt.neural.speakers.space import SpeakerSpace
from adapt.settings import Decoding
from tests.networks import noise_of, write_ctc

CLIPS = [Clip(noise_of(1 + n / 2, n), text) for n, text in enumerate(["A CAB", "BAD", "DAB", "AD"])]
FOLDING = {
    "basis_cmllr": lambda: [speakers.BasisCmllr(3)],
    "eigenvoice": lambda: [speakers.Eigenvoices(3, rank=2)],
    "whole_eigenvoice": lambda: [speakers.WholeEigenvoices(3, rank=2)],
    "eigen_mllr": lambda: [speakers.EigenMllr(3)],
    "nmf": lambda: [speakers.Nmf(3)],
    "one region": lambda: [speakers.Rdlt(3, 1)],
}
FOLDING["all"] = lambda: [make()[0] for name, make in FOLDING.items() if name != "all"][::-1]
KINDS = FOLDING | {
    "regions": lambda: [speakers.Rdlt(3, 4)],
    "joint": lambda: [speakers.JointRdlt(3, 1)],
}


def space_of(network, kind="all", *, ivectors=False, scale=0.2):
    extractor = IVectorExtractor(3, 4, frame_weight=0.1) if ivectors else None
    space = SpeakerSpace(dict(enumerate(KINDS[kind]())), extractor, 1.0)
    space.start(network.sites, [network.frames(clip.samples) for clip in CLIPS], 0)
    for term in space.terms.values():
        term.scale.fill_(scale)
        if not term.starts_at_random:
            term.up.data.normal_(0, 0.3, generator=torch.Generator().manual_seed(0))
    space.curvature = torch.eye(space.size)
    return space.requires_grad_(False)


def nats(network, clips=CLIPS, speaker=STOCK):
    return network.costs([[clip] for clip in clips], UNCHANGED, Random(0), speaker).nats


def nats_with(network, space, states):
    return nats(network, speaker=Speaker(space=space, coefficients=states))


@pytest.mark.parametrize("kind", KINDS)
def test_zeros_change_nothing_and_each_row_has_its_own_speaker(network, kind):
    space, before = space_of(network, kind), nats(network)
    states = torch.randn(len(CLIPS), space.size)
    assert_close(nats_with(network, space, 0 * states), before)
    alone = [nats_with(network, space, x.expand_as(states))[n] for n, x in enumerate(states)]
    assert_close(
        together := nats_with(network, space, states), torch.stack(alone), rtol=1e-5, atol=0
    )
    assert (together != before).all()
    assert_close(nats(network), before, atol=0, rtol=0)


def outputs(network):
    if network.kind == "ctc":
        return network.logits(CLIPS[0].samples)
    if network.kind == "transducer":
        return network.encoded([network.log_mel(CLIPS[0].samples)])[0]
    features = network.log_mel([CLIPS[0].samples], None)
    found = network.model.model(features, decoder_input_ids=torch.arange(3)[None])
    return torch.cat([found.encoder_last_hidden_state, found.last_hidden_state], dim=1)


def assert_folds(network, kind):
    space, before = space_of(network, kind), outputs(network)
    speaker = Speaker(space=space, coefficients=torch.randn(1, space.size))
    attached, (changes, lost) = outputs(network.as_speaker(speaker)), network.folded(speaker)
    changes.make_permanent(network.model, "the test")
    assert (outputs(network) - attached).norm() < 0.01 * (before - attached).norm()
    assert_close(outputs(network), attached, atol=2e-3, rtol=0)
    assert not lost


@pytest.mark.parametrize("kind", FOLDING)
def test_folding_gives_the_attached_outputs(network, kind):
    assert_folds(network, kind)


@pytest.mark.parametrize("model", ["Hubert", "WavLM", "Wav2Vec2Conformer", "Wav2Vec2Bert"])
def test_they_fold_into_other_ctc_models(tmp_path, model):
    assert_folds(NetworkSource(str(write_ctc(tmp_path, model))).load(None, copies=1), "all")


@pytest.mark.parametrize("kind", ["regions", "joint"])
def test_what_does_not_fold_is_named(ctc, kind):
    space = space_of(ctc, kind)
    changes, lost = space.folded(ctc.model, ctc.sites, torch.ones(3))
    assert (bool(changes), lost) == (False, list(space.terms))
    assert "rdlt cannot be folded" in method_of(space)(ctc, CLIPS).folded(ctc).fallback


def test_the_regions_are_the_posteriors_of_a_mixture(ctc):
    term = space_of(ctc, "regions", scale=1).terms["rdlt"]
    frames = [ctc.frames(clip.samples) for clip in CLIPS]
    heard = [term.components(utterance[is_heard(utterance)]) for utterance in frames]
    mixture, state = BackgroundModel.fit(sample_frames(heard, 2000), 4), torch.randn(1, 3)
    found = mixture.posteriors(term.components(frames[0]), top=4)
    expected = (found.weights[..., None] * (state[0] @ term.transforms)[found.gaussians]).sum(1)
    assert_close(term._shifts(frames[0][None], state)[0], expected, atol=1e-2, rtol=0)


def test_the_weights_of_hidden_units_are_never_negative(ctc):
    space, name = space_of(ctc, "nmf", scale=30), next(iter(ctc.sites.hidden_units))
    changes, _ = space.folded(ctc.model, ctc.sites, torch.tensor([2.0, -1, -1]))
    weights = changes.replaced[f"{name}.weight"] / ctc.model.get_parameter(f"{name}.weight")
    assert -1e-5 < weights.min() < 0.01
    assert weights.max() > 2.9


@pytest.mark.parametrize("simplex", [slice(0), slice(1, 5)])
@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_is_the_minimum_that_scipy_finds(simplex, seed):
    torch.manual_seed(seed)
    root, means = torch.randn(6, 6).double() / 8, torch.randn(1, 6).double()
    curvature, tokens = root @ root.T, torch.tensor([4.0, 9, 7]).double()
    gradients, origins = torch.randn(3, 6).double(), torch.randn(3, 6).double()
    sums = (x.sum(0, keepdim=True) for x in (tokens, gradients, tokens[:, None] * origins))
    found = most_probable(GradientStatistics(*sums), curvature, means, 0.7, simplex)[0]

    def objective(values):
        away = (point := torch.as_tensor(values)) - origins
        of_speech = (gradients @ point + tokens * ((away @ curvature) * away).sum(1) / 2).sum()
        return float(of_speech + 0.7 * (point - means).square().sum() / 2)

    bounds = [(-1 if n in range(6)[simplex] else None, None) for n in range(6)]
    constraints = [{"type": "eq", "fun": lambda x: x[simplex].sum()}] * bool(simplex.stop)
    best = minimize(objective, np.zeros(6), bounds=bounds, constraints=constraints, tol=1e-12)
    assert_close(found, torch.tensor(best.x), atol=0.03, rtol=0)
    assert (found[simplex] >= -1 - 1e-9).all()
    assert abs(found[simplex].sum()) < 1e-9


def test_a_gradient_is_cut_to_the_expected_length():
    gradients = torch.tensor([[30.0, 40], [0.3, 0.4], [torch.nan, 0]])
    cut = GradientStatistics.of(gradients, torch.full((3,), 2.0), gradients * 0, torch.eye(2))
    assert_close(cut.gradients, torch.tensor([[1.2, 1.6], [0.3, 0.4], [0, 0]]).double())


def test_statistics_hold_the_gradient_of_the_folded_model_and_add(ctc):
    space = space_of(ctc, "eigenvoice")
    space.curvature *= 1e9  # so that nothing is cut
    whole, direction = accumulate(space, ctc, [CLIPS]), torch.randn(3)
    moves = space.folded(ctc.model, ctc.sites, direction)[0].low_rank
    weights = [ctc.model.get_parameter(f"{layer}.weight").requires_grad_() for layer in moves]
    pairs = zip(torch.autograd.grad(nats(ctc).sum(), weights), moves.values(), strict=True)
    slope = sum((gradient * (up @ down)).sum() for gradient, (down, up) in pairs)
    assert_close(whole.words.gradients[0].float() @ direction, slope, rtol=1e-3, atol=0)
    halves = accumulate(space, ctc, [CLIPS[:1], CLIPS[1:]])
    assert_close(vars((halves[0] + halves[1]).words), vars(whole.words), rtol=1e-5, atol=1e-6)


def test_a_planted_speaker_is_approached_step_by_step():
    """For a quadratic loss, a second utterance's statistics may be taken at the first estimate."""
    curvature, planted = torch.diag(torch.tensor([1.0, 4, 9])), torch.tensor([[0.2, -0.1, 0.05]])
    statistics, estimate = GradientStatistics.zeros(1, 3, "cpu"), torch.zeros(1, 3)
    for _ in range(3):
        gradient = 10 * (estimate - planted) @ curvature
        statistics += GradientStatistics.of(gradient, torch.tensor([10]), estimate, curvature)
        estimate = most_probable(statistics, curvature, torch.zeros(1, 3), 1.0, slice(0))
    assert_close(estimate, planted * 30 * curvature.diag() / (1 + 30 * curvature.diag()))


def test_a_stored_space_and_a_part_of_it_estimate_alike(ctc):
    space = space_of(ctc, ivectors=True)
    stored = SpeakerSpace.stored(space.describe(), space.state_dict())
    statistics = accumulate(space, ctc, [CLIPS])
    assert_close(stored(accumulate(stored, ctc, [CLIPS])), space(statistics))
    part = stored.part(SpeakerSpace({"": speakers.Eigenvoices(9, 1)}, IVectorExtractor(), None))
    unread = space(replace(statistics, words=space.nothing(1).words))
    assert_close(part(accumulate(part, ctc, [CLIPS])), unread[:, space.spans["eigenvoice"]])
    assert part.part(space) is None
    with pytest.raises(AdaptError, match="no term eval"):
        SpeakerSpace.stored(space.describe() | {"terms": {"eval": 1}}, {})


def method_of(space, **settings):
    defaults = {"least_confidence": 0.5, "tuning": None, "tuning_from": 0, "training": None}
    method = Subspace(
        terms=space.terms, ivectors=space.ivectors, prior_weight=1, **defaults | settings
    )
    assert method.adopt(space)
    return method


def test_enrolment_lowers_the_loss_and_a_mixed_batch_has_each_speakers_words(network):
    method = method_of(space := space_of(network, scale=0.02))
    after = nats(network, speaker=method(network, CLIPS).speaker).sum()
    assert after < nats(network).sum()
    for term in space.terms.values():
        term.scale.fill_(1)
    states, decoding = torch.randn(4, space.size), Decoding(fast=True, guard=False, beams=1)
    audio, alone = [clip.samples for clip in CLIPS[::-1]], []
    rows = [Speaker(space=space, coefficients=state[None]) for state in states]
    for samples, speaker in zip(audio, rows, strict=True):
        folded = network.as_speaker(Speaker(network.folded(speaker)[0]))
        alone += folded.transcribe([samples], decoding)
    queries = [Query(x, network.language, speaker) for x, speaker in zip(audio, rows, strict=True)]
    together = network.recognise(queries, decoding, timed=False)
    assert [x.text for x in together] == [x.text for x in alone]
    assert len({guess.text for guess in alone}) > 1


def test_unsure_guesses_are_not_read(ctc):
    method = method_of(space_of(ctc))
    unsure, sure = ([replace(CLIPS[0], confidence=level)] for level in (0.4, 0.6))
    assert method(ctc, unsure).fallback == "not adapted: it needs transcripts"
    assert method(ctc, sure).speaker
    assert not method(ctc, []).speaker


def test_a_voice_has_its_channel_and_its_noise():
    tone = (2 * torch.pi * 2000 * torch.arange(16000) / 16000).sin()  # halfway along the ripples
    louder = Perturbation(1, channel=(9, -6)).applied_to(tone, Random(0))
    assert_close(louder.std() / tone.std(), torch.tensor(10 ** (6 / 20)), rtol=0.01, atol=0)
    noise = (
        Perturbation(1, signal_to_noise=20, noise_colour=(5,)).applied_to(tone, Random(0)) - tone
    )
    assert_close(noise.std(), tone.std() / 10)
    varied = Augmentation(speed=0.1, time_masks=0, band_masks=0, channel=3, noise=0.5)
    noisy = [varied.perturbation(Random(n)).signal_to_noise is not None for n in range(100)]
    assert 35 < sum(noisy) < 65


def test_a_room_has_its_direct_sound_and_its_decay():
    response = Room(6000, 9, seed=1).heard(torch.eye(1, 8000)[0])

    def level(start, stop):
        return 10 * response[start:stop].square().sum().log10().item()

    assert level(0, 1) - level(1, 8000) == pytest.approx(9, abs=0.01)
    assert level(1000, 2000) - level(4000, 5000) == pytest.approx(30, abs=1)
    assert level(0, 8000) == pytest.approx(0, abs=0.01)
    varied = replace(UNCHANGED, rooms=0.5)
    assert 35 < sum(varied.perturbation(Random(n)).room is not None for n in range(100)) < 65


def test_a_warp_moves_the_formants_and_leaves_the_pitch():
    harmonics, time = torch.arange(100, 8000, 100)[:, None], torch.arange(16000) / 16000
    formant = 0.03 + (-((harmonics - 2000) / 400).square()).exp()
    vowel = (formant * (2 * torch.pi * harmonics * time).cos()).sum(0) / 20
    powers = torch.fft.rfft(Perturbation(1, warp=1.15).applied_to(vowel, Random(0))).abs().square()
    assert 2200 <= powers.argmax() <= 2400
    assert powers[::100].sum() > 0.98 * powers.sum()
