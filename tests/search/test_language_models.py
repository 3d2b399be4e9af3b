import math
import subprocess
import sys
from itertools import product

import kaldifst
import numpy as np
import pytest
import torch

from adapt.formats.arpa import read_arpa
from adapt.formats.checkpoint import stage_id
from adapt.search.decoder import Decoder
from adapt.search.graph import NO_FRAME
from adapt.search.ngram import estimate_bigram
from adapt.search.transducers import grammar_fst, to_graph
from tests.search import ngram_tables
from tests.search.ngram_tables import tables_of

FOURGRAM = r"""
\data\
ngram 1=5
ngram 2=5
ngram 3=3
ngram 4=1

\1-grams:
-99 <s> -0.3
-0.9 </s>
-0.5 a -0.4
-0.6 b -0.2
-0.7 c -0.15

\2-grams:
-0.2 <s> a -0.1
-0.3 a b -0.25
-0.4 b a -0.35
-0.3 b </s>
-0.5 a c -0.45

\3-grams:
-0.1 <s> a b -0.12
-0.2 a b a -0.22
-0.15 b a </s>

\4-grams:
-0.05 <s> a b a

\end\
"""
LABELS = {"a": 1, "b": 2, "c": 3}


def sentence_cost(fst, sentence):
    graph = to_graph(fst, np.array([NO_FRAME, 0, 1, 2, NO_FRAME]))
    spoken = torch.tensor([LABELS[word] - 1 for word in sentence])
    path = Decoder(1, beam=500)(graph, -1e3 * (spoken[:, None] != torch.arange(3)))
    assert path.words.tolist() == spoken.tolist()
    return path.arcs["cost"].sum() + graph.final_costs[path.arcs["target"][-1]]


def test_a_four_gram_grammar_gives_the_costs_of_kaldis_arpa2fst(tmp_path):
    (tmp_path / "lm").write_text(FOURGRAM)
    (tmp_path / "words").write_text("<eps> 0\na 1\nb 2\nc 3\n#0 4\n<s> 5\n</s> 6\n")
    command = [sys.executable, "-m", "kaldilm", "--read-symbol-table=words", "--disambig-symbol=#0"]
    text = subprocess.check_output([*command, "lm"], cwd=tmp_path, text=True)
    theirs, ours = kaldifst.compile(text), grammar_fst(read_arpa(tmp_path / "lm"), LABELS, 4)
    for sentence in (s for length in range(1, 5) for s in product(LABELS, repeat=length)):
        assert sentence_cost(ours, sentence) == pytest.approx(sentence_cost(theirs, sentence), 1e-4)


def test_the_estimated_bigram_is_a_distribution_over_the_whole_vocabulary():
    model = estimate_bigram(["aba", "ab", "cax", ""], "abcd")
    costs, backoffs = tables_of(model)
    for history in ["<s>", *"abcd"]:
        found = [costs.get((history, w), backoffs[history,] + costs[w,]) for w in [*"abcd", "</s>"]]
        assert sum(math.exp(-cost) for cost in found) == pytest.approx(1)
    assert model.words == set("abcd")
    assert costs["a", "b"] < backoffs["a",] + costs["c",]


def test_a_history_that_is_not_listed_is_reached_by_backing_off(tmp_path):
    (tmp_path / "lm").write_text(FOURGRAM.replace("-0.4 b a -0.35", "-0.4 c c -0.35"))
    model = read_arpa(tmp_path / "lm")
    listed = list(map(dict, model.identity()))
    for sentence in product(LABELS, repeat=4):
        history, total = np.array([model.start]), 0
        for word in (*sentence, "</s>"):
            cost, history = model.advance(history, np.array([model.numbers[word]]))
            total += cost[0]
        assert total == pytest.approx(ngram_tables.sentence_cost(*listed, sentence))


def test_models_keep_the_names_under_which_releases_stored_their_stages(tmp_path):
    (tmp_path / "lm").write_text(FOURGRAM)
    assert stage_id("graph", read_arpa(tmp_path / "lm").identity()) == "graph-000b8c9c7232784f"
    bigram = estimate_bigram(["cba", "ab", "cax", ""], "abcd")
    assert stage_id("graph", bigram.identity()) == "graph-e43411e305f73241"
