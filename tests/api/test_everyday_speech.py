"""Real networks on halting, uneven and quiet speech, beside the same words read fluently."""

from random import Random

import pytest
import torch
from torch.nn.functional import pad

import adapt
from adapt.data.readers.sources import read_speech
from adapt.formats.audio import read_audio, resample
from benchmarks.networks import everyday_speech as speech
from benchmarks.networks.everyday_speech import Sentence
from benchmarks.networks.minutes import without_verdict
from benchmarks.networks.speech import RATE, audio_of, errors_of, texts_of

LAMPS = (
    "After early nightfall the yellow lamps would light up here and there the squalid quarter of "
    "the brothels."
)
HALTS = 1.14, 1.85, 2.52, 3.3, 4.08, 5.22  # seconds into it


@pytest.fixture(scope="module", params=["whisper_tiny", "wav2vec2"])
def real(request):
    return adapt.load(request.getfixturevalue(request.param))


@pytest.fixture(scope="module")
def clip(shared):
    def samples(name):
        path = shared / f"data/librispeech/audio/{name.split('-')[0]}/{name}.opus"
        return resample(*read_audio(path), RATE)

    return samples


@pytest.fixture(scope="module")
def halting(clip):
    parts = clip("1089-134686-0002").tensor_split([round(time * RATE) for time in HALTS])
    samples = torch.cat([pad(part, (0, 3 * RATE)) for part in parts])[: -3 * RATE]
    return samples + torch.randn(len(samples), generator=torch.Generator().manual_seed(0)) / 2000


def hear(model, samples, **options):
    return model.transcribe((samples, RATE), **options)


def test_a_halting_sentence_is_whole_and_its_words_keep_their_times(real, clip, halting):
    fluent, found = hear(real, clip("1089-134686-0002")), hear(real, halting)
    assert errors_of([LAMPS], [found.text]).errors <= 1
    assert "." not in found.text[:-1]
    for word, known in zip(found.words, fluent.words, strict=True):
        middle = (known.start + known.end) / 2
        delay = 3 * sum(time < middle for time in HALTS)
        assert (word.start + word.end) / 2 == pytest.approx(middle + delay, abs=0.25)


def test_a_halting_sentence_is_learnt_as_one_clip_without_its_pauses(tiny, halting, clip):
    spoken = [((halting, RATE), LAMPS)]
    profile = tiny.enroll(spoken, language="en", method=adapt.TuningSettings(epochs=1))
    (sentence,) = profile.verdict.sentences
    assert (sentence.words, sentence.errors_before) == (18, 0)


def test_a_soft_reply_between_louder_sentences_is_written(real, clip):
    peaks = {"116-288045-0001": -3, "1995-1826-0002": -13, "116-288045-0002": -3}
    parts = [speech.at_peak(Sentence(clip(name), ""), peak).samples for name, peak in peaks.items()]
    text = hear(real, torch.cat([parts[0], pad(parts[1], (4800, 4800)), parts[2]])).text.lower()
    assert text.index("gentleman") < text.index("supported her through") < text.index("pressed")


def test_quiet_speech_is_written_beside_a_click_or_a_loud_sentence(real, clip):
    quiet = speech.at_peak(Sentence(clip("1089-134686-0002"), LAMPS), -46)
    clicked = hear(real, speech.with_a_click(quiet).samples).text
    assert errors_of([LAMPS], [clicked]).errors <= 2
    loud = speech.at_peak(Sentence(clip("700-122866-0003"), ""), -1)
    text = hear(real, torch.cat([quiet.samples, loud.samples])).text.lower()
    assert text.index("yellow lamps would light") < text.index("grow up to be sensible")


def test_a_recording_without_speech_gets_a_note(real):
    found = hear(real, torch.zeros(3 * RATE))
    assert found.text == ""
    assert "No speech was found" in found.notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_breath_gets_no_words(tiny, clip, seed):
    sentence, random = Sentence(clip("1089-134686-0002"), LAMPS), Random(seed)
    breaths = (speech.breath(float(sentence.samples.std()), random) for _ in range(2))
    text = hear(tiny, speech.joined([sentence, *breaths], random).samples).text
    assert errors_of([LAMPS], [text]).insertions == 0


@pytest.fixture(scope="module")
def german(shared):
    some = read_speech(shared / "data/german/eval")[:2]
    pairs = zip(audio_of(some), texts_of(some), strict=True)
    return [((samples, RATE), text) for samples, text in pairs]


@without_verdict()
def test_a_detected_language_is_no_command(tiny, clip, german, tmp_path):
    english = [((clip("1089-134686-0002"), RATE), LAMPS)]
    brief = {"method": adapt.TuningSettings(epochs=1), "verify": False}
    tiny.enroll(english, **brief).save(tmp_path / "me")
    detected = adapt.Profile.load(tmp_path / "me")
    audio = [english[0][0], german[0][0]]
    assert detected.language == "en"
    assert [x.language for x in tiny.transcribe(audio, profile=detected)] == ["en", "de"]
    grown = tiny.enroll(german, profile=detected, **brief)
    assert [x.language for x in grown.kept_recordings] == ["en", "de", "de"]

    named = tiny.enroll(english, language="en", **brief)
    for profile, expected in ((detected, "de"), (named, "en")):
        tiny.export(tmp_path / "model", profile=profile)
        assert adapt.load(tmp_path / "model").transcribe(audio[1]).language == expected
