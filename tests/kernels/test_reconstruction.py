import numpy as np
import pytest
import torch
from scipy import optimize, stats
from torch.testing import assert_close

from adapt.kernels.spectral.clusters import Clusters
from adapt.kernels.spectral.reconstruction import reconstruct


def random_clusters(count, size, dtype=torch.float32):
    factors = torch.randn(count, size, size, dtype=dtype) / size**0.5
    covariances = factors @ factors.mT + 0.3 * torch.eye(size)
    weights = torch.randn(count, dtype=dtype).log_softmax(0)
    return Clusters(weights, torch.randn(count, size, dtype=dtype), covariances)


def by_scipy(clusters, bounds, known):
    """Each cluster's quadratic programme and score, for one frame."""
    scores, estimates = [], []
    for log_weight, mean, cov in zip(*(x.double().numpy() for x in clusters), strict=True):
        gain = cov[~known][:, known] @ np.linalg.inv(cov[known][:, known])
        centre = mean[~known] + gain @ (bounds - mean)[known]
        spread = np.diag(cov[~known][:, ~known] - gain @ cov[known][:, ~known]) ** 0.5
        seen = stats.multivariate_normal.logpdf(bounds[known], mean[known], cov[known][:, known])
        scores.append(log_weight + seen + stats.norm.logcdf(bounds[~known], centre, spread).sum())
        white = np.linalg.inv(np.linalg.cholesky(cov))
        goal = white @ mean - white[:, known] @ bounds[known]
        estimates.append(optimize.lsq_linear(white[:, ~known], goal, (-np.inf, bounds[~known])).x)
    return torch.tensor(np.array(scores)).softmax(0) @ torch.tensor(np.array(estimates))


@pytest.mark.parametrize("dtype", [torch.bool, torch.float32], ids=["compiled", "torch"])
def test_estimates_solve_the_bounded_problem(dtype):
    clusters, bounds, mask = random_clusters(3, 5), torch.randn(8, 5), torch.rand(8, 5) > 0.5
    mask[:, 1], mask[:, 3] = True, False
    found = reconstruct(clusters, bounds, mask.to(dtype), 50)
    for frame, known, filled in zip(bounds, mask, found, strict=True):
        expected = by_scipy(clusters, frame.double().numpy(), known.numpy())
        assert_close(filled[~known].double(), expected, atol=1e-3, rtol=0)


def test_both_forms_agree_keep_reliable_values_and_respect_the_bounds():
    clusters, bounds = random_clusters(20, 23), 2 * torch.randn(200, 23)
    mask = torch.rand(200, 23) > torch.linspace(-0.1, 1.1, 200)[:, None]
    bounds[-1] = -100
    both = [reconstruct(clusters, bounds, given, 2) for given in (mask, mask.float())]
    assert_close(*both, atol=2e-3, rtol=1e-4)
    for found in both:
        assert found[mask].equal(bounds[mask])
        assert (found <= bounds).all()


def test_gradients_reach_the_bounds_a_soft_mask_and_the_means():
    log_weights, means, covariances = random_clusters(2, 3, torch.float64)
    inputs = [x.double().requires_grad_() for x in (torch.randn(4, 3), torch.rand(4, 3), means)]
    assert torch.autograd.gradcheck(
        lambda x, mask, means: reconstruct(Clusters(log_weights, means, covariances), x, mask, 2),
        inputs,
    )
