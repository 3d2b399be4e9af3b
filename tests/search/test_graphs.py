"""Transcript graphs and decoding graphs are built in unrelated ways, so each checks the other."""

import math
from itertools import groupby, product

import numpy as np
import pytest
import torch

from adapt.errors import AdaptError
from adapt.hmm.phones import PLACES, SILENCE, SPOKEN_NOISE
from adapt.hmm.structure import Hmm
from adapt.hmm.topology import Topology
from adapt.hmm.tying import ContextStatistics, grow_tree
from adapt.search.alignment import even_alignment, transcript_graphs
from adapt.search.decoder import Decoder
from adapt.search.decoding_graph import build_decoding_graph
from adapt.search.lexicon import Lexicon, Pronunciation
from adapt.search.ngram import NgramModel, estimate_bigram

# A prefix, a homophone, a variant and a word of non-speech.
ENTRIES = [("A", "a", 1), ("AB", "a b", 1), ("ABE", "a b", 1), ("C", "c", 0.6), ("C", "b c a", 0.4)]
LEXICON = Lexicon.of(
    (word, Pronunciation(tuple(phones.split()), probability))
    for word, phones, probability in [*ENTRIES, ("<sil>", "SIL", 1)]
)
UNIGRAM = {"A": 1.0, "AB": 1.5, "ABE": 2.5, "C": 1.2, "<sil>": 0.1, "</s>": 0.7}
EXACT = Decoder(1, beam=math.inf, max_active=10**6)


@pytest.fixture
def hmm():
    """Triphones tied at random."""
    hmm = Hmm.monophones(LEXICON.phone_set(), Topology(2, 4))
    contexts = torch.randint(hmm.phones.id_count, (3000, 4)) % torch.tensor([99, 99, 99, 2])
    statistics = ContextStatistics.of(torch.randn(3000, 2), contexts)
    hmm = hmm.with_tree(grow_tree(hmm, statistics, 60, 5))
    return hmm.with_transitions(
        hmm.count_transitions(np.random.default_rng(0).integers(60, size=200).repeat(2))
    )


def best(graph, scores):
    path = EXACT(graph, scores)
    if not path.complete:
        return math.inf, path
    acoustic = scores.numpy()[np.arange(len(scores)), path.frame_arcs["label"]].sum()
    return path.arcs["cost"].sum() - acoustic + graph.final_costs[path.arcs["target"][-1]], path


def test_the_decoder_picks_the_sentence_that_aligns_best(hmm):
    model = NgramModel.of({(word,): cost for word, cost in UNIGRAM.items()}, {})
    built = build_decoding_graph(hmm, LEXICON, model)
    assert built.words == ("A", "AB", "ABE", "C")
    sentences = [s for length in range(5) for s in product(built.words, repeat=length)]
    graphs = list(transcript_graphs(hmm, LEXICON, sentences))
    winners = set()
    for _ in range(25):
        scores = 3 * torch.randn(9, 60)
        costs = [
            best(t.graph, scores[:, t.states])[0] + sum(UNIGRAM[w] for w in (*sentence, "</s>"))
            for sentence, t in zip(sentences, graphs, strict=True)
        ]
        cost, path = best(built.graph, scores)
        assert cost == pytest.approx(min(costs), abs=0.02)
        assert costs[sentences.index(tuple(built.words[w] for w in path.words))] < min(costs) + 0.02
        winners.add(tuple(path.words))
    assert len(winners) > 5


def test_alignment_finds_a_planted_variant_pause_and_cross_word_context(hmm):
    phones = [*hmm.phones.word_ids("a"), *hmm.phones.word_ids("bca"), SILENCE, SPOKEN_NOISE]
    padded = [SILENCE, *phones, SILENCE]
    planted = np.array(
        [
            (*padded[n : n + 3], p)
            for n, c in enumerate(phones)
            for p in range(hmm.topology.length(c))
        ]
    ).repeat(2, axis=0)
    (graph,) = transcript_graphs(hmm, LEXICON, [["A", "C", "UNKNOWN"]])
    scores = 500.0 * torch.from_numpy(hmm.tree.states(planted)[:, None] == graph.states)
    np.testing.assert_array_equal(graph.contexts[graph.path(scores)], planted)


def test_too_few_frames_cannot_be_aligned(hmm):
    (graph,) = transcript_graphs(hmm, LEXICON, [["AB", "C"]])
    assert graph.path(torch.zeros(5, len(graph.states))) is None
    assert len(graph.path(torch.zeros(6, len(graph.states)))) == 6


def test_an_empty_transcript_aligns_to_silence(hmm):
    (graph,) = transcript_graphs(hmm, LEXICON, [[]])
    assert set(graph.contexts[graph.path(torch.zeros(7, len(graph.states))), 1]) == {SILENCE}


def test_the_flat_start_visits_every_phone_in_order(hmm):
    contexts = even_alignment(hmm, LEXICON, ["AB", "C"], 50)
    names = [hmm.phones.names[phone // PLACES] for phone, _ in groupby(contexts[:, 1])]
    assert names == ["SIL", "a", "b", "c", "SIL"]
    assert even_alignment(hmm, LEXICON, ["AB", "C"], 13) is None


def test_a_language_model_of_other_words_is_explained(hmm, caplog):
    with pytest.raises(AdaptError, match="no word in common"):
        build_decoding_graph(hmm, LEXICON, estimate_bigram([["x"]], ["x"]))
    assert "left out: x" in caplog.text
