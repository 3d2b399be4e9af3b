"""The transducer loss, against every path of a tiny lattice and against transformers'."""

from functools import partial

import pytest
import torch
from torch.nn.functional import linear
from torch.testing import assert_close

from adapt.kernels.networks import transducer_loss as kernel
from adapt.kernels.networks.transducer_loss import Joint, transducer_loss

DURATIONS = [(), (0, 1, 2, 3, 4), (0, 1, 3)]


def case(frames, labels, durations, *, tokens=7, width=5, scale=1.0, dtype=torch.float64):
    weight = scale * torch.randn(tokens + len(durations), width, dtype=dtype)
    bias = torch.randn(len(weight), dtype=dtype)
    head = partial(linear, weight=weight, bias=bias)
    states = (torch.randn(n, width, dtype=dtype, requires_grad=True) for n in (frames, labels + 1))
    joint = Joint(torch.tanh, head, weight, bias, tokens - 1, durations)
    return *states, torch.randint(tokens - 1, (labels,)), joint


def over_all_paths(encoded, predicted, labels, joint):
    logits = joint.head(joint.activation(encoded[:, None] + predicted))
    tokens, durations = (
        logits[..., : joint.tokens].softmax(2),
        logits[..., joint.tokens :].softmax(2),
    )

    def onward(frame, written):
        if frame >= len(encoded):
            return float(frame == len(encoded) and written == len(labels))
        total, here = 0, tokens[frame, written]
        ways = list(zip(joint.durations, durations[frame, written], strict=True))
        for passed, chance in ways or [(1, 1)]:
            total += chance * here[joint.blank] * onward(frame + passed, written) if passed else 0
        for passed, chance in (ways or [(0, 1)]) * (written < len(labels)):
            if frame + passed < len(encoded):
                total += chance * here[labels[written]] * onward(frame + passed, written + 1)
        return total

    return -onward(0, 0).log()


@pytest.mark.parametrize("durations", DURATIONS)
@pytest.mark.parametrize(("frames", "labels"), [(5, 3), (1, 2), (4, 0)])
def test_it_is_the_sum_over_all_paths_and_has_its_gradient(frames, labels, durations, monkeypatch):
    monkeypatch.setattr(kernel, "_VALUES_AT_ONCE", 100)  # So there are several parts.
    *states, text, joint = case(frames, labels, durations)
    loss = partial(transducer_loss, labels=text, joint=joint, negligible=0.0)
    assert_close(loss(*states), over_all_paths(*states, text, joint))
    assert torch.autograd.gradcheck(loss, states, fast_mode=True)


@pytest.mark.parametrize("durations", DURATIONS[:2])
def test_few_nodes_are_scored_and_the_result_is_that_of_transformers(durations):
    losses = pytest.importorskip(f"transformers.loss.loss_{'tdt' if durations else 'rnnt'}")
    *states, text, joint = case(60, 20, durations, tokens=50, width=16, dtype=torch.float32)
    logits = joint.head(joint.activation(states[0][:, None] + states[1]))[None]
    given = text[None], torch.tensor([60]), torch.tensor([20]), joint.blank
    if durations:
        expected = losses.tdt_loss(*logits.split(50, dim=3), *given, durations, reduction="sum")
    else:
        expected = losses.rnnt_loss(logits, *given, reduction="sum")
    scored = []
    counting = joint._replace(head=lambda x: (scored.append(len(x)), joint.head(x))[1])
    with torch.no_grad():
        assert_close(transducer_loss(*states, text, counting), expected, atol=0.02, rtol=0)
    assert sum(scored) < 0.8 * 60 * 21
    found = torch.autograd.grad(transducer_loss(*states, text, joint), states)
    assert_close(found, torch.autograd.grad(expected, states), atol=0.02, rtol=0.01)


def test_a_tolerance_weighs_each_token_by_its_probability():
    encoded, predicted, text, joint = case(1, 1, ())  # It has one path.
    chances = joint.head(joint.activation(encoded + predicted)).softmax(1)[[0, 1], [text[0], -1]]
    found = transducer_loss(encoded, predicted, text, joint, tolerance=0.3)
    gradients = (torch.autograd.grad(x, encoded) for x in (found, -(chances**0.3).sum() / 0.3))
    assert_close(*gradients)
