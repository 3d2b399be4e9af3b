"""Live transcription: its promises on made-up hypotheses and toy networks, and on real speech."""

import io
import os
import threading

import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st

import adapt
from adapt.formats.audio import resample
from adapt.formats.audio.resampling import LiveResampler
from adapt.neural.audio.speech_window import Skip, SpeechWindow
from adapt.neural.live.text import LiveText
from adapt.neural.search.results import Guess, TimedWord
from adapt.words import words_of
from benchmarks.networks.live import joined
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import errors_of
from tests.api.toy_speakers import enrolled, speech
from tests.commands import run_command
from tests.networks import noise_of

NO_GUARD = adapt.Decoding(guard=False, beams=1)
SAID = words_of("So the old man, said Ann, had had a very very long day. Then he left.")


@given(st.randoms(use_true_random=False))
def test_no_word_is_lost_or_doubled_where_hypotheses_overlap(random):
    """Each has other times, a full stop of its own, and begins in the middle of the speech."""
    text = LiveText()
    for count in range(1, len(SAID) + 1):
        first = max(0, len(text.words) - random.randint(2, 5))
        shift, texts = (
            random.uniform(-0.1, 0.1),
            [*SAID[: count - 1], SAID[count - 1].strip(",.") + "."],
        )
        words = [
            TimedWord(f" {x.strip()}", n / 2 + shift, (n + 1) / 2 + shift, 0.9)
            for n, x in enumerate(texts)
        ]
        final = text.final
        text.hear(words[first:], first / 2 - 0.15)
        text.ripen(count / 2, count / 2, 0.0)
        assert text.final.startswith(final)
    assert len(text.final.split()) >= len(SAID) - 4
    text.close()
    assert (text.final, text.partial) == ("".join(SAID), "")


def test_a_word_that_moves_across_a_pause_comes_once_and_an_unsure_one_waits_for_more_speech():
    def timed(*words):
        return [TimedWord(f" {text}", at, at + 0.3, sure) for text, at, sure in words]

    text, window = LiveText(), SpeechWindow(torch.empty(0), 0.0, None, (Skip(0.7, 5.1),))
    text.hear(timed(("in", 0.0, 0.9), ("his", 0.3, 0.9), ("and", 0.6, 0.2)), 0.0)
    text.hear_nothing_new()
    text.ripen(5.9, 0.9, 0.0)
    assert (text.final, text.partial) == ("in his", " and")
    text.hear(
        timed(("in", 0.0, 0.9), ("his", 5.75, 0.9), ("hand", 6.1, 0.9)), 0.0, window.time_within
    )
    assert (text.final, text.partial) == ("in his", " hand")


@given(st.lists(st.integers(0, 3000), max_size=6), st.sampled_from([8000, 16000, 44100]))
def test_resampling_does_not_depend_on_the_pieces(cuts, rate):
    tone, resampler = torch.sin(torch.arange(3000) * 2000 / rate), LiveResampler(rate, 16000)
    pieces = [*map(resampler, tone.tensor_split(sorted(cuts))), resampler(tone[:0], ends=True)]
    expected = resample(tone, rate, 16000)
    assert abs(len(found := torch.cat(pieces)) - len(expected)) <= 1
    assert (found[100:1000] - expected[100:1000]).abs().max() < 0.01


@pytest.mark.usefixtures("_no_verdict")
@pytest.mark.parametrize("family", ["whisper", "ctc", "transducer"])
def test_every_family_streams_with_a_profile(family, request):
    model = adapt.load(request.getfixturevalue(f"toy_{family}"))
    profile, samples = enrolled(model, speech()), noise_of(0.35, 7)
    stream = model.stream(profile=profile, decoding=NO_GUARD)
    assert stream.feed(samples) == adapt.Update()
    whole = model.transcribe((samples, 16000), profile=profile, guard=False, beams=1)
    assert (stream.finish().text, stream.finish().seconds) == (whole.text, 0.35)
    with pytest.raises(adapt.AdaptError, match="has been finished"):
        stream.feed(samples)


