"""What TF32 and float32 do to a long recording."""

from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

from adapt.gmm import BackgroundModel
from adapt.kernels.core import precision
from adapt.methods import AlignedSpeech, Cmllr
from tests.fake_cuda import without_triton
from tests.pretend_cuda import PretendCuda
from tests.toys import draw, random_mixtures, shifted, speaking_model

HOUR = 360_000  # frames


@pytest.fixture(params=["pretend", pytest.param("real", marks=pytest.mark.gpu)])
def tf32(request):
    """A program has allowed TF32, as Lightning advises."""
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("high")
    if request.param == "real":
        yield request.param
    else:
        with without_triton(), PretendCuda(tf32=True):
            yield request.param
    torch.set_float32_matmul_precision(before)


@pytest.fixture
def far_from_the_origin():
    """As unnormalised cepstra are, where the terms of a log density cancel most."""
    return shifted(random_mixtures((3,) * 4, 6), 25)


def test_likelihoods_keep_their_precision(tf32, far_from_the_origin, monkeypatch):
    frames = draw(far_from_the_origin, 500)[0]
    scorers = {
        "states": lambda mixtures, x: mixtures.log_likelihoods(x),
        "aligned": lambda mixtures, x: (
            mixtures.posteriors(x, torch.zeros_like(x[:, 0]).long()).log_likelihoods
        ),
        "full": lambda mixtures, x: mixtures.gaussians.full().log_densities(x),
    }

    def errors():
        exact = [
            score(far_from_the_origin.cpu().double(), frames.double()) for score in scorers.values()
        ]
        on_device = far_from_the_origin.float().to("cuda")
        found = [score(on_device, frames.to("cuda")).cpu() for score in scorers.values()]
        return [float((a - b).abs().max()) for a, b in zip(found, exact, strict=True)]

    assert max(errors()) < 0.01
    if tf32 == "pretend":
        monkeypatch.setattr(precision, "_tf32_allowed", lambda: False)
        assert max(errors()) > 0.5


def test_an_hour_of_statistics_matches_float64(tf32, far_from_the_origin):
    frames, states = draw(shifted(far_from_the_origin, 0.3), HOUR)
    speech = AlignedSpeech(frames, states, torch.ones(HOUR), states * 0, 1)
    model = speaking_model(far_from_the_origin)

    def estimates(model, heard):
        ubm = BackgroundModel(model.mixtures.gaussians, model.mixtures.weights / 4)
        pool = ubm.updated(ubm.accumulate(heard.frames)).gaussians
        moved = (method := Cmllr(sweeps=5, iterations=1))(
            heard.frames[None, :100], method.enroll(model, heard)
        )
        return [x.cpu().float() for x in (pool.means, pool.variances)], moved.cpu().float()

    exact = estimates(model.double(), replace(speech, frames=frames.double()))
    for device in ("cpu", "cuda"):
        found = estimates(model.float().to(device), speech.to(device))
        assert_close(found, exact, atol=2e-3, rtol=0)
