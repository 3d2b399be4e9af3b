"""The one step in all weights, its curvature, and gradients through an enrolment."""

from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

from adapt.neural.core.clips import Clip
from adapt.neural.methods.map import Map
from adapt.neural.speakers.accumulation import accumulate
from adapt.neural.speakers.curvature import Curvature, Sketch, sketch, weight_gradients
from adapt.neural.speakers.differentiable_estimate import differentiable_estimate
from adapt.recipes.neural.learning_stage import Episode, episode_loss, expected_errors
from tests.neural.test_speakers import CLIPS, nats, space_of


def sketch_of(covariance, rank):
    return Sketch(covariance @ Sketch.probe(len(covariance), rank), covariance.trace())


def damped(covariance, damping):
    return covariance / covariance.diag().mean() + damping * torch.eye(len(covariance))


@pytest.mark.parametrize("rank", [4, 20])
def test_the_step_solves_the_kronecker_system(rank):
    torch.manual_seed(0)
    inputs, outputs = (root @ root.T for root in (torch.randn(7, 3), torch.randn(5, 2)))
    sides = [sketch_of(covariance, rank).directions(0.5) for covariance in (inputs, outputs)]
    gradient = torch.randn(5, 7)
    (found,), strength = Curvature(["layer"], sides).solve({"layer": gradient})
    system = torch.kron(damped(outputs, 0.5), damped(inputs, 0.5))
    expected = torch.linalg.solve(system, gradient.flatten()) * 0.5**2
    assert_close(found.flatten(), expected, atol=1e-3, rtol=0)
    assert_close(strength[0], expected @ gradient.flatten(), rtol=1e-3, atol=0)


def test_sketches_are_of_the_layers_covariances_and_add(ctc):
    name, layer = next(iter(ctc.linear_layers().items()))
    seen = []

    def keep(_, given, output):
        seen.append((given[0][0], output))
        output.retain_grad()

    with layer.register_forward_hook(keep):
        gradients, _ = weight_gradients(ctc, CLIPS[:2])
    inputs, outputs = torch.cat([x for x, _ in seen]), torch.cat([y.grad[0] for _, y in seen])
    assert_close(gradients[name], outputs.T @ inputs, rtol=1e-3, atol=1e-4)
    found = (sketch(ctc, CLIPS[:1], 3) + sketch(ctc, CLIPS[1:2], 3)).sides
    for side, rows in zip(found, (inputs * outputs.norm(dim=1)[:, None], outputs), strict=False):
        assert_close(vars(side), vars(sketch_of(rows.T @ rows, 3)), rtol=1e-3, atol=1e-3)


def map_for(network, reach):
    """As if the training speakers had all been `CLIPS`."""
    sides = [side.directions(1.0) for side in sketch(network, CLIPS, 4).sides]
    curvature = Curvature(list(network.linear_layers()), sides)
    gradients, loss = weight_gradients(network, CLIPS)
    curvature.strengths, curvature.loss = curvature.solve(gradients)[1] / 7, loss / 7
    method = Map(reach=reach, rank=4, damping=1, seconds=7)
    method.curvature = curvature
    return method


def test_a_short_step_lowers_the_loss_by_its_reach_and_is_stored(whisper):
    method, before = map_for(whisper, 1e-3), whisper.margin_loss(CLIPS)
    stored = Map.stored(method.describe(), method.curvature.state_dict())
    fall = 1 - whisper.as_speaker(stored(whisper, CLIPS).speaker).margin_loss(CLIPS) / before
    assert float(fall) == pytest.approx(1e-3 * (2 * 40 / (7 + 40)) ** 0.5, rel=0.1)
    assert_close(whisper.margin_loss(CLIPS), before, atol=0, rtol=0)


def test_guesses_are_not_read(ctc):
    state = map_for(ctc, 1)(ctc, [replace(CLIPS[0], confidence=1.0)])
    assert (bool(state.speaker), state.fallback) == (False, "not adapted: it needs transcripts")


def test_whispers_costs_are_those_of_transformers(whisper):
    samples, texts = CLIPS[0].samples, ["A CAB", "BAD BAD"]
    encoded, expected, margins = whisper.encoded([samples], 64), [], []
    counts = encoded.bias.flatten().exp().round().long()  # of the positions that a state stands for
    unpooled = encoded.states.repeat_interleave(counts, dim=1)
    for text in texts:
        labels = torch.tensor([[target.token for target in whisper._plain(text)]])
        logits = whisper.model(encoder_outputs=(unpooled,), labels=labels).logits
        chances = logits.double().softmax(2).gather(2, labels[..., None]).flatten()
        chances = torch.cat([chances[:1], chances[3:]])  # The task and its form are given.
        expected.append(-chances.log().sum())
        margins.append((1 + (torch.e * (1 / chances - 1)).sqrt()).log().sum())
    assert_close(
        whisper.text_costs(samples, texts), torch.stack(expected).float(), atol=0, rtol=1e-4
    )
    found = whisper.margin_loss([Clip(samples, text) for text in texts])
    assert_close(found, sum(margins).float(), atol=0, rtol=1e-4)


def test_an_n_best_list_is_distinct_and_expected_errors_weigh_it(ctc, monkeypatch):
    texts = ctc.n_best(CLIPS[0].samples, 5)
    assert len(set(texts)) == 5
    assert texts[0] == ctc.transcribe([CLIPS[0].samples], None)[0].text
    monkeypatch.setattr(ctc, "n_best", lambda *_: ["A CAB", "A CAD", "B DAB"])
    chances = (-nats(ctc, [replace(CLIPS[0], text=x) for x in ctc.n_best()])).softmax(0)
    assert_close(expected_errors(ctc, CLIPS[0]), chances[1] + 2 * chances[2], atol=1e-3, rtol=0)


def test_the_trained_enrolment_is_the_users(ctc):
    space = space_of(ctc, ivectors=True)
    expected = space(accumulate(space, ctc, [CLIPS]))
    assert_close(differentiable_estimate(space, ctc, CLIPS), expected, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("kind", "scale"),
    [("eigenvoice", 0.2), ("eigen_mllr", 0.02), ("nmf", 0.5), ("basis_cmllr", 0.02)],
)
def test_the_gradient_passes_through_the_enrolment(whisper, kind, scale):
    """About half of this slope comes by way of the estimate."""
    space, episode = space_of(whisper, kind, scale=scale), Episode(CLIPS[:2], CLIPS[2:])
    space.requires_grad_()
    tensor, loss = list(space.parameters())[-1], episode_loss(space, whisper, episode, "likelihood")
    (gradient,), start = torch.autograd.grad(loss, tensor), tensor.detach().clone()
    step, ends = 0.01 * start.norm() * gradient / gradient.norm(), []
    for sign in (1, -1):
        tensor.data = start + sign * step
        ends.append(episode_loss(space, whisper, episode, "likelihood").item())
    assert float((gradient * step).sum()) == pytest.approx((ends[0] - ends[1]) / 2, rel=0.1)
