"""A list's entries do not spoil the ordinary words that they resemble."""

import pytest

import adapt
from benchmarks.networks.ordinary_words import ENTRIES
from benchmarks.networks.still_whisper import spoken


@pytest.fixture(scope="module")
def recording(shared):
    return lambda name: shared / f"data/librispeech/audio/{name.split('-')[0]}/{name}.opus"


@pytest.mark.parametrize("family", ["whisper_tiny", "wav2vec2"])
def test_ordinary_words_stay_as_they_are(request, family, recording):
    model = adapt.load(request.getfixturevalue(family))
    audio = [recording("8463-294828-0024"), recording("5142-33396-0012")]
    audio.append((*spoken(["The net cost is low."], "en-us"), 16000))
    plain, listed = (
        [x.text for x in model.transcribe(audio, words=entries)] for entries in ([], ENTRIES)
    )
    assert "where it will take us" in plain[0].lower()
    assert listed == plain


def test_an_entry_that_is_meant_is_written_as_listed(tiny):
    said = "Please call the I T department.", "Please go and ask Will."
    audio = [(samples, 16000) for samples in spoken(said, "en-us")]
    first, second = tiny.transcribe(audio, language="en", words=ENTRIES)
    assert "the IT department" in first.text
    assert "ask Will" in second.text


def test_an_ordinary_word_that_is_given_as_a_sound_is_replaced(tiny, recording):
    assert (
        "it Will take" in tiny.transcribe(recording("8463-294828-0024"), words=["Will = will"]).text
    )


def test_a_listed_word_keeps_its_plural(tiny, recording):
    assert " throngs " in tiny.transcribe(recording("116-288045-0000"), words=["throng"]).text


def test_a_name_of_several_words_is_one_entry_and_a_title_or_a_plain_word_is_none(tiny):
    def proposed(said, heard):
        return list(tiny.missed_words(said, heard, names_only=True))

    assert proposed("I use Home Assistant daily.", "I use home assistance daily.") == [
        "Home Assistant"
    ]
    assert not proposed("She sang The Way That You Love Me.", "")
    assert not proposed("He refilled the glass.", "He refiled the glass.")


def test_a_prompt_gives_its_rare_names_alone(tiny):
    prompt = 'We heard "That You Thought Of Me" at Siobhan\'s, and Will said so.'
    assert tiny.missed_words(prompt) == ("Siobhan",)
