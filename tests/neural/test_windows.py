"""Cutting recordings into windows, and the path that times their words."""

import itertools
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import torch
from onnxruntime import InferenceSession
from torch.nn.functional import pad
from torch.testing import assert_close

from adapt.neural import stream
from adapt.neural.audio.alignment import first_frames
from adapt.neural.audio.channels import speech_by_channel as sides_of
from adapt.neural.audio.second_hearing import parts_around_a_gap
from adapt.neural.audio.voice_activity import FRAME_SECONDS, VoiceDetector, find_speech
from adapt.neural.search.results import Guess, TimedWord
from benchmarks.networks.still_whisper import ENGLISH, spoken

RATE = 16000


@pytest.fixture(scope="module")
def sentences():
    return spoken(ENGLISH[:6], "en-us")


def test_the_probabilities_are_those_of_silero_itself(sentences):
    folder = Path(find_spec("silero_vad").origin).parent
    theirs = InferenceSession(folder / "data/silero_vad_16k_sequence.onnx")
    samples = torch.cat([sentences[0], torch.randn(9000) / 300, sentences[1]])  # It needs no gain.
    frames = pad(samples, (64, -len(samples) % 512)).unfold(0, 576, 512).contiguous().numpy()
    state = np.zeros((1, 1, 128), np.float32)
    expected = torch.from_numpy(theirs.run(None, {"input": frames, "h": state, "c": state})[0])
    assert_close(torch.from_numpy(find_speech(samples, RATE)), expected, atol=1e-3, rtol=0)
    assert expected.min() < 0.1 < 0.9 < expected.max()


def test_the_detector_gives_the_same_however_it_is_fed(sentences):
    levels = 1, 0.003, 0.1, 0.01
    samples = torch.cat([pad(x * y, (RATE, 0)) for x, y in zip(sentences, levels, strict=False)])
    detector, found = VoiceDetector(RATE), []
    for piece in samples.tensor_split(torch.randint(len(samples), (30,)).sort().values):
        detector.feed(piece)
        found += detector.probabilities[
            : (settled := max(0, len(detector.probabilities) - 120))
        ].tolist()
        detector.forget(settled)
    assert [*found, *detector.probabilities] == pytest.approx(find_speech(samples, RATE), abs=1e-4)


def windows_of(samples, longest=30, *, finds_speech=True):
    fed = stream.SpeechStream(RATE, longest, finds_speech=finds_speech)
    return [window for block in fed.read(stream.reader_of(samples, RATE)) for window in block]


def speech_by_channel(channels, rate):
    return sides_of(channels, np.stack([find_speech(x, rate) for x in channels]), rate)


def test_a_stream_forgets_silence_and_finds_a_second_channel_that_begins_late(sentences):
    fed, found = stream.SpeechStream(RATE, 30, finds_speech=True), []
    same = pad(sentences[0], (0, 60 * RATE)).expand(2, -1)
    for piece in torch.cat([same, torch.stack([0 * sentences[1], sentences[1]])], 1).split(RATE, 1):
        found += fed.feed(piece)
        assert fed._audio.shape[1] < 20 * RATE
    assert len(found) == 1
    (last,) = fed.feed(torch.empty(2, 0), ends=True)
    assert last.speech_seconds() > 0.7 * len(sentences[1]) / RATE
    assert last.end(RATE) == pytest.approx(fed.seconds)


@pytest.mark.parametrize("block", [300.0, 13.0, 0.7])
@pytest.mark.parametrize("level", [1, 0.005])
def test_each_sentence_is_in_one_window_however_the_recording_is_read(
    sentences, monkeypatch, block, level
):
    monkeypatch.setattr(stream, "BLOCK_SECONDS", block)
    pauses = [torch.zeros(round(seconds * RATE)) for seconds in (20, 0.5, 4, 7, 3, 11)]
    parts = [level * part for pair in zip(pauses, sentences, strict=True) for part in pair]
    edges = np.cumsum([len(part) / RATE for part in parts]).reshape(-1, 2)
    found = windows_of(torch.cat(parts), 10)
    spans = [(window.start, window.end(RATE)) for window in found]
    for start, end in edges:
        assert sum(a <= start + 0.05 and end - 0.35 <= b for a, b in spans) == 1
    assert all(a[1] <= b[0] + 1e-6 for a, b in itertools.pairwise(spans))
    assert sum(len(x.samples) for x in found) / RATE < np.diff(edges).sum() + 2 * len(spans)


def test_without_looking_for_speech_the_windows_cover_everything(monkeypatch):
    monkeypatch.setattr(stream, "BLOCK_SECONDS", 25.0)
    samples = torch.randn(61 * RATE)
    assert torch.cat([x.samples for x in windows_of(samples, 10, finds_speech=False)]).equal(
        samples
    )


