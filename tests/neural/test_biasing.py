"""Word lists in both searches, against brute force."""

import itertools
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from adapt.formats.word_lists import entries_of
from adapt.neural.core.network import Query
from adapt.neural.decoding.biasing import Bias, Vocabulary
from adapt.neural.decoding.results import TimedWord, text_of
from adapt.neural.decoding.spelling import Speller
from adapt.neural.decoding.word_list import Rewards
from adapt.neural.families.ctc.prefix_search import best_prefix_path
from adapt.neural.families.whisper.search import _top
from adapt.settings import Decoding
from adapt.words import words_of
from tests.networks import noise_of

REWARDS = {"Ann": 1.0, "Anna Lee": 10.0, "Élan": 100.0, "東京": 1000.0}


def earned(pieces):
    """With a last token that writes nothing."""
    bias = Bias(REWARDS, Vocabulary(pieces))
    matches, total = bias.start, 0.0
    for token in range(len(pieces) + 1):
        matches, gain, promised = bias.advance(matches, token)
        total += gain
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


def test_all_tokens_that_begin_or_continue_an_entry_are_offered():
    pieces = [b" An", b" ann", b"n", b"NA L", b"nb", b" Annx", b"An", b" ", b"x"]
    bias = Bias(REWARDS, Vocabulary(pieces))
    assert set(bias.beginnings(at_word_start=False)) == {0, 1, 7}
    assert set(bias.beginnings(at_word_start=True)) == {0, 1, 6, 7}
    assert set(bias.continuations(bias.advance((), 0).matches)) == {2, 3}


@pytest.mark.parametrize("seed", range(8))
def test_the_prefix_search_finds_the_best_text_of_all_paths(seed):
    letters, generator = ["", "a", "b", " "], torch.Generator().manual_seed(seed)
    scores = (2 * torch.randn(5, 4, generator=generator)).log_softmax(1)

    def text(path):
        return "".join(letters[token] for token, _ in itertools.groupby(path))

    chances = {}
    for path in itertools.product(range(4), repeat=5):
        chances[text(path)] = chances.get(text(path), 0) + float(scores[range(5), path].sum().exp())
    best = max(chances, key=lambda own: math.log(chances[own]) + 2.5 * own.split().count("ab"))
    bias = Bias({"ab": 2.5}, Vocabulary([own.encode() for own in letters]))
    assert text(best_prefix_path(scores, 0, bias)) == best


def test_a_large_reward_makes_either_family_write_the_word(network, monkeypatch):
    monkeypatch.setattr(type(network), "rewards", Rewards(60, 0, 0, 0))
    query, decoding = Query(noise_of(1), network.language), Decoding(guard=False)
    listed = query._replace(words=network.word_list(entries_of(["Zoq"])))
    plain, biased = network.recognise([query, listed], decoding, timed=False)
    assert ("zoq" in plain.text.lower(), "zoq" in biased.text.lower()) == (False, True)
    assert plain.text == network.transcribe([query.samples], decoding)[0].text


def test_the_best_tokens_by_chunks_are_the_best_tokens():
    scores = torch.randn(7, 5000)
    scores[0, -3:], scores[1, 130:135] = 9 + torch.arange(3), 9 + torch.arange(5)
    assert _top(scores, 5).equal(scores.topk(5).indices)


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
    bias = Bias({}, Vocabulary([bytes([byte]) for byte in range(128)]), {"Will": 1.0})
    matches, total = bias.start, 0
    for byte in text.encode() + b"\n":
        matches, gained, _ = bias.advance(matches, byte)
        total += gained
    assert total == earned
