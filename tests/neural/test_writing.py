"""The scorer of a speaker's writing, against its formula worked out word by word."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from wordfreq import word_frequency

from adapt.neural.core.network import Query
from adapt.neural.search.letters import plain_words
from adapt.neural.search.prefixes import best_prefix_path
from adapt.neural.search.results import TimedWord, text_of
from adapt.neural.search.vocabulary import Vocabulary
from adapt.neural.search.word_hashes import Beginnings
from adapt.neural.search.word_scorer import WordScorer, WordTable
from adapt.neural.wording.frequencies import frequencies_in, language_of
from adapt.neural.wording.one_language import drift_of, holding
from adapt.neural.wording.word_counts import Text
from adapt.neural.wording.writing import Writing
from adapt.settings import Decoding
from adapt.words import words_of
from tests.networks import noise_of
from tests.neural.test_scorers import followed

PARAGRAPHS = [
    "We asked Sónya Zorblax about the PyTorch build, and she said so.",
    "Then Sónya Zorblax fixed the build of PyTorch with Kubectl, not with kubectl.",
    "The will of the team was that Will should ask Zorblax.",
]


@pytest.fixture(scope="module")
def writing():
    return Writing.of([Text([*PARAGRAPHS, PARAGRAPHS[0]], "en")])


def by_the_formula(text):
    written = plain_words(" ".join(PARAGRAPHS))
    counts, pairs, total = Counter(written), Counter(itertools.pairwise(written)), 0.0
    unseen = 10_000 / (10_000 + len(written))
    for before, word in itertools.pairwise(["", *plain_words(text)]):
        general = max(1e-8, float(frequencies_in("en").of([word])[0]))
        gain = min(math.log1p(max(0, counts[word] - 0.5) / (10_000 * general)), 2 * len(word))
        total += 0.3 * gain + 0.6 * max(0, gain - 3) + 0.45 * math.log(unseen)
        if pairs[before, word]:
            chance = unseen * general * math.exp(gain)
            left = 0.8 * sum(first == before for first, _ in pairs) + 2
            after = (pairs[before, word] - 0.8 + left * chance) / (counts[before] + 2)
            total += 0.3 * max(0, math.log(after / chance) - 1.5)
    return total


@pytest.mark.parametrize(
    "text",
    [" Ask SONYA Zorblax's team, 42 times.", " Zorb blax sónya-zorblax", " the PyTorch build"],
)
@given(data=st.data())
def test_every_tokenisation_earns_what_the_formula_says(writing, text, data):
    """No token has two breaks with letters between them, as none of a real vocabulary has."""
    cuts = data.draw(st.sets(st.integers(1, len(text) - 1)))
    cuts = sorted({*cuts, *(n for n, sign in enumerate(text) if not sign.isalpha())} - {0})
    pieces = [text[a:b].encode() for a, b in itertools.pairwise([0, *cuts, len(text)])]
    scorer = WordScorer(writing.table, Vocabulary(pieces), "cpu")
    _, total, promised = followed(scorer, range(len(pieces) + 1))
    assert (total, promised) == (pytest.approx(by_the_formula(text), abs=1e-3), 0)


def letter_scorer(table):
    return WordScorer(table, Vocabulary([bytes([byte]) for byte in range(128)]), "cpu")


def test_a_names_beginning_is_promised_more_than_a_common_words(writing):
    scorer = letter_scorer(writing.table)
    name, longer, common = (followed(scorer, text)[2] for text in (b"zo", b"zorbl", b"th"))
    assert longer > name > 0.5 > common


def test_a_loop_earns_nothing(writing):
    scorer = letter_scorer(writing.table)
    twice, often = (followed(scorer, b"sonya zorblax " * count)[1] for count in (2, 9))
    assert often <= twice + 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_the_prefix_search_finds_the_best_text_with_its_rewards(seed):
    letters, generator = ["", "a", "b", " "], torch.Generator().manual_seed(seed)
    scores, chances = (2 * torch.randn(5, 4, generator=generator)).log_softmax(1), Counter()
    table = WordTable.of(-0.5, Beginnings.of(["ab", "b"]), np.array([3.0, 1.0]), np.full(2, 1e-3))

    def text(path):
        return "".join(letters[token] for token, _ in itertools.groupby(path))

    def worth(written):
        rewards = ({"ab": 3, "b": 1}.get(word, 0) - 0.5 for word in written.split())
        return math.log(chances[written]) + sum(rewards)

    for path in itertools.product(range(4), repeat=5):
        chances[text(path)] += float(scores[range(5), path].sum().exp())
    scorer = WordScorer(table, Vocabulary([letter.encode() for letter in letters]), "cpu")
    assert text(best_prefix_path(scores, 0, [scorer])) == max(chances, key=worth)


def test_it_steers_every_family_and_no_other_row(network):
    query, decoding = Query(noise_of(1), network.language), Decoding(guard=False)
    (alone,) = network.recognise([query], decoding, timed=False)
    wanted = [word for word in ("a", "b", "c", "d", "e") if word not in plain_words(alone.text)]
    rewards = np.full(len(wanted), 40.0)
    table = WordTable.of(0.0, Beginnings.of(wanted), rewards, np.full(len(wanted), 1e-3))
    steered = query._replace(scorers=(WordScorer(table, network.vocabulary, "cpu"),))
    plain, biased = network.recognise([query, steered], decoding, timed=False)
    assert plain.text == alone.text
    assert set(wanted).intersection(plain_words(biased.text))


def test_rare_words_get_the_speakers_case_and_accents(writing):
    heard = "Will sonya ask pytorch's zorblax, or will Sõnya use KUBECTL?"
    words = [TimedWord(text, 0, 1, 1) for text in words_of(heard)]
    expected = "Will Sónya ask PyTorch's Zorblax, or will Sõnya use KUBECTL?"
    assert text_of(writing.respell(words)) == expected


@pytest.mark.parametrize("texts", [[], [Text([""], None)], [Text(["東京は大きい。", "42"], "ja")]])
def test_writing_without_usable_words_changes_no_score(texts):
    assert followed(letter_scorer(Writing.of(texts).table), b"any words ")[1] == 0


def test_in_an_unknown_language_no_word_seems_rare():
    text = "Habari za asubuhi rafiki yangu mpendwa, karibu nyumbani kwetu leo jioni"
    assert language_of(plain_words(text)) is None
    assert Writing.of([Text([text], None)]).table.values.max() < 1


@pytest.mark.parametrize(("word", "language"), [("house", "en"), ("Straße", "de"), ("fiets", "nl")])
def test_frequencies_are_wordfreqs(word, language):
    (found,) = frequencies_in(language).of(plain_words(word))
    assert found == pytest.approx(word_frequency(word, language), rel=0.1)


@pytest.mark.parametrize(
    ("text", "language", "rival"),
    [
        ("Sie wohnt seit zwei Jahren in der Stadt.", "de", None),
        ("Der Film The Lord of the Rings lief gestern im Kino, und wir sahen ihn.", "de", None),
        ("She has lived in the town for two years.", "de", "en"),
        ("Zij woont al twee jaar in de stad.", "de", "nl"),
        ("Хеллоу, май френд", "en", "en"),
        ("Мы ставим Python на сервер.", "ru", None),
        ("Siobhán Zorblax.", "en", None),
        ("Ta elab linnas juba kaks aastat.", "et", None),
        ("", "de", None),
    ],
)
def test_a_drift_is_told_from_names_and_titles(text, language, rival):
    assert drift_of(text, language, ["de", "en", "et", "nl", "ru"]) == rival


def test_a_held_search_prefers_its_languages_words_and_bars_other_scripts():
    pieces = [b"", b" house", b" Haus", " дом".encode()]
    scores = torch.tensor([[0.001, 0.1, 0.02, 0.879], [1, 0, 0, 0]]).clamp(min=1e-9).log()
    for language, rival, token in (("de", "en", 2), ("en", "en", 1), ("ru", "en", 3)):
        scorer = holding(language, rival, Vocabulary(pieces), torch.device("cpu"))
        assert best_prefix_path(scores, 0, [scorer]) == [token, 0]