@pytest.mark.parametrize(
    ("mixing", "channels"),
    [
        ([[1, 0], [0, 0.3]], [0, 1]),  # a call
        ([[1, 0.05], [0.05, 1]], [0, 1]),  # with crosstalk
        ([[1, 1], [0.5, 0.5]], [0]),
        ([[1, 0.6], [0.6, 1]], [0]),  # a stereo microphone
        ([[0, 0], [1, 1]], [1]),
    ],
)
def test_each_speaker_is_heard_in_just_one_channel(sentences, mixing, channels):
    first, second = sentences[:2]
    voices = torch.stack([torch.cat([first, 0 * second]), torch.cat([0 * first, second])])
    audio = torch.tensor(mixing).float() @ voices + torch.randn(voices.shape) / 3000
    found = speech_by_channel(audio, RATE)
    assert list(found) == channels
    hearers = sum(side.speech > 0.5 for side in found.values())
    assert (hearers > 1).sum() * FRAME_SECONDS < 0.5  # The levels are smoothed over as long.
    assert (hearers == 1).mean() > 0.7


def test_two_sides_that_talk_at_once_are_both_heard(sentences):
    length = min(len(sentences[1]), len(sentences[2]))
    both = torch.stack([sentences[1][:length], sentences[2][:length]])
    sides = speech_by_channel(both, RATE)
    assert all((sides[channel].speech > 0.5).mean() > 0.7 for channel in (0, 1))


@pytest.mark.parametrize(("delay", "gain"), [(0.04, 0.5), (0.12, 0.35), (0.4, 0.7), (0.2, 1.3)])
def test_the_far_side_is_not_heard_again_in_its_echo(sentences, delay, gain):
    near, far = sentences[0], torch.cat(sentences[1:3])
    echo = gain * pad(far, (round(delay * RATE), RATE))
    microphone = torch.cat([echo, near])
    audio = torch.stack([microphone, pad(far, (0, len(microphone) - len(far)))])
    sides = speech_by_channel(audio + torch.randn(audio.shape) / 3000, RATE)
    spoken, turn = sides[0].speech > 0.5, round(len(echo) / RATE / FRAME_SECONDS)
    assert spoken[:turn].sum() * FRAME_SECONDS < 0.2
    assert spoken[turn:].mean() > 0.7
    assert (sides[1].speech[:turn] > 0.5).mean() > 0.6


def test_halts_are_left_out_of_a_window_and_its_times_are_still_the_recordings(sentences):
    parts = [
        x
        for n, sentence in enumerate(sentences[:4])
        for x in (sentence, torch.zeros((n + 2) * RATE))
    ]
    samples = torch.cat(parts[:-1])
    samples += torch.randn(len(samples)) / 3000
    (window,) = windows_of(samples)
    assert len(window.samples) < sum(map(len, sentences[:4])) + 2 * RATE
    places = range(0, len(window.samples), 997)
    sources = [round(window.time_of(place / RATE) * RATE) for place in places]
    assert window.samples[list(places)].equal(samples[sources])


def test_a_click_or_a_loud_sentence_does_not_hide_quiet_speech(sentences):
    quiet = torch.cat(sentences) / 300
    clicked = quiet.index_fill(0, torch.arange(40000, 40050), 0.9)
    plain = sum(window.speech_seconds() for window in windows_of(quiet))
    assert sum(window.speech_seconds() for window in windows_of(clicked)) > 0.95 * plain
    assert all(window.samples.std() > 0.01 for window in windows_of(clicked))
    after_a_shout = windows_of(torch.cat([sentences[0], quiet]))
    assert sum(window.speech_seconds() for window in after_a_shout) > plain


@pytest.mark.parametrize("seed", range(5))
def test_the_path_is_the_best_of_all(seed):
    scores = np.random.default_rng(seed).normal(size=(4, 9))

    def total(starts):
        return sum(
            row[a:b].sum() for row, a, b in zip(scores, starts, [*starts[1:], 9], strict=True)
        )

    assert first_frames(scores) == max(
        ([0, *x] for x in itertools.combinations(range(1, 9), 3)), key=total
    )


def test_a_window_with_hardly_any_words_is_heard_again_in_halves(sentences):
    (window,) = windows_of(torch.cat(sentences))
    seconds = len(window.samples) / RATE
    words = TimedWord(" And", 0.0, 0.2, 1.0), TimedWord(" so", seconds - 2, seconds, 1.0)
    parts = parts_around_a_gap(window, Guess("And so", 1.0, words), RATE)
    assert torch.cat([part.samples for part in parts]).equal(window.samples)
    assert max(len(part.samples) for part in parts) <= 0.7 * len(window.samples)
