import pytest
import torch
from torch.testing import assert_close

from adapt.gmm import BackgroundModel
from adapt.methods import RegionTransforms
from tests.toys import random_gaussians

LAGS = [[0], [-1, -2], [1, 2], [-3, -4, -5], [3, 4, 5], [-6, -7, -8, -9], [6, 7, 8, 9]]


def started(groups, ivectors, trained=True):
    transforms = RegionTransforms(groups, ivectors=ivectors)
    transforms.start(
        BackgroundModel(random_gaussians(5, 3), torch.ones(5) / 5), torch.rand(3) + 1, 2
    )
    for value in transforms.parameters() if trained else ():
        value.data.normal_()
    return transforms


def test_it_starts_as_the_identity_and_a_zero_ivector_changes_nothing():
    features, lengths = torch.randn(2, 20, 3), torch.tensor([20, 20])
    assert started(7, True, trained=False)(features, lengths, torch.randn(2, 2)).equal(features)
    assert started(0, True)(features, lengths, torch.zeros(2, 2)).equal(features)


@pytest.mark.parametrize("gradients", [False, True])
@pytest.mark.parametrize("groups", [1, 3, 7])
def test_the_joint_transform_is_the_papers_dense_sum(groups, gradients):
    transforms, lengths = started(groups, True), torch.tensor([25, 4])
    features, ivectors = (3 * torch.randn(2, 25, 3)).requires_grad_(gradients), torch.randn(2, 2)
    found = transforms(features, lengths, ivectors)
    for padded, length, ivector, result in zip(features, lengths, ivectors, found, strict=True):
        frames = padded[:length]
        gamma = torch.zeros(length, 5).scatter_add(1, *transforms.regions(frames))
        offsets = (frames[:, None] - transforms.means) / transforms.variances.sqrt()
        extended = torch.cat([offsets, torch.ones(length, 5, 1)], dim=2)
        change = gamma @ (ivector @ transforms.ivector_matrices)
        for lags, matrices in zip(LAGS, transforms.matrices, strict=False):
            times = (torch.arange(length)[:, None] + torch.tensor(lags)).clamp(0, length - 1)
            change = change + torch.einsum(
                "tr,tri,rid->td", gamma[times].mean(1), extended, matrices
            )
        assert_close(result[:length], frames + change * transforms.units, atol=1e-4, rtol=1e-4)
    assert not found[1, 4:].any()


def test_gradients_reach_the_features_and_the_ivector():
    transforms = started(3, True).double()
    inputs = [x.double().requires_grad_() for x in (torch.randn(6, 3), torch.randn(1, 2))]
    assert torch.autograd.gradcheck(lambda x, i: transforms(x, torch.tensor([6]), i), inputs)
