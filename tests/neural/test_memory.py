"""Running layers twice saves memory, and changes no gradient."""

from random import Random
from unittest.mock import Mock

import pytest
import torch
from torch.autograd.graph import saved_tensors_hooks
from torch.testing import assert_close

import adapt
from adapt.neural.core import memory
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.speaker import Speaker
from adapt.neural.families.whisper import encoding
from tests.networks import noise_of


@pytest.mark.parametrize("family", ["whisper", "transducer"])
def test_layers_without_room_keep_less_and_give_the_same_gradients(request, monkeypatch, family):
    network = adapt.load(request.getfixturevalue(f"toy_{family}"))._network.view(language="en")
    network = network.for_tuning()

    def gradients_and_kept_values():
        changes = Changes.starting_low_rank(network.linear_layers(), 2, 0)
        changes, sizes = changes.map(lambda x: (x + 0.1).requires_grad_()), []
        with saved_tensors_hooks(lambda x: sizes.append(x.numel()) or x, lambda x: x):
            clips = [[Clip(noise_of(3, 0), "A cab.")]]
            loss = network.costs(clips, UNCHANGED, Random(0), Speaker(changes)).mean()
        return torch.autograd.grad(loss, [*changes.named_tensors().values()]), sum(sizes)

    expected, kept_by_all = gradients_and_kept_values()
    monkeypatch.setattr(memory, "_MOST_KEPT_BYTES", 0)
    found, kept = gradients_and_kept_values()
    assert_close(found, expected)
    assert kept < kept_by_all


@pytest.mark.parametrize(("device", "twice"), [("cpu", 2), ("cuda", 1)])
def test_only_the_layers_that_lack_room_run_twice(device, twice, monkeypatch):
    calls, bytes_a_layer = [], memory._MOST_KEPT_BYTES // 3
    monkeypatch.setattr(memory, "free_bytes", lambda _: 16 * bytes_a_layer)

    def layer(hidden):
        calls.append(1)
        return hidden.sin()

    hidden = torch.ones(1, requires_grad=True)
    for run in memory.within_memory(layer, 5, bytes_a_layer, torch.device(device)):
        hidden = run(hidden)
    hidden.backward()
    assert len(calls) == 5 + twice


def test_the_windows_of_one_step_of_whisper_share_the_room(whisper, monkeypatch):
    monkeypatch.setattr(encoding, "kept_bytes", lambda *_: memory._MOST_KEPT_BYTES // 2)
    monkeypatch.setattr(encoding, "encoder_layer", layer := Mock(wraps=encoding.encoder_layer))
    changes = Changes.starting_low_rank(whisper.linear_layers(), 2, 0)
    speaker = Speaker(changes.map(torch.Tensor.requires_grad_))
    windows = [[Clip(noise_of(seconds), "A cab.")] for seconds in (1, 4)]
    whisper.for_tuning().costs(windows, UNCHANGED, Random(0), speaker).mean().backward()
    assert layer.call_count == 2 * (2 + 1)  # Each has room for one of its two layers.
