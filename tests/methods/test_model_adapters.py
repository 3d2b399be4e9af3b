"""Planted speakers, and the papers' equations written out naively."""

from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.hmm import AcousticModel
from adapt.kernels.core.packing import extend
from adapt.methods import EigenMllr, Eigenvoices, Map, Mllr, Nmf, OccupancyStatistics
from adapt.methods.core.subspace import principal_axes
from tests.toys import (
    component_log_densities,
    draw,
    random_mixtures,
    shifted,
    speaking_model,
    speech_of,
    training_speech,
)


@pytest.fixture(autouse=True)
def _no_gradients():
    with torch.no_grad():
        yield


@pytest.fixture
def model():
    """One Gaussian a state, so that posteriors are certain."""
    return speaking_model(random_mixtures((1,) * 40))


def shifts_found(method, model, spoken):
    adapted = method(model, method.enroll(model, speech_of(spoken)))
    return adapted.mixtures.gaussians.means - model.mixtures.gaussians.means


def test_map_follows_its_formula_on_a_shared_pool():
    model = speaking_model(mixtures := random_mixtures(pool=5))
    frames, states = draw(shifted(mixtures, 0.5), 60)
    found = mixtures.posteriors(frames, states)
    gamma = torch.zeros(60, 5).scatter_add(1, found.gaussians, found.weights)
    counts = gamma.sum(0)[:, None]
    expected = (gamma.T @ frames - counts * mixtures.gaussians.means) / (counts + 7)
    assert_close(shifts_found(Map(7), model, (frames, states)), expected)


def test_statistics_of_chunks_give_the_same_state_and_the_true_gain(model):
    speech = speech_of(draw(shifted(model.mixtures, 1), 90), draw(model.mixtures, 30))
    parts = (speech[rows] for rows in torch.randperm(120).split(50))
    total = sum(
        OccupancyStatistics.of(model.mixtures, p, p.posteriors(model.mixtures)) for p in parts
    )
    state = Map().estimate(model, total)
    assert_close(state.gains, Map().enroll(model, speech).gains)
    rise = (Map()(model, state[0])(speech.frames) - model(speech.frames))[
        range(90), speech.states[:90]
    ]
    assert state.gains[0].item() == pytest.approx(rise.mean().item(), 1e-4)


def test_a_second_iteration_uses_the_posteriors_of_the_adapted_model():
    mixtures = random_mixtures((3, 3), dimension=2)
    mixtures = shifted(
        mixtures, -0.85 * mixtures.gaussians.means
    )  # Overlapping, so none is pruned.
    model, speech = speaking_model(mixtures), speech_of(draw(shifted(mixtures, 0.5), 80))
    once = Map(3)(model, Map(3).enroll(model, speech)).mixtures
    joint = component_log_densities(once, speech.frames)
    expected = joint.where(once.owners == speech.states[:, None], -torch.inf).softmax(1).sum(0)
    found = Map(3, iterations=2).accumulate(model, speech)
    assert_close(found.counts[0], expected[found.components[0]], atol=5e-3, rtol=0)


@pytest.mark.parametrize("form", ["full", "block", "diagonal"])
def test_mllr_recovers_a_transform_for_each_class(model, form):
    mllr = Mllr(form, classes=2, blocks=2)
    mllr.fit(model, None)
    pattern = {"full": torch.ones(3, 3), "block": torch.block_diag(torch.ones(2, 2), torch.ones(1))}
    planted = 0.2 * torch.randn(2, 3, 4) * extend(pattern.get(form, torch.eye(3)))
    shifts = (planted[mllr.leaves] @ extend(model.mixtures.gaussians.means)[..., None])[..., 0]
    state = mllr.enroll(model, speech_of(draw(shifted(model.mixtures, shifts), 40000)))
    assert_close(state.changes[0].float(), planted, atol=0.05, rtol=0)
    assert not state.changes[0][:, planted[0] == 0].any()


def test_mllr_classes_with_few_frames_share_their_parents_transform(model):
    mllr = Mllr(classes=4)
    mllr.fit(model, None)
    state = mllr.enroll(model, speech_of(draw(model.mixtures, 85), draw(model.mixtures, 70)))
    assert (state.changes[0] == state.changes[0, 0]).all()
    assert state.fallbacks() == [None, "not adapted: only 70 frames"]


def test_principal_axes_are_those_of_the_covariance_matrix():
    vectors = torch.randn(9, 30).double()
    values, directions = torch.linalg.eigh(vectors.T @ vectors / 9)
    expected = (directions * values.abs().sqrt()).T.flip(0)[:3]
    assert_close(principal_axes(vectors, 3).abs(), expected.abs())


@pytest.mark.parametrize("refinements", [0, 3])
def test_eigenvoices_move_gaussians_that_the_speaker_never_used(model, refinements):
    voices = 0.5 * torch.randn(40, 3, 2)
    method = Eigenvoices(2, prior_weight=0, refinements=refinements, basis_frames=1)
    method.fit(
        model,
        training_speech(
            [shifted(model.mixtures, voices @ torch.randn(2)) for _ in range(30)], 2000
        ),
    )
    truth = voices @ torch.tensor([1.5, -1.0])
    frames, states = draw(shifted(model.mixtures, truth), 2000)
    found = shifts_found(method, model, (frames[states < 10], states[states < 10]))
    assert (found - truth)[10:].norm() < 0.12 * truth[10:].norm()


