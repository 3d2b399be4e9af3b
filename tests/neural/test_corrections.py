"""Corrections, with a made-up network whose costs are planted."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapt.neural.search.letters import plain_words
from adapt.neural.search.results import TimedWord, text_of
from adapt.neural.wording.corrections import Corrector, corrections_of
from adapt.neural.wording.frequencies import frequencies_in
from adapt.words import words_of


def timed(text):
    return [TimedWord(word, n, n + 1, 0.5) for n, word in enumerate(words_of(text))]


def preferring_its_own(nats):
    return lambda texts: [0.0, *[nats] * (len(texts) - 1)]


def made(heard, said, nats=3.0):
    return corrections_of(timed(heard), said, preferring_its_own(nats), frequencies_in("en").rarity)


def mended(corrections, heard, nats=3.0):
    return Corrector(corrections)(timed(heard), preferring_its_own(nats))


@pytest.mark.parametrize(
    ("heard", "said", "expected"),
    [
        ("Push it to the quota repository.", "Push it to the code repository", None),
        ('He said, "shivon left."', "He said Siobhán left", 'He said, "Siobhán left."'),
        ("Ate dogs barked.", "EIGHT DOGS BARKED", "Eight dogs barked."),
        ("We use pytorch, daily.", "We use PyTorch daily", "We use PyTorch, daily."),
        ("Send the the report, please.", "Send the report please", "Send the report, please."),
        ("Um, send it now, uh.", "Send it now", "Send it now."),
        ("Send report.", "Please send the report today", "Please send the report today."),
        ("It is done. Um, we left.", "It is done. We left", None),
        ("Use see sharp here.", "Use C# here", None),
        ("A cat and a cat.", "A cat and a hat", None),
        ("我在同京。", "我在東京", "我在東京。"),
    ],
)
def test_the_same_words_are_corrected_and_keep_their_marks(heard, said, expected):
    assert text_of(mended(made(heard, said), heard)) == (expected or f"{said}.")


SENTENCES = st.lists(
    st.sampled_from(["the", "quota", "code", "in", "Zorblax"]), min_size=1, max_size=9
)


@given(SENTENCES.map(" ".join), SENTENCES.map(" ".join))
def test_any_correction_gives_the_corrected_words_in_order_of_time(heard, said):
    words = mended(made(heard, said), heard)
    assert plain_words(text_of(words)) == plain_words(said)
    times = [time for word in words for time in (word.start, word.end)]
    assert times == sorted(times)


def test_it_holds_in_other_sentences_unless_the_network_is_surer_there():
    (correction,) = made("Push it to the quota repository.", "Push it to the code repository.")
    assert (correction.heard, correction.phrase) == ("quota repository", "code repository")
    other = "Our quota repository is over its quota."
    assert text_of(mended([correction], other, 6.0)) == "Our code repository is over its quota."
    assert text_of(mended([correction], other, 8.0)) == other


def test_a_rewording_holds_only_for_nearly_the_same_sentence():
    corrections = made(
        "The meeting on Monday is in room four.", "The meeting on Friday is in room four.", 14
    )
    for other in ("The meeting on Monday went well.", "Monday is fine."):
        assert text_of(mended(corrections, other, 1.0)) == other


def test_a_misspelt_name_needs_no_neighbours_but_other_jargon_does():
    (name,) = made("Please ask Shivorn to look.", "Please ask Siobhán to look.", 30)
    (other,) = made("Please ask Shivorn to look.", "Please ask Zoë to look.", 30)
    assert (name.heard, "ask Shivorn" in other.heard) == ("Shivorn", True)


def test_common_words_alone_are_corrected_only_alone_and_not_favoured():
    (correction,) = made("Yes.", "No.")
    assert (text_of(mended([correction], "Yes.")), correction.phrase) == ("No.", "")
    assert text_of(mended([correction], "Yes, I said yes.")) == "Yes, I said yes."


def test_punctuation_and_the_capital_of_a_sentence_are_no_correction():
    assert not made("Well, it works. It does", "Well it works, it does. ")
    assert not made("it works it does", "It works. It does.")
