"""The beam search in the shapes that a GPU takes, against those that a CPU takes."""

from contextlib import nullcontext
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from adapt.formats.word_lists import entries_of
from adapt.neural.core.changes import NO_CHANGES, Changes
from adapt.neural.core.network import Query
from adapt.neural.families.whisper.decoder import CrossKvCache
from adapt.neural.families.whisper.recognition import search
from adapt.neural.search import beams, graphs
from adapt.neural.search.word_hashes import Beginnings
from adapt.neural.search.word_list import Rewards, WordList
from adapt.neural.search.word_scorer import WordScorer, WordTable
from adapt.neural.source import NetworkSource
from adapt.settings import Decoding
from tests.networks import noise_of, write_whisper

AUDIO = [noise_of(1, seed) for seed in range(8)]


@torch.no_grad()
def searched(network, decoding, *, listed=False, changes=NO_CHANGES):
    """If `listed`, two lists take turns with none, and the second has a table of words too."""
    rewards, vocabulary = Rewards(9, 0, 0, 0), network.vocabulary
    lists = [WordList(entries_of([x]), vocabulary, rewards, network.device) for x in ("Zoq", "a b")]
    scorers = [(), *((x.scorer,) for x in lists if listed)]
    table = WordTable.of(-0.1, Beginnings.of(["cab", "d"]), np.array([6.0, 1.0]), np.full(2, 1e-3))
    scorers[-1] += (WordScorer(table, vocabulary, network.device),) * listed
    queries = [Query(x, scorers=scorers[n % len(scorers)]) for n, x in enumerate(AUDIO)]
    audio = CrossKvCache.of(network.model.get_decoder(), network.encoded(AUDIO, 64))
    return [found for _, found in search(network, changes, audio, queries, decoding)]


def tokens_of(searches):
    return [([x.tokens for x in found.hypotheses], found.has_looped) for found in searches]


@pytest.fixture
def run_ahead(monkeypatch):
    monkeypatch.setattr(beams, "_FIRST_STEPS", 5)
    return lambda is_so: monkeypatch.setattr(beams, "runs_ahead", lambda _: is_so)


@pytest.mark.parametrize(("width", "listed"), [(1, False), (2, True), (5, False), (5, True)])
def test_both_keep_the_same_beams(tmp_path, whisper, run_ahead, width, listed):
    english, every = NetworkSource(str(write_whisper(tmp_path, multilingual=False))).load(None), []
    for network, guard in product((whisper, english), (True, False)):
        both = []
        for is_ahead in (True, False):
            run_ahead(is_ahead)
            both.append(searched(network, Decoding(beams=width, guard=guard), listed=listed))
        assert tokens_of(both[0]) == tokens_of(both[1])
        for one, other in zip(*both, strict=True):
            assert one.hypotheses[0].scores == pytest.approx(other.hypotheses[0].scores, abs=1e-3)
        every += both[0]
    assert any(found.has_looped for found in every)
    assert any(not found.hypotheses[0].is_whole for found in every)


def test_a_list_changes_only_the_windows_that_have_it(whisper):
    plain, listed = (tokens_of(searched(whisper, Decoding(), listed=x)) for x in (False, True))
    assert [one == other for one, other in zip(plain, listed, strict=True)][:6:3] == [True, True]
    assert plain[1] != listed[1]


def test_drawn_tokens_follow_their_probabilities(whisper):
    search = SimpleNamespace(_decoding=Decoding(temperature=0.5), _draws=torch.rand(2000, 1))
    chances, drawn = torch.tensor([[0.1, 0.0, 0.3, 0.6]]), []
    for search._done in torch.arange(2000)[:, None]:
        drawn.append(beams.BeamSearch._drawn(search, chances.log()))
    shares = torch.cat(drawn)[:, 0].bincount() / 2000
    assert shares == pytest.approx(chances[0] ** 2 / chances.square().sum(), abs=0.03)
    assert shares[1] == 0


def test_a_network_that_gives_no_numbers_gives_no_words(whisper):
    whisper.model.get_decoder().layer_norm.bias[0] = torch.nan
    assert [guess.text for guess in whisper.transcribe(AUDIO[:2], Decoding())] == ["", ""]