def test_refining_the_eigenvoices_raises_the_training_likelihood(model):
    voices = 0.5 * torch.randn(40, 3, 4)
    speech = training_speech(
        [shifted(model.mixtures, voices @ torch.randn(4)) for _ in range(30)], 60
    )
    gains = []
    for refinements in (0, 5):
        method = Eigenvoices(2, prior_weight=0, refinements=refinements, basis_frames=0.01)
        method.fit(model, speech)
        gains.append(sum(method.enroll(model, batch).gains.sum() for batch in speech.batches))
    assert gains[1] > gains[0]


@pytest.mark.parametrize("method", [Eigenvoices(5), EigenMllr(5)])
def test_too_large_a_basis_is_explained(model, method):
    with pytest.raises(AdaptError, match="need more than 5 training speakers, and there are 4"):
        method.fit(model, training_speech([model.mixtures] * 4, 10))


def test_nmf_recovers_planted_weights_and_keeps_its_constraints():
    base = random_mixtures((4,) * 6, dimension=8)
    model = AcousticModel(base, torch.arange(6) == 0)
    latent = torch.rand(24, 2) ** 2 + 0.02
    latent /= base.state_sums(latent)[base.owners]

    def voice(share):
        return base.with_parameters(base.gaussians, latent @ torch.tensor([share, 1 - share]))

    nmf = Nmf(2, smoothing=0, prior_frames=0, training_steps=300, steps=200)
    nmf.fit(model, training_speech([voice(n / 19) for n in range(20)], 5000))
    state = nmf.enroll(model, speech_of(draw(voice(0.8), 5000)))
    weights = nmf(model, state).mixtures.weights
    assert_close(weights[4:], voice(0.8).weights[4:], atol=0.03, rtol=0)
    assert_close(weights[:4], base.weights[:4])

    nmf.latent += torch.randn_like(nmf.latent)  # As a careless gradient step would.
    assert (nmf.vectors(model, torch.arange(24)) >= 0).all()
    assert_close(base.state_sums(nmf.vectors(model, torch.arange(24))), torch.ones(6, 2))


@pytest.mark.parametrize("joint", [True, False])
def test_eigen_mllr_solves_the_papers_dense_system_and_finds_a_planted_speaker(model, joint):
    pool = model.mixtures.gaussians
    method = EigenMllr(2, classes=2, joint=joint, prior_weight=0, single_below=0, iterations=1)
    tree = Mllr(classes=2)
    tree.fit(model, None)
    modes = 0.15 * torch.randn(2, 3, 4, 2)

    def shifts(alpha):
        return ((modes @ alpha)[tree.leaves] @ extend(pool.means)[..., None])[..., 0]

    method.fit(
        model,
        training_speech([shifted(model.mixtures, shifts(torch.randn(2))) for _ in range(20)], 8000),
    )
    truth = shifts(torch.tensor([1.0, -1.0]))
    frames, states = draw(shifted(model.mixtures, truth), 400)
    found = shifts_found(method, model, (frames, states))
    assert (found - truth).norm() < 0.25 * truth.norm()

    # Equation 3: D(mu) tau for the mean transform and each mode, then weighted least squares.
    dense = torch.stack([torch.kron(torch.eye(3), mean[None]) for mean in extend(pool.means)])
    columns = dense @ method.multiple.flatten(2).permute(1, 2, 0)[tree.leaves]
    centre, design = columns[..., 0], columns[..., 1:]
    if not joint:
        design = torch.cat([design * (tree.leaves == c)[:, None, None] for c in (0, 1)], dim=2)
    scale = pool.variances[states].rsqrt()
    residuals = (frames - (pool.means + centre)[states]) * scale
    alpha = torch.linalg.lstsq(
        (design[states] * scale[..., None]).flatten(0, 1), residuals.view(-1, 1)
    )
    assert_close(found, centre + design @ alpha.solution[:, 0], atol=1e-3, rtol=0)


def test_eigen_mllr_uses_one_transform_and_fewer_modes_on_little_speech(model):
    method = EigenMllr(4, classes=2, frames_per_mode=10, single_below=50)
    method.fit(
        model, training_speech([shifted(model.mixtures, torch.randn(40, 3)) for _ in range(9)], 300)
    )
    speech = speech_of(draw(model.mixtures, 25), draw(model.mixtures, 60))
    brief, long = method.enroll(model, speech).changes.float()
    assert brief[0].equal(brief[1])
    assert not long[0].equal(long[1])
    alpha = torch.linalg.lstsq(
        method.single[1:].flatten(1).T, (brief[0] - method.single[0]).view(-1, 1)
    )
    assert (alpha.solution.abs() > 1e-4).flatten().tolist() == [True, True, False, False]


def test_a_model_adapter_takes_one_speaker(model):
    speech = replace(speech_of(draw(model.mixtures, 9)), speaker_count=2)
    with pytest.raises(AdaptError, match=r"pass state\[i\]"):
        Map()(model, Map().enroll(model, speech))
