import numpy as np
import pytest
import torch
from torch.testing import assert_close

from adapt.kernels.core.vector_math_cpu import exp_of_negative, log_of_positive
from adapt.kernels.mixtures.posteriors import (
    BEAM,
    component_posteriors,
    reference_component_posteriors,
)
from adapt.kernels.mixtures.scoring import reference_state_scores, state_scores
from tests.toys import component_log_densities, random_mixtures


@pytest.mark.parametrize("kernel", [state_scores, reference_state_scores])
@pytest.mark.parametrize("pool", [None, 900])
@pytest.mark.parametrize("length", [0, 1, 300])
def test_scores_match_the_definition_across_tiles(kernel, pool, length):
    mixtures = random_mixtures(torch.randint(1, 30, (120,)).tolist(), 5, pool)
    frames, states = 4 * torch.randn(length, 5), torch.randperm(120)[:100]
    joint = component_log_densities(mixtures, frames)
    expected = torch.stack([joint[:, mixtures.owners == n].logsumexp(1) for n in states], 1)
    assert_close(kernel(mixtures.packed(), frames, states), expected.float(), atol=1e-3, rtol=1e-5)


@pytest.mark.parametrize("kernel", [component_posteriors, reference_component_posteriors])
@pytest.mark.parametrize("top", [1, 3, 9])
def test_posteriors_are_the_renormalised_best(kernel, top):
    mixtures = random_mixtures((1, 9, 2, 6), 2, pool=12)
    frames, states = torch.randn(200, 2), torch.randint(4, (200,))
    joint = component_log_densities(mixtures, frames)
    joint = joint.where(mixtures.owners == states[:, None], -torch.inf)
    joint = joint.where(joint >= joint.amax(1, keepdim=True) - BEAM, -torch.inf)
    joint = joint.where(joint >= joint.topk(top).values[:, -1:], -torch.inf).float()
    components, weights, scores = kernel(mixtures.packed(), frames, states, top)
    assert_close(torch.zeros_like(joint).scatter_add(1, components, weights), joint.softmax(1))
    assert_close(scores, joint.logsumexp(1))


def test_states_out_of_range_are_refused_before_the_compiled_loop():
    packed, frames, states = random_mixtures().packed(), torch.zeros(1, 3), torch.tensor([4])
    with pytest.raises(IndexError):
        state_scores(packed, frames, states)
    with pytest.raises(IndexError):
        component_posteriors(packed, frames, states, 2)


def test_vector_math_meets_its_stated_accuracy():
    x = np.linspace(-80, 0, 2001, dtype=np.float32)
    np.testing.assert_allclose([exp_of_negative(v) for v in x], np.exp(x), rtol=1e-5)
    x = np.geomspace(1, 1000, 2001, dtype=np.float32)
    np.testing.assert_allclose([log_of_positive(v) for v in x], np.log(x), atol=2e-6, rtol=0)
