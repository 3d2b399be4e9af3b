import itertools
import re
from functools import partial

import kaldialign
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.formats.kaldi import read_lattices
from adapt.hmm.structure import Hmm
from adapt.hmm.topology import Topology
from adapt.search import Decoder, LatticeBatch, LatticeDecoder, Reference, SequenceLoss
from adapt.search.decoding_graph import build_decoding_graph
from adapt.search.kneser_ney import estimate_kneser_ney, pruned
from adapt.search.lexicon import Lexicon, Pronunciation
from adapt.search.ngram import estimate_bigram
from adapt.search.rescoring import Rescorer
from tests.search.ngram_tables import sentence_cost, tables_of

SPELLINGS = {"A": "a", "AB": "ab", "BA": "ba", "BE": "b", "BEE": "b"}
LEXICON = Lexicon.of(
    (word, Pronunciation(tuple(phones), 1.0)) for word, phones in SPELLINGS.items()
)
HMM = Hmm.monophones(LEXICON.phone_set(), Topology(2, 3))
SEARCH = Decoder(2, 1000)


@pytest.fixture(scope="module")
def graph():
    return build_decoding_graph(HMM, LEXICON, estimate_bigram([["A", "BE"], ["BA"]], SPELLINGS))


def decode(graph, length, beam=3.0, links=12):
    scores = torch.randn(length, len(HMM.stay), dtype=torch.float64)
    return LatticeDecoder(SEARCH, beam, links)(graph.graph, scores, HMM.first_states), scores


def paths(lattice, node=0):
    """Every path, as a list of arcs."""
    leaving = (lattice.sources == node).nonzero()[0]
    return [[a, *rest] for a in leaving for rest in paths(lattice, lattice.targets[a])] or [[]]


def along(lattice, path, field="states"):
    sizes = lattice.lengths if field == "states" else lattice.word_counts
    parts = np.split(getattr(lattice, field), sizes.cumsum())
    return np.concatenate([parts[arc] for arc in path]).tolist()


def cost(lattice, path, scores):
    return lattice.costs[path].sum() - scores[range(len(scores)), along(lattice, path)].sum() / 2


def test_rescoring_finds_the_path_that_is_best_under_the_whole_model():
    said = np.random.default_rng(0).integers(2, 7, (30, 4))
    text = np.pad(said, [(0, 0), (1, 1)], constant_values=(0, 1)).ravel()
    whole = estimate_kneser_ney(text, ("<s>", "</s>", *reversed(SPELLINGS)), 4)
    graph = build_decoding_graph(HMM, LEXICON, small := pruned(whole, 12))
    rescorer, new, old = Rescorer(small, whole, graph.words), tables_of(whole), tables_of(small)
    changed = 0
    for _ in range(12):
        lattice, scores = decode(graph, 16, links=5)
        before, after = {}, {}
        for path in map(tuple, paths(lattice)):
            words = [graph.words[word] for word in along(lattice, path, "words")]
            before[path] = cost(lattice, list(path), scores)
            after[path] = before[path] + sentence_cost(*new, words) - sentence_cost(*old, words)
        best = min(after, key=after.get)
        words, states = rescorer(lattice, scores.numpy(), SEARCH.lm_weight)
        assert words.tolist() == along(lattice, best, "words")
        assert states.tolist() == along(lattice, best)
        changed += best != min(before, key=before.get)
    assert changed


def reference_of(lattice, path):
    begins = torch.zeros(lattice.frame_count + 1, dtype=torch.bool)
    begins[lattice.starts[path]] = True
    phones = torch.tensor(lattice.phones[path].repeat(lattice.lengths[path]))
    return Reference(torch.tensor(along(lattice, path)), phones, begins[:-1])


@pytest.mark.parametrize("length", [3, 8, 12])
def test_a_lattice_holds_the_best_path_and_only_paths_that_the_lexicon_allows(graph, length):
    lattice, scores = decode(graph, length)
    every, best = paths(lattice), SEARCH(graph.graph, scores)
    assert len(every) > 1
    assert (lattice.sources < lattice.targets).all()
    cheapest = min(every, key=lambda path: cost(lattice, path, scores))
    assert along(lattice, cheapest) == best.frame_arcs["label"].tolist()
    ending = graph.graph.final_costs[best.arcs["target"][-1]]
    assert lattice.costs[cheapest].sum() == pytest.approx(best.arcs["cost"].sum() + ending, 1e-5)
    for path in every:
        spelt = "".join(SPELLINGS[graph.words[word]] for word in along(lattice, path, "words"))
        assert "".join(HMM.phones.names[p] for p in lattice.phones[path] if p > 1) == spelt
        assert len(along(lattice, path)) == length


def test_the_beam_bounds_every_arc_and_the_oracle_is_the_best_of_all_paths(graph):
    lattice, scores = decode(graph, 12, beam=4, links=1000)
    every = paths(lattice)
    costs = [cost(lattice, path, scores) for path in every]
    words = {tuple(along(lattice, path, "words")) for path in every}
    near = {
        arc
        for path, cost in zip(every, costs, strict=True)
        if cost < min(costs) + 4.001
        for arc in path
    }
    assert len(near) > 0.8 * len(lattice.costs)  # The rest recombine pieces inside a phone.
    assert len(words) > 5
    for said in ([0, 3], [1, 1, 2, 4], [-1]):
        fewest = min(kaldialign.edit_distance(said, sentence)["total"] for sentence in words)
        assert lattice.oracle_errors(said) == fewest


