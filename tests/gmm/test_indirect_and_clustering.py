import pytest
import torch
from torch.testing import assert_close

from adapt.gmm import DiagonalGaussians
from adapt.gmm.clustering import merge_gaussians
from adapt.gmm.indirect import indirect_gradient, tracked_update
from adapt.gmm.updates import reestimate
from tests.toys import draw, random_mixtures


def test_the_indirect_differential_completes_the_gradient_through_retraining():
    mixtures = random_mixtures((2, 3, 2), dimension=2, dtype=torch.float64)
    mixtures.gaussians.means /= 4
    frames, states = draw(mixtures, 60)
    posteriors = mixtures.posteriors(frames, states)

    def loss(model, features):
        return torch.nn.functional.cross_entropy(model.log_likelihoods(features), states)

    def retrained_loss(features):
        return loss(reestimate(mixtures, mixtures.accumulate(features, posteriors), 5), features)

    model, sums = tracked_update(mixtures, mixtures.accumulate(frames, posteriors), 5)
    held = frames.clone().requires_grad_()
    direct, of_sums = torch.autograd.grad(loss(model, held), (held, sums))
    steps = 1e-5 * torch.eye(120).double().view(120, 60, 2)
    slopes = [(retrained_loss(frames + s) - retrained_loss(frames - s)) / 2e-5 for s in steps]
    expected = torch.stack(slopes).view(60, 2)
    assert_close(
        direct + indirect_gradient(of_sums, frames, posteriors), expected, atol=1e-7, rtol=0
    )
    assert (direct - expected).norm() > 0.1 * expected.norm()


def test_clustering_finds_planted_groups_and_keeps_their_moments():
    groups, counts = torch.arange(300) % 3, 1 + torch.rand(300)
    means, variances = 20.0 * groups[:, None] + torch.randn(300, 2), 1 + torch.rand(300, 2)
    merged = merge_gaussians(DiagonalGaussians(means, variances), counts, 3)
    for group, found in enumerate(merged.gaussians.means[:, 0].argsort()):
        shares = counts * (groups == group) / counts[groups == group].sum()
        mean = shares @ means
        assert_close(merged.gaussians.means[found], mean, atol=1e-3, rtol=0)
        expected = shares @ (variances + (means - mean).square())
        assert_close(merged.gaussians.variances[found], expected, atol=1e-3, rtol=0)
        assert merged.weights[found].item() == pytest.approx(
            float(counts[groups == group].sum() / counts.sum()), 1e-3
        )