def test_a_slow_machine_hears_less_often_and_drops_nothing(whisper, clock):
    heard = {}
    for clock.step in (0.0, 1.5):
        stream = whisper.stream(8000, language="en", decoding=NO_GUARD)
        content = (noise_of(2) * 32767).short().numpy().tobytes()
        updates = [stream.feed(content[n : n + 1601]) for n in range(0, len(content), 1601)]
        heard[clock.step] = len({update.seconds for update in updates})
        assert stream.finish().seconds == 4
    assert heard[1.5] <= 4 < heard[0.0]


def test_a_quick_machine_hears_more_context_and_whisper_goes_on_from_the_final_words(
    whisper, clock, monkeypatch
):
    def recognise(_, queries, *__, **___):
        """A word a second."""
        asked.extend(queries)
        (query,) = queries
        count = len(query.samples) // 16000
        return [Guess("", 1.0, tuple(TimedWord(" Ab,", n, n + 0.9, 1.0) for n in range(count)))]

    monkeypatch.setattr("adapt.neural.families.whisper.recognition.recognise", recognise)
    longest = {}
    for clock.step in (0.1, 0.9):
        asked, stream = [], whisper.stream(language="en", decoding=NO_GUARD)
        for piece in noise_of(26).split(16000):
            final = stream.feed(piece).final
        longest[clock.step] = max(len(query.samples) for query in asked) / 16000
        assert all(asked[-1].lead)
        assert final.startswith(" ".join(asked[-1].lead))
    assert longest[0.9] < 9 < 13 < longest[0.1]


def test_bad_samples_and_rates_are_refused(whisper):
    with pytest.raises(adapt.AdaptError, match="rate"):
        whisper.stream(16)
    with pytest.raises(adapt.AdaptError, match="must be finite"):
        whisper.stream().feed(np.full(10, np.nan))
    assert whisper.stream().finish().text == ""


def test_real_speech_is_final_while_it_goes_on_and_silence_costs_nothing(tiny, shared, clock):
    samples, said = joined(readers_of(shared / "data/librispeech/dev", ":1")[0], 8)
    clock.step, stream, updates = 1.1, tiny.stream(language="en"), [adapt.Update()]
    quiet = 0.001 * torch.randn(12 * 16000)
    for piece in torch.cat([samples, quiet]).split(1600):
        updates.append(stream.feed(piece))
        assert updates[-1].final.startswith(updates[-2].final)
        assert stream._listener.stream._audio.shape[1] < 16 * 16000
    transcript, at_the_end = stream.finish(), updates[len(samples) // 1600]
    assert (transcript.text, updates[-1].speech) == (updates[-1].final, None)
    assert len(at_the_end.final) > 0.7 * len(transcript.text)
    assert [x.start for update in updates for x in update.new_words] == [
        x.start for x in transcript.words
    ]
    assert transcript.words[-1].end < len(samples) / 16000 + 0.3
    whole = tiny.transcribe((samples, 16000), language="en")
    assert errors_of([said], [transcript.text]).errors <= errors_of([said], [whole.text]).errors + 4


@pytest.mark.parametrize(("form", "more"), [("WAV", ()), ("RAW", ("--sample-rate", 16000))])
def test_the_command_reads_a_pipe(whisper, toy_whisper, monkeypatch, form, more):
    soundfile.write(file := io.BytesIO(), noise_of(0.3).numpy(), 16000, "PCM_16", format=form)

    def run(content):
        reading, writing = os.pipe()
        threading.Thread(target=lambda: (os.write(writing, content), os.close(writing))).start()
        with os.fdopen(reading) as pipe:
            monkeypatch.setattr("sys.stdin", pipe)
            return run_command(
                "main", "transcribe", "-", "--source", toy_whisper, "--no-guard", *more
            )

    samples = np.frombuffer(file.getvalue()[-9600:], "<i2") / 32768
    assert run(file.getvalue()).out == f"{whisper.transcribe((samples, 16000), guard=False)}\n"
    assert more or "give --sample-rate" in run(b"no audio").status
