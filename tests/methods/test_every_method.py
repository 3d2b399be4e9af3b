"""What must hold for every method."""

import copy
from contextlib import ExitStack
from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

from adapt import methods
from adapt.errors import AdaptError
from adapt.hmm.speaker_streams import all_scores, chosen_scores
from adapt.methods import TrainingSpeech, Utterances
from tests.fake_cuda import without_triton
from tests.pretend_cuda import CUDA, PretendCuda
from tests.toys import draw, random_mixtures, shifted, speaking_model, speech_of

MAKERS = {
    "cmllr": lambda: methods.Cmllr(sweeps=3),
    "basis_cmllr": lambda: methods.BasisCmllr(5, min_frames=10, steps=3),
    "vtln": lambda: methods.Vtln(steps=2, step=0.1),
    "map": lambda: methods.Map(5, iterations=2),
    "mllr": lambda: methods.Mllr(classes=2, frames_per_parameter=8),
    "eigenvoice": lambda: methods.Eigenvoices(3),
    "nmf": lambda: methods.Nmf(3, steps=5),
    "eigenvoice_nmf": lambda: methods.EigenvoiceNmf(
        methods.Eigenvoices(3), methods.Nmf(2, steps=5)
    ),
    "eigen_mllr": lambda: methods.EigenMllr(3, classes=2, single_below=30),
    "eigen_mllr_separate": lambda: methods.EigenMllr(3, classes=2, joint=False, single_below=0),
    "series": lambda: methods.Series(methods.CommonTransform(), methods.Eigenvoices(3)),
    "basis_cmllr_with_prior": lambda: methods.BasisCmllr(min_frames=10, steps=3, prior_weight=2),
    "parallel": lambda: methods.Parallel(methods.Cmllr(sweeps=3), methods.Eigenvoices(3)),
    "auto_beside": lambda: methods.Auto([5], only=methods.Map(5), beside=methods.Eigenvoices(None)),
    "auto": lambda: methods.Auto([5, 50], few=methods.Eigenvoices(3), many=methods.Cmllr(sweeps=3)),
}


def speaker(mixtures, count):
    """A voice with its own offset and its own weights."""
    weights = mixtures.weights * (0.2 + torch.rand_like(mixtures.weights))
    weights = weights / mixtures.state_sums(weights)[mixtures.owners]
    return draw(
        shifted(mixtures.with_parameters(mixtures.gaussians, weights), 0.7 * torch.randn(3)), count
    )


@pytest.fixture(params=MAKERS)
def fitted(request):
    """A trained method, its model, and an untrained copy."""
    model, method = speaking_model(random_mixtures((4,) * 6, pool=16)), MAKERS[request.param]()
    untrained = copy.deepcopy(method)
    batches = [speech_of(*(speaker(model.mixtures, 300) for _ in range(6))) for _ in range(2)]

    def warped(factor):
        return [replace(b, frames=b.frames + (factor - 1) * b.frames.roll(1, 1)) for b in batches]

    with torch.no_grad():
        method.fit(model, TrainingSpeech(batches, warped))
    return method, model, untrained


def scores(method, model, frames, state):
    adapted, frames = method.adapt(model, frames, state)
    return adapted(frames)


@pytest.mark.parametrize("gradients", [False, True])
def test_a_speaker_is_finite_and_unaffected_by_degenerate_neighbours(fitted, gradients):
    method, model, _ = fitted
    frames, states = speaker(model.mixtures, 200)
    same = frames[:1].expand(600, -1), states[:1].expand(600)
    speakers = [(frames[:n], states[:n]) for n in (200, 0, 1, 20)] + [same]
    with torch.set_grad_enabled(gradients):
        together = method.enroll(model, speech_of(*speakers))
        assert together.counts.tolist() == pytest.approx([200, 0, 1, 20, 600], 1e-4)
        assert together.gains.isfinite().all()
        assert len(together.fallbacks()) == 5
        for index, voice in enumerate(speakers):
            batched = scores(method, model, frames, together[index])
            assert batched.isfinite().all()
            alone = scores(method, model, frames, method.enroll(model, speech_of(voice)))
            assert_close(batched, alone, atol=0.02, rtol=1e-3)


def heard_by(model, count):
    """Enrolments of every length, and two utterances of each speaker in a mixed order."""
    speech = speech_of(*(speaker(model.mixtures, [200, 0, 20, 1][n % 4]) for n in range(count)))
    owners, lengths = torch.arange(count).repeat(2), torch.arange(2 * count) % 4 * 50
    return speech, Utterances(3 * torch.randn(int(lengths.sum()), 3), lengths, owners.roll(1))


@torch.no_grad()
def test_all_speakers_are_scored_at_once_as_each_is_alone(fitted):
    method, model, _ = fitted
    model.canonical = shifted(model.mixtures, 0.3)
    speech, heard = heard_by(model, 5)
    state, owners = method.enroll(model, speech), heard.frame_speakers
    expected = torch.zeros(len(owners), 6)
    for owner in owners.unique().tolist():
        expected[owners == owner] = scores(
            method, model, heard.frames[owners == owner], state[owner]
        )
    rows, states = torch.randint(len(owners), (99,)), torch.randint(6, (99,))
    for form in (type(method).streams, methods.Adapter.streams):
        streams = form(method, model, heard, state)
        assert_close(all_scores(streams, owners), expected, atol=2e-3, rtol=1e-3)
        found = chosen_scores(streams, owners, rows, states)
        assert_close(found, expected[rows, states], atol=2e-3, rtol=1e-3)


@torch.no_grad()
@pytest.mark.parametrize("device", ["pretend", pytest.param("real", marks=pytest.mark.gpu)])
def test_a_gpu_enrols_and_scores_as_the_cpu_does(fitted, device):
    def adapted(method, model, speech, heard):
        state = method.enroll(model, speech)
        return state.gains, all_scores(method.streams(model, heard, state), heard.frame_speakers)

    inputs = *fitted[:2], *heard_by(fitted[1], 5)
    expected = adapted(*inputs)
    with ExitStack() as stack:
        for context in (without_triton(), PretendCuda()) if device == "pretend" else ():
            stack.enter_context(context)
        found = adapted(*(value.to(CUDA) for value in copy.deepcopy(inputs)))
        assert all(value.is_cuda for value in found)
        found = tuple(value.cpu() for value in found)
    assert_close(found, expected, atol=2e-3, rtol=1e-3)


def test_a_subclass_that_adapts_in_its_own_way_is_scored_in_that_way():
    class Plain(methods.Map):
        def forward(self, model, state):
            return model

    assert Plain.streams is methods.Adapter.streams is not methods.Map.streams


def test_gradients_run_from_the_frames_to_the_adapted_scores(fitted):
    method, model, _ = fitted
    speech, probe = speech_of(speaker(model.mixtures, 60)), torch.randn(2, 3).double()
    method, model = method.double(), model.double()

    def adapted(frames):
        state = method.enroll(model, replace(speech, frames=frames))
        return scores(method, model, probe, state) + state.gains

    assert torch.autograd.gradcheck(
        adapted, speech.frames.double().requires_grad_(), fast_mode=True
    )


def test_what_was_learnt_loads_into_a_new_module(fitted):
    method, model, untrained = fitted
    speech = speech_of(speaker(model.mixtures, 100))
    if method.state_dict():
        with pytest.raises(AdaptError, match="must first be trained"):
            untrained.enroll(model, speech)
    untrained.load_state_dict(method.state_dict())
    method.enroll(model, speech).map(assert_close, untrained.enroll(model, speech))
