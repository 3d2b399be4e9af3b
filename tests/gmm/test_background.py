import pytest
import torch
from torch.distributions import Categorical, MixtureSameFamily, MultivariateNormal
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.gmm import BackgroundModel, FullGaussians

MEANS = torch.tensor([[100.0, 0.0], [110.0, 5.0], [120.0, -5.0]])
COVARIANCES = torch.tensor([[[1, 0.8], [0.8, 1]], [[2, -1], [-1, 1]], [[0.5, 0], [0, 2]]])
WEIGHTS = torch.tensor([0.3, 0.3, 0.4])
TRUTH = MixtureSameFamily(Categorical(WEIGHTS), MultivariateNormal(MEANS, COVARIANCES))


def test_full_likelihoods_and_posteriors_match_torch_distributions():
    model, frames = BackgroundModel(FullGaussians(MEANS, COVARIANCES), WEIGHTS), TRUTH.sample([50])
    assert_close(model.log_likelihoods(frames), TRUTH.log_prob(frames), atol=2e-4, rtol=0)
    joint = TRUTH.component_distribution.log_prob(frames[:, None]) + WEIGHTS.log()
    found = model.posteriors(frames)
    assert_close(found.weights, joint.softmax(1).gather(1, found.gaussians))


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
def test_fitting_recovers_a_planted_mixture(covariance):
    model = BackgroundModel.fit(TRUTH.sample([30000]), 3, covariance=covariance, iterations=40)
    order = model.gaussians.means[:, 0].argsort()
    assert_close(model.gaussians.means[order], MEANS, atol=0.1, rtol=0)
    assert_close(model.weights[order], WEIGHTS, atol=0.02, rtol=0)
    if covariance == "full":
        assert_close(model.gaussians.covariances[order], COVARIANCES, atol=0.15, rtol=0)
    else:
        assert_close(
            model.gaussians.variances[order], COVARIANCES.diagonal(0, 1, 2), atol=0.15, rtol=0
        )


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
def test_identical_frames_give_a_finite_model(covariance):
    frames = torch.ones(8, 3)
    model = BackgroundModel.fit(frames, 8, covariance=covariance)
    assert model.log_likelihoods(frames).isfinite().all()


def test_too_few_frames_are_refused():
    with pytest.raises(AdaptError, match="8 Gaussians need"):
        BackgroundModel.fit(torch.randn(7, 2), 8)