class Graph(TorchDispatchMode):
    """Like a CUDA graph: it notes the operations with their tensors, has no effect until it is
    replayed, and fails if the host reads a value.
    """

    def capture_begin(self, pool, capture_error_mode):
        self.operations, self.overwritten, self.replays = [], [], 0
        self.__enter__()

    def __torch_dispatch__(self, function, types, arguments=(), named=None):
        reads = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
        is_lookup = function is torch.ops.aten.index.Tensor  # by whole numbers, not by a mask
        assert is_lookup or not reads.intersection(function.tags), function
        assert function is not torch.ops.aten.lift_fresh.default, "a copy from the host"
        names = [parameter.name for parameter in function._schema.arguments]
        given = dict(zip(names, arguments, strict=False)) | (named or {})
        written = [
            x.name for x in function._schema.arguments if x.alias_info and x.alias_info.is_write
        ]
        self.overwritten += [(given[name], given[name].clone()) for name in written]
        result = function(*arguments, **named or {})
        self.operations.append((function, arguments, named or {}, result))
        return result

    def capture_end(self):
        self.__exit__(None, None, None)
        for tensor, values in reversed(self.overwritten):
            tensor.copy_(values)

    def replay(self):
        self.replays += 1
        for function, arguments, named, result in self.operations:
            fresh = tree_leaves(function(*arguments, **named))
            for place, values in zip(tree_leaves(result), fresh, strict=True):
                if place.data_ptr() != values.data_ptr():
                    place.copy_(values)

    def pool(self):
        return None


@pytest.fixture
def captured(monkeypatch, run_ahead):
    """From its call on, the search takes the CPU for a card with such graphs. It lists them."""

    def start(kind=Graph):
        made, stream = [], SimpleNamespace(wait_stream=lambda _: None)
        run_ahead(True)
        monkeypatch.setattr(graphs, "can_capture", lambda _: True)
        monkeypatch.setattr(graphs, "_side_stream", lambda _: stream)
        monkeypatch.setattr(torch.cuda, "current_stream", lambda _: stream)
        monkeypatch.setattr(torch.cuda, "stream", nullcontext)
        monkeypatch.setattr(torch.cuda, "CUDAGraph", lambda: made.append(kind()) or made[-1])
        return made

    return start


def changes_by_row(network):
    layers = {name: x for name, x in network.linear_layers().items() if "decoder" in name}
    rows = (Changes.starting_low_rank(layers, 1 + n % 2, n) for n in range(len(AUDIO)))
    return Changes.stacked([changes.map(lambda factor: factor + 0.05) for changes in rows])


@pytest.mark.parametrize(
    "decoding", [Decoding(), Decoding(temperature=0.7)], ids=["beams", "drawn"]
)
def test_a_replayed_step_is_the_eager_one(whisper, captured, decoding):
    given = {"listed": True, "changes": changes_by_row(whisper)}
    expected, made = tokens_of(searched(whisper, decoding, **given)), captured()
    assert tokens_of(searched(whisper, decoding, **given)) == expected
    assert [graph.replays for graph in made[:3]] == [4, 4, 9]


def test_a_capture_that_fails_leaves_the_eager_step(whisper, captured):
    class Failing:
        def capture_begin(self, *_, **__):
            raise RuntimeError("operation not permitted when stream is capturing")

        capture_end = capture_begin

    expected, made = tokens_of(searched(whisper, Decoding())), captured(Failing)
    assert (tokens_of(searched(whisper, Decoding())), bool(made)) == (expected, True)


@pytest.mark.gpu
@pytest.mark.parametrize("listed", [False, True])
def test_a_real_graph_is_captured_and_gives_the_eager_beams(toy_whisper, monkeypatch, listed):
    network, replays = NetworkSource(str(toy_whisper)).load("en", device="cuda"), []
    replay = torch.cuda.CUDAGraph.replay
    monkeypatch.setattr(torch.cuda.CUDAGraph, "replay", lambda x: replays.append(replay(x)))
    given = {"listed": listed, "changes": changes_by_row(network)}
    found = tokens_of(searched(network, Decoding(), **given))
    monkeypatch.setattr(graphs, "can_capture", lambda _: False)
    assert (found, bool(replays)) == (tokens_of(searched(network, Decoding(), **given)), True)
