"""The search that a GPU takes, against the one that a CPU takes."""

from itertools import product

import pytest
import torch
from torch._dynamo.testing import CompileCounterWithBackend
from torch.utils._python_dispatch import TorchDispatchMode

from adapt.neural.core.changes import Changes
from adapt.neural.core.network import Query
from adapt.neural.families.whisper import fixed_search, search
from adapt.neural.families.whisper.decoder import Memory
from adapt.neural.families.whisper.fixed_search import TOKENS_A_LOOK, FixedSearch
from adapt.neural.source import NetworkSource
from adapt.settings import Decoding
from tests.networks import noise_of, write_whisper

AUDIO = [noise_of(1, seed) for seed in range(8)]


@torch.no_grad()
def searched(network, decoding, monkeypatch, *, fixed):
    monkeypatch.setattr(search, "runs_ahead", lambda _: fixed)
    memory = Memory.of(network.model.get_decoder(), network.encoded(AUDIO, 64))
    found = search.search(network.model, network.tokens, memory, [*map(Query, AUDIO)], decoding)
    return [own.beams for own in found]


def written(searches):
    return [
        [[x and x.written for x in kind] for kind in (own.going, own.ended, [own.looped])]
        for own in searches
    ]


@pytest.mark.parametrize("beams", [1, 2, 5])
def test_it_keeps_the_same_beams(tmp_path, whisper, monkeypatch, beams):
    monkeypatch.setattr(fixed_search, "_FIRST_ROOM", 5)
    english, every = NetworkSource(str(write_whisper(tmp_path, multilingual=False))).load(None), []
    for network, guard in product((whisper, english), (True, False)):
        decoding = Decoding(beams=beams, guard=guard)
        found, expected = (searched(network, decoding, monkeypatch, fixed=x) for x in (True, False))
        assert written(found) == written(expected)
        for own, other in zip(found, expected, strict=True):
            assert own.best().scores == pytest.approx(other.best().scores, abs=1e-3)
        every += found
    assert any(own.looped for own in every)
    assert any(own.going for own in every)


def test_the_host_waits_only_now_and_then(whisper, monkeypatch):
    class Waits(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, function, types, arguments=(), named=None):
            reads = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
            is_lookup = function is torch.ops.aten.index.Tensor  # by whole numbers, not by a mask
            self.count += bool(reads.intersection(function.tags)) and not is_lookup
            return function(*arguments, **named or {})

    run, waits = FixedSearch.run, Waits()

    def counted(*arguments):
        with waits:
            run(*arguments)

    monkeypatch.setattr(FixedSearch, "run", counted)
    found = searched(whisper, Decoding(guard=False), monkeypatch, fixed=True)
    assert waits.count == max(len(own.best().written) for own in found) // TOKENS_A_LOOK > 3


def test_its_step_compiles_once_and_without_a_break(whisper, monkeypatch):
    changes = Changes.starting_low_rank(whisper.linear_layers(), 2, 0)
    network = whisper.view(changes.map(lambda factor: factor + 0.01))
    expected = written(searched(network, Decoding(), monkeypatch, fixed=False))
    counter = CompileCounterWithBackend("aot_eager")
    step = torch.compile(FixedSearch.step, backend=counter, fullgraph=True, dynamic=False)
    monkeypatch.setattr(FixedSearch, "step", step)
    assert written(searched(network, Decoding(), monkeypatch, fixed=True)) == expected
    assert counter.frame_count == 1
