import pytest
import torch
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.methods import (
    Cmllr,
    Eigenvoices,
    Mvn,
    Reconstruction,
    Series,
    TrainingSpeech,
    Utterances,
)
from tests.toys import draw, random_mixtures, speaking_model

MIXING = torch.tensor([[1.0, 0.6, 0.0], [0.3, 1.0, 0.5], [0.0, -0.7, 0.4]])


def correlated(count):
    """Two well separated clouds."""
    return (torch.randn(count, 3) + 4 * torch.randn(count, 1).sign()) @ MIXING


def fitted(classes, **settings):
    mvn, frames = Mvn(classes, retraining=0, **settings), correlated(6000)
    mvn.fit_reference([Utterances(frames, torch.tensor([600] * 10), torch.arange(10))])
    return mvn, frames


def normalised(mvn, frames):
    with torch.no_grad():
        return mvn(frames[None], torch.tensor([len(frames)]))[0]


def standardised(frames, weights):
    mean = weights @ frames / weights.sum()
    return (frames - mean) / (weights @ (frames - mean).square() / weights.sum()).sqrt()


def test_one_diagonal_class_is_plain_mvn():
    (mvn, reference), frames = fitted(1, structured=False), 3 * correlated(200) + 5
    expected = standardised(frames, torch.ones(200)) * reference.std(0) + reference.mean(0)
    assert_close(normalised(mvn, frames), expected, atol=2e-3, rtol=1e-3)


def test_with_the_identity_as_e_it_is_multi_class_mvn():
    (mvn, _), frames = fitted(2, prior_frames=0), 2 * correlated(300) - 1
    single, classes = mvn.passes
    for normaliser in mvn.passes:
        normaliser.bases.data = torch.eye(3).expand_as(normaliser.bases)
    spreads = [n.covariances[:, 0].diagonal(0, 1, 2).sqrt() for n in mvn.passes]
    once = standardised(frames, torch.ones(300)) * spreads[0] + single.means[0]
    densities = torch.distributions.Normal(classes.means[:, 0], spreads[1]).log_prob(once[:, None])
    gamma = (densities.sum(2) + classes.weights[:, 0].log()).softmax(1)
    expected = sum(  # Equation 11.
        gamma[:, m, None] * (standardised(once, gamma[:, m]) * spreads[1][m] + classes.means[m])
        for m in range(2)
    )
    assert_close(normalised(mvn, frames), expected, atol=2e-3, rtol=0)


def test_a_structured_transform_undoes_a_planted_one_that_a_diagonal_cannot():
    (structured, clean), (diagonal, _) = fitted(1), fitted(1, structured=False)
    axes = torch.linalg.eigh(clean.T.cov()).eigenvectors
    noisy = clean @ axes * torch.tensor([2.0, 1.2, 0.4]) @ axes.T + 3
    assert (normalised(structured, noisy) - clean).abs().max() < 0.05
    assert (normalised(diagonal, noisy) - clean).abs().max() > 1


def test_a_transform_shared_by_gaussians_maximises_equation_19():
    (mvn, _), frames = fitted(1, gaussians=3, prior_frames=0), 1.2 * correlated(400)[None]
    shared = mvn.passes[1]
    projected, gamma = shared.classify(frames)
    scales, biases = shared.estimate(shared.sums(projected, gamma))
    inverse = shared.bases[0].inverse()
    covariances = inverse @ shared.covariances[0] @ inverse.T
    assert_close(covariances, covariances.diagonal(0, 1, 2).diag_embed(), atol=1e-4, rtol=0)
    errors = (projected[0, 0] * scales[0] + biases[0])[:, None] - shared.means[0] @ inverse.T
    misfit = gamma[0, 0, ..., None] * errors.square() / covariances.diagonal(0, 1, 2)
    objective = 400 * scales.log().sum() - misfit.sum() / 2
    for gradient in torch.autograd.grad(objective, (scales, biases)):
        assert gradient.abs().max() < 0.05


def test_a_barely_visited_class_stays_near_the_identity():
    classes = fitted(2)[0].passes[1]
    frames = (classes.means[[0] * 200 + [1]] + 0.3).transpose(0, 1).detach()
    scales, biases = classes.estimate(classes.sums(*classes.classify(frames)))
    assert (scales[0, 1] - 1).abs().max() < 0.1
    assert biases[0, 1].abs().max() < 1
    assert scales[0, 0].min() > 1.5


@pytest.mark.parametrize("settings", [{}, {"structured": False}, {"gaussians": 2}])
def test_utterances_are_independent_and_degenerate_ones_have_finite_gradients(settings):
    mvn, lengths = fitted(2, **settings)[0], torch.tensor([50, 0, 1, 80])
    batch = torch.stack([correlated(80) for _ in lengths])
    batch[0, 50:], batch[3] = torch.nan, 1
    together = mvn(batch.requires_grad_(), lengths)
    assert_close(together[0, :50], normalised(mvn, batch[0, :50]), atol=1e-4, rtol=0)
    assert not together[0, 50:].any()
    for gradient in torch.autograd.grad(together.square().sum(), [batch, *mvn.parameters()]):
        assert gradient.isfinite().all()
        assert gradient.any()


def test_gradients_are_right_for_the_features_and_for_e():
    mvn, frames = fitted(2)[0].double(), correlated(30)[None].double().requires_grad_()

    def function(frames, bases):
        inputs = frames, torch.tensor([30])
        return torch.func.functional_call(mvn, {"passes.1.bases": bases}, inputs)

    assert torch.autograd.gradcheck(function, (frames, mvn.passes[1].bases), fast_mode=True)


@torch.no_grad()
def test_the_model_and_a_second_method_are_trained_on_normalised_features():
    mixtures = random_mixtures((1,) * 4)
    model, (frames, states) = speaking_model(mixtures, mixtures), draw(mixtures, 4000)
    speech = Utterances(frames, torch.tensor([25] * 160), torch.arange(160) // 20, states)
    series = Series(Mvn(1, refinements=0), Eigenvoices(2))
    series.fit(model, TrainingSpeech.of(lambda _: [speech], model.silent))
    prepared = series.prepare(speech).frames
    expected = torch.stack([prepared[states == n].mean(0) for n in range(4)])
    assert_close(series.first.target(model).mixtures.gaussians.means, expected, atol=1e-4, rtol=0)
    assert (expected - mixtures.gaussians.means).abs().max() > 0.05


@pytest.mark.parametrize(("first", "second"), [(Cmllr, Mvn), (Mvn, Reconstruction)])
def test_a_series_in_an_impossible_order_is_refused(first, second):
    with pytest.raises(AdaptError, match="spectra first, then utterances, then speakers"):
        Series(first(), second())
