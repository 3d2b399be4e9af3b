"""Whisper tiny on the kinds of recording that go wrong in other tools."""

from types import SimpleNamespace

import pytest
import torch
from torch.nn.functional import pad

import adapt
from adapt.data.readers.sources import read_speech
from adapt.formats.audio import read_audio
from adapt.neural import stream
from adapt.scoring.normalisers import basic
from benchmarks.networks.speech import audio_of, errors_of, texts_of

RATE = 16000
LAST = "I feel just now that I may grow up to be sensible yet."


@pytest.fixture(scope="module")
def speech(shared):
    data = shared / "data"
    dev = {
        utterance.id: utterance
        for utterance in read_speech(data / "librispeech/dev", data / "librispeech")
    }
    chosen = [dev[f"116-288045-000{n}"] for n in range(3)]
    return SimpleNamespace(
        english=audio_of(chosen),
        texts=texts_of(chosen),
        last=audio_of([dev["700-122866-0003"]])[0],
        german=audio_of(read_speech(data / "german/eval")[:1])[0],
        no=read_audio(data / "an4/wav/an4_clstk/fbbh/an90-fbbh-b.flac")[0],
        noise=data / "noise",
    )


def quiet(seconds):
    return torch.randn(seconds * RATE) / 1000


def hear(model, *parts, **options):
    return model.transcribe((torch.cat(parts, dim=-1), RATE), **options)


def test_a_real_repetition_and_the_speech_after_it_are_both_written(tiny, speech):
    assert basic([hear(tiny, *[speech.no] * 8, speech.last).text]) == ("no",) * 8 + basic([LAST])


def test_both_sides_of_a_call_are_written_in_order(tiny, speech):
    left, right = speech.english[0], speech.last / 2
    text = hear(tiny, torch.stack([pad(left, (0, len(right))), pad(right, (len(left), 0))])).text
    assert (text.startswith("As I approached the city"), text.endswith(LAST)) == (True, True)


@pytest.mark.parametrize("block", [300.0, 40.0])
def test_cues_lie_on_their_speech_however_the_recording_is_read(tiny, speech, monkeypatch, block):
    monkeypatch.setattr(stream, "BLOCK_SECONDS", block)
    first, second = speech.english[1:]
    found = hear(tiny, quiet(18), first, quiet(18), second)
    assert errors_of([" ".join(speech.texts[1:])], [found.text]).errors <= 6
    starts = 18, 36 + len(first) / RATE
    for start, samples in zip(starts, (first, second), strict=True):
        cues = [
            segment
            for segment in found.segments
            if start <= segment.start <= segment.end <= start + len(samples) / RATE
        ]
        assert cues[0].start < start + 0.8  # Its first half second is silent.
        assert cues[-1].end > start + len(samples) / RATE - 0.8
        found = SimpleNamespace(
            segments=[segment for segment in found.segments if segment not in cues]
        )
    assert not found.segments


def test_the_language_is_that_of_each_stretch_of_speech_unless_it_is_named(tiny, speech):
    late = hear(tiny, quiet(35), speech.last)
    assert (late.text, late.language) == (LAST, "en")
    parts = speech.last, quiet(18), speech.german
    assert [segment.language for segment in hear(tiny, *parts).segments] == ["en", "de"]
    assert {segment.language for segment in hear(tiny, *parts, language="de").segments} == {"de"}


def test_recordings_in_two_languages_are_each_learnt_in_their_own(tiny, speech, shared):
    german = read_speech(shared / "data/german/eval")[:2]
    audio, texts = [*speech.english[:2], *audio_of(german)], [*speech.texts[:2], *texts_of(german)]
    pairs = [((samples, RATE), text) for samples, text in zip(audio, texts, strict=True)]
    profile = tiny.enroll(pairs, method=adapt.TuningSettings(epochs=1))
    assert [kept.language for kept in profile.kept_recordings] == ["en", "en", "de", "de"]
    assert (profile.language, profile.notes) == (None, ())
    assert profile.verdict.errors_after < 0.3 * profile.verdict.words


def test_a_profile_of_one_language_does_not_hide_the_others(tiny, speech):
    mistaken = [((speech.german, RATE), "This is English, and nothing else.")]
    method = adapt.TuningSettings(epochs=12, learning_rate=0.01)
    profile = tiny.enroll(mistaken, language="en", method=method, verify=False)
    assert hear(tiny, speech.german, profile=profile).language == "en"
    assert hear(tiny, speech.german, profile=profile, language="auto").language == "de"


@pytest.mark.parametrize("name", ["rain", "wind", "boat", "train"])
def test_noise_gets_no_words_even_from_a_list(tiny, speech, name):
    assert tiny.transcribe(speech.noise / f"{name}.flac", words=["Kubernetes"]).text == ""


def test_a_list_mends_its_words_and_the_unsure_words_are_the_wrong_ones(tiny, speech):
    listed = "Cordiality", "tender", "clasped"
    plain, biased = (hear(tiny, *speech.english[1:], language="en", words=x) for x in ([], listed))
    assert sum(word.lower() in plain.text for word in listed) <= 1
    assert all(word in biased.text for word in listed)
    said = set(basic([" ".join(speech.texts)]))
    right, wrong = (
        [x.confidence for x in plain.words if (basic([x.text])[0] in said) == kind]
        for kind in (True, False)
    )
    assert sum(wrong) / len(wrong) < sum(right) / len(right) - 0.2
