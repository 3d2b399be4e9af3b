"""Word lists in both searches, against brute force."""

import itertools
import math
import re

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from adapt.formats.word_lists import entries_of
from adapt.neural.core.network import Query
from adapt.neural.search.best_tokens import best_tokens
from adapt.neural.search.phrase_tree import PhraseTree
from adapt.neural.search.phrases import PhraseScorer
from adapt.neural.search.prefixes import best_prefix_path
from adapt.neural.search.results import TimedWord, text_of
from adapt.neural.search.spelling import Speller
from adapt.neural.search.vocabulary import Vocabulary
from adapt.neural.search.word_list import Rewards, WordList
from adapt.settings import Decoding
from adapt.words import words_of
from tests.networks import noise_of

REWARDS = {"Ann": 1.0, "Anna Lee": 10.0, "Élan": 100.0, "東京": 1000.0}


def scorer_of(rewards, pieces, in_own_case=None):
    return PhraseScorer(PhraseTree(rewards, in_own_case or {}), Vocabulary(pieces), "cpu")


def followed(scorer, tokens):
    """The last state, all that was earned, and the last promise."""
    state, total = scorer.start, 0.0
    for token in tokens:
        (state,), gain, promised = scorer.advance(state, torch.tensor([token]))
        total += gain.item()
    return state, total, promised.item()


def earned(pieces, rewards=REWARDS):
    """With a last token that writes nothing."""
    _, total, promised = followed(scorer_of(rewards, pieces), range(len(pieces) + 1))
    assert promised == 0
    return total


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" ann, ANN's \u201cAnn\u201d", 2),
        (" Annual Joann Anna Leeds", 0),
        (" Anna Anna Lee. Ann", 11),
        (" élan ÉLAN", 200),
        ("在東京都、東海", 1000),
    ],
)
@given(data=st.data())
def test_every_tokenisation_earns_the_same_and_a_failed_match_nothing(text, expected, data):
    spelt = text.encode()
    cuts = sorted(data.draw(st.sets(st.integers(1, len(spelt) - 1))))
    assert earned([spelt[a:b] for a, b in itertools.pairwise([0, *cuts, len(spelt)])]) == expected


WORDS = st.lists(st.sampled_from(["a", "ab", "b", "bb"]), min_size=1, max_size=3).map(" ".join)


@given(st.dictionaries(WORDS, st.integers(1, 9), min_size=1, max_size=5), st.data())
def test_where_words_end_the_best_entry_that_ends_there_is_earned(rewards, data):
    text = " ".join(data.draw(st.lists(WORDS, min_size=1, max_size=4)))
    ends = [match.end() for match in re.finditer(r"\w+", text)]
    best = (
        max([0, *(x for y, x in rewards.items() if f" {text[:end]}".endswith(f" {y}"))])
        for end in ends
    )
    cuts = sorted(data.draw(st.sets(st.integers(1, len(text)))))
    pieces = [f" {text}"[a:b].encode() for a, b in itertools.pairwise([0, *cuts, len(text) + 1])]
    assert earned(pieces, rewards) == sum(best)


def test_the_tokens_that_begin_or_continue_an_entry_are_offered():
    pieces = [b" An", b" ann", b"n", b"NA L", b"nb", b" Annx", b"An", b" ", b"x"]
    scorer = scorer_of(REWARDS, pieces)

    def offered(*tokens):
        state = followed(scorer, tokens)[0]
        return set(scorer.suggest(state[None], torch.zeros(1, 9), 5)[0].tolist()) - {-1}

    assert (offered(8), offered(7), offered(0)) == ({0, 1}, {0, 1, 6}, {0, 1, 2, 3})


@pytest.mark.parametrize("seed", range(8))
def test_the_prefix_search_finds_the_best_text_of_all_paths(seed):
    letters, generator = ["", "a", "b", " "], torch.Generator().manual_seed(seed)
    scores = (2 * torch.randn(5, 4, generator=generator)).log_softmax(1)

    def text(path):
        return "".join(letters[token] for token, _ in itertools.groupby(path))

    chances = {}
    for path in itertools.product(range(4), repeat=5):
        chances[text(path)] = chances.get(text(path), 0) + float(scores[range(5), path].sum().exp())
    best = max(
        chances, key=lambda written: math.log(chances[written]) + 2.5 * written.split().count("ab")
    )
    scorer = scorer_of({"ab": 2.5}, [letter.encode() for letter in letters])
    assert text(best_prefix_path(scores, 0, [scorer])) == best


def test_a_large_reward_makes_either_family_write_the_word(network):
    words = WordList(entries_of(["Zoq"]), network.vocabulary, Rewards(60, 0, 0, 0), "cpu")
    query, decoding = Query(noise_of(1), network.language), Decoding(guard=False)
    listed = query._replace(scorers=(words.scorer,))
    plain, biased = network.recognise([query, listed], decoding, timed=False)
    assert ("zoq" in plain.text.lower(), "zoq" in biased.text.lower()) == (False, True)
    assert plain.text == network.transcribe([query.samples], decoding)[0].text


def test_the_best_tokens_by_chunks_are_the_best_tokens():
    scores = torch.randn(7, 5000)
    scores[0, -3:], scores[1, 130:135] = 9 + torch.arange(3), 9 + torch.arange(5)
    assert best_tokens(scores, 5).equal(scores.topk(5).indices)


@pytest.mark.parametrize(
    ("heard", "expected"),
    [
        ('"Iphone," said KUBERNETES\'s team.', '"iPhone," said Kubernetes\'s team.'),
        ("Use N eight N, or N-8-N, or n 8 n.", "Use n8n, or n8n, or n8n."),
        ("In new york, not able. Notable.", "In New York, not able. notable."),
        ("It is new. York is old.", "It is new. York is old."),
        ("We'll see c and c++.", "We'll see c and C++."),
        ("Ask acme inc.", "Ask Acme Inc."),
        ("Москва и ЯНДЕКС", "Москва и Яндекс"),
        ("我在同京。", "我在東京。"),
    ],
)
def test_the_output_has_the_lists_spelling(heard, expected):
    listed = (
        "iPhone|Kubernetes|n8n = n eight n|New York|notable|Well|C++|Acme Inc.|Яндекс|東京 = 同京"
    )
    words = [TimedWord(text, n, n + 1, 0.5) for n, text in enumerate(words_of(heard))]
    spelt = Speller(entries_of(listed.split("|")))(words)
    assert text_of(spelt) == expected
    assert (spelt[0].start, spelt[-1].end) == (0, len(words))


@pytest.mark.parametrize(
    ("text", "earned"),
    [
        ("ask Will now", 1),
        ("ask will now", 0),
        ("Will you", 0),
        ('Yes. "Will you', 0),
        ("a Wills", 0),
    ],
)
def test_an_entry_in_its_own_case_earns_only_inside_a_sentence(text, earned):
    scorer = scorer_of({}, [bytes([byte]) for byte in range(128)], {"Will": 1.0})
    assert followed(scorer, text.encode() + b"\n")[1] == earned
