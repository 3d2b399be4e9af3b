from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.methods import BasisCmllr, Cmllr, CmllrStatistics, Map, Series, TrainingSpeech, Vtln
from adapt.methods.affine.basis_cmllr import _expected_hessian
from tests.toys import draw, random_mixtures, shifted, speaking_model, speech_of


def test_the_preconditioner_is_the_hessian_on_speech_from_the_model():
    mixtures = random_mixtures((1,) * 5, dimension=2)
    speech = speech_of(draw(mixtures, 200_000))
    sums = CmllrStatistics.of(
        mixtures.gaussians, speech.frames, speech.posteriors(mixtures), speech.speakers, 1
    )
    hessian = torch.autograd.functional.hessian(sums.objective, sums.identity().clone()).view(6, 6)
    assert_close(_expected_hessian(mixtures), -hessian / 200_000, atol=0.1, rtol=0.02)


def test_one_basis_matrix_finds_the_one_way_in_which_speakers_differ():
    model, direction = speaking_model(random_mixtures((1,) * 20)), 0.03 * torch.randn(3, 3)

    def speaker(amount, count):
        frames, states = draw(model.mixtures, count)
        return frames @ (torch.eye(3) + amount * direction).inverse().T, states

    method = BasisCmllr(1)
    method.fit(model, TrainingSpeech([speech_of(*(speaker(a, 3000) for a in torch.randn(30)))]))
    found = method.enroll(model, speech_of(speaker(2, 3000), speaker(2, 49)))
    assert (
        found.transforms[0, :, :3] - torch.eye(3) - 2 * direction
    ).norm() < 0.4 * direction.norm()
    assert found.fallbacks() == [None, "not adapted: only 49 frames"]


def test_basis_cmllr_with_a_prior_maximises_the_posterior():
    model, usual = (
        speaking_model(random_mixtures((1,) * 20)),
        torch.eye(3) + 0.1 * torch.randn(3, 3),
    )

    def speaker(count):
        frames, states = draw(model.mixtures, count)
        return frames @ (usual + 0.03 * torch.randn(3, 3)).inverse().T, states

    method = BasisCmllr(size_scale=10, min_frames=1, steps=60, prior_weight=3)
    method.fit(model, TrainingSpeech([speech_of(*(speaker(2000) for _ in range(30)))]))
    assert_close(method.centre[:, :3], usual, atol=0.03, rtol=0)
    speech = speech_of(speaker(15))
    pool, posteriors = model.mixtures.gaussians, speech.posteriors(model.mixtures)
    sums = CmllrStatistics.of(pool, speech.frames, posteriors, speech.speakers, 1)
    found = method.estimate(sums).transforms.detach().requires_grad_()
    change = (found - method.centre).flatten()
    coefficients = torch.linalg.solve(method.basis.double().flatten(1).T, change)
    posterior = sums.objective(found) - 3 * (coefficients.square() / method.variances).sum() / 2
    assert torch.autograd.grad(posterior, found)[0].abs().max() < 1e-3


def test_vtln_picks_the_factor_that_undoes_a_planted_warp():
    circle = torch.arange(12) * torch.pi / 6
    pool = DiagonalGaussians(6 * torch.stack([circle.cos(), circle.sin()], 1), torch.ones(12, 2))
    model = speaking_model(Mixtures.private(pool, torch.ones(12).long(), torch.ones(12)))
    speech = speech_of(draw(model.mixtures, 5000))

    def warped(factor):
        rotation = torch.matrix_exp(torch.tensor([[0, 3.0], [-3, 0]]) * (factor - 1))
        return [replace(speech, frames=speech.frames @ rotation)]

    vtln = Vtln()
    vtln.fit(model, TrainingSpeech([speech], warped))
    assert vtln.enroll(model, warped(0.94)[0]).factors.item() == pytest.approx(1.06)


def test_the_second_of_a_series_sees_only_what_the_first_left():
    model = speaking_model(random_mixtures((1,) * 10))
    offsets = 0.4 * torch.randn(10, 3)
    offsets -= offsets.mean(0)
    frames, states = draw(shifted(model.mixtures, offsets + 3), 20000)
    series = Series(Cmllr("bias"), Map(1))
    adapted, moved = series.adapt(model, frames, series.enroll(model, speech_of((frames, states))))
    assert_close(frames - moved, torch.full_like(frames, 3), atol=0.15, rtol=0)
    expected = model.mixtures.gaussians.means + offsets + 3 - (frames - moved)[0]
    assert_close(adapted.mixtures.gaussians.means, expected, atol=0.1, rtol=0)


def test_a_series_starts_with_a_feature_adapter():
    with pytest.raises(AdaptError, match="not Map, then Cmllr"):
        Series(Map(), Cmllr())
