"""Every method estimates and applies without a CPU tensor, and without waiting for the device."""

import pytest
import torch
from torch._subclasses.fake_tensor import DataDependentOutputException

from adapt.methods import CmllrStatistics
from adapt.methods.affine.affine_adapter import AffineAdapter
from adapt.methods.mixtures.mixture_adapter import MixtureAdapter
from tests.fake_cuda import fake_cuda
from tests.methods.test_every_method import fitted, speaker  # noqa: F401
from tests.toys import random_mixtures, speech_of


@torch.no_grad()
def test_estimating_and_applying(fitted):  # noqa: F811
    method, model, _ = fitted
    speech = speech_of(*(speaker(model.mixtures, 60) for _ in range(2)))
    parts = [
        module for module in method.modules() if isinstance(module, AffineAdapter | MixtureAdapter)
    ]
    assert parts
    for part in parts:
        sums = part.accumulate(model, speech) if isinstance(part, MixtureAdapter) else speech
        with fake_cuda(part, model, speech, sums) as (on_device, own_model, heard, sums):
            if isinstance(on_device, MixtureAdapter):
                scores = on_device(own_model, on_device.estimate(own_model, sums)[:1])(heard.frames)
            else:
                pool, found = own_model.mixtures.gaussians, heard.posteriors(own_model.mixtures)
                state = on_device.estimate(
                    CmllrStatistics.of(pool, heard.frames, found, heard.speakers, 2)
                )
                scores = own_model(on_device.adapt_speech(heard, state).frames)
            assert (scores.device.type, scores.shape) == ("cuda", (120, 6))


def test_the_fake_device_notices_both_faults():
    mixtures = random_mixtures()
    with fake_cuda(mixtures, torch.zeros(2, 3)) as (on_device, frames):
        with pytest.raises(DataDependentOutputException):
            float(frames.sum())
        with pytest.raises(RuntimeError, match="device"):
            on_device.log_likelihoods(torch.zeros(2, 3))