def accuracy(criterion, lattice, path, reference):
    """Written out for one path."""
    starts = [*reference.begins.nonzero()[:, 0].tolist(), len(reference.begins)]
    states, total = torch.tensor(along(lattice, path)), 0
    for arc in (arc for arc in path if lattice.phones[arc] > 1):
        frames = range(lattice.starts[arc], lattice.starts[arc] + lattice.lengths[arc])
        if criterion == "mpe":
            total += max(
                (2 if reference.phones[a] == lattice.phones[arc] else 1)
                * len({*frames} & {*range(a, b)})
                / (b - a)
                - 1
                for a, b in itertools.pairwise(starts)
            )
        elif criterion == "smbr":
            total += sum(states[t] == reference.states[t] for t in frames)
        else:
            total += sum(reference.phones[t] == lattice.phones[arc] for t in frames)
    return float(total)


@pytest.mark.parametrize("boost", [0, 0.3])
@pytest.mark.parametrize("criterion", ["mpe", "mpfe", "smbr", "mmi"])
def test_losses_equal_path_enumeration_and_pass_gradcheck(graph, criterion, boost):
    decoded, expected, references = [decode(graph, length) for length in (9, 6)], [], []
    for lattice, scores in decoded:
        every = paths(lattice)
        references.append(reference := reference_of(lattice, every[len(every) // 2]))
        gains = torch.tensor(
            [accuracy(criterion, lattice, path, reference) for path in every]
        ).double()
        logits = -torch.stack([cost(lattice, path, scores) for path in every]) - boost * gains
        right = scores[range(len(scores)), reference.states].sum() / 2
        expected.append(
            logits.logsumexp(0) - right if criterion == "mmi" else -logits.softmax(0) @ gains
        )
    loss = partial(
        SequenceLoss(criterion, acoustic_scale=0.5, boost=boost, silent_phones=[0, 1]),
        lattices=LatticeBatch.of([lattice for lattice, _ in decoded]),
        reference=references[0].map(lambda *both: torch.cat(both), references[1]),
    )
    padded = torch.nn.utils.rnn.pad_sequence([scores for _, scores in decoded], True)
    assert_close(loss(padded), torch.stack(expected), atol=1e-5, rtol=0)
    assert torch.autograd.gradcheck(loss, padded.requires_grad_(), fast_mode=True)


def kaldi_posteriors(path, state_count):
    rows = [matrix.split() for matrix in re.findall(r"\[([^\]]*)\]", path.read_text())]
    dense = torch.zeros(len(rows), state_count)
    for row, fields in zip(dense, rows, strict=True):
        row[[int(state) for state in fields[::2]]] = torch.tensor([float(x) for x in fields[1::2]])
    return dense


@pytest.mark.parametrize(
    ("criterion", "file", "mean"),
    [("mmi", "lattice", None), ("mpfe", "mpfe", 0.722652), ("smbr", "smbr", 0.694558)],
)
def test_posteriors_on_kaldis_lattices_are_kaldis(kaldi, criterion, file, mean):
    model, expected = kaldi.first_pass_model, kaldi.folder / "expected"
    lattices = read_lattices(expected / "lattices.ark", model)
    ids = torch.cat([kaldi.integers("ali.txt")[key] for key in lattices])
    reference = Reference(
        model.transition_states[ids], model.transition_phones[ids], model.transition_begins[ids]
    )
    scores = model.mixtures.log_likelihoods(torch.cat([kaldi.features[key] for key in lattices]))
    loss = SequenceLoss(criterion, silent_phones=range(1, 6))
    total = loss(scores.requires_grad_(), LatticeBatch.of(list(lattices.values())), reference).sum()
    found = torch.autograd.grad(total, scores)[0] / 0.1
    if mean is None:
        found[range(len(ids)), reference.states] += 1
    else:
        found = -found
        assert -total.item() / len(ids) == pytest.approx(mean, 1e-5)
    assert (
        found - kaldi_posteriors(expected / f"post_{file}.txt", scores.shape[1])
    ).abs().max() < 5e-3


def test_kaldis_text_and_binary_lattices_agree_and_damage_is_located(kaldi, tmp_path):
    text, binary = (kaldi.folder / "expected" / f"lattices.{kind}" for kind in ("txt", "ark"))
    both = [read_lattices(path, kaldi.model) for path in (text, binary)]
    for key, words in kaldi.integers("best_words.txt").items():
        assert both[0][key].oracle_errors((words - 1).tolist()) == 0
        assert both[0][key].states.tolist() == both[1][key].states.tolist()
    for content, message in {
        binary.read_bytes()[:5000]: r"byte \d+: the file is cut short",
        b"u \n0 1 2 1,1,3\n1 x\n": "line 3: expected an arc",
        b"u \n0 1 2 1,1,999999\n1\n": "transition ids that the model lacks",
        b"u \n0 1 2 1,1,3\n1 0 2\n1\n": "has a cycle",
    }.items():
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(AdaptError, match=message):
            read_lattices(tmp_path / "bad", kaldi.model)
