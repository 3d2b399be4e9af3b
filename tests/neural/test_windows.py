"""Cutting recordings into windows, and the path that times their words."""

import itertools
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from adapt.neural.decoding import windows
from adapt.neural.decoding.alignment import first_frames
from adapt.neural.decoding.channels import speech_by_channel
from adapt.neural.decoding.voice_activity import FRAME_SECONDS, speech_probabilities
from benchmarks.networks.still_whisper import ENGLISH, spoken

RATE = 16000


@pytest.fixture(scope="module")
def sentences():
    return spoken(ENGLISH[:6], "en-us")


def test_the_probabilities_are_those_of_silero_itself(sentences):
    with warnings.catch_warnings(action="ignore"):
        theirs = torch.jit.load(Path(find_spec("silero_vad").origin).parent / "data/silero_vad.jit")
    samples = torch.cat([torch.randn(9000) / 300, sentences[0]])
    expected = theirs.audio_forward(samples[None], RATE)[0]
    assert_close(speech_probabilities(samples, RATE), expected, atol=1e-3, rtol=0)
    assert expected.min() < 0.1 < 0.9 < expected.max()


@pytest.mark.parametrize("block", [300.0, 13.0])
@pytest.mark.parametrize("level", [1, 0.005])
def test_each_sentence_is_in_one_window_however_the_recording_is_read(
    sentences, monkeypatch, block, level
):
    monkeypatch.setattr(windows, "BLOCK_SECONDS", block)
    pauses = [torch.zeros(round(seconds * RATE)) for seconds in (20, 0.5, 4, 7, 3, 11)]
    parts = [level * part for pair in zip(pauses, sentences, strict=True) for part in pair]
    edges, asked = np.cumsum([len(part) / RATE for part in parts]).reshape(-1, 2), []

    def read(start, end):
        asked.append(end - start)
        return windows.reader_of(torch.cat(parts), RATE)(start, end)

    blocks = list(windows.blocks_of(read, RATE, 10, find_speech=True))
    spans = [(x.start, x.start + len(x.samples) / RATE) for own in blocks for x in own.windows]
    for start, end in edges:
        assert sum(a <= start + 0.05 and end - 0.35 <= b for a, b in spans) == 1
    assert all(a[1] <= b[0] + 1e-6 for a, b in itertools.pairwise(spans))
    assert sum(b - a for a, b in spans) < np.diff(edges).sum() + 2 * len(spans)
    assert (max(asked), blocks[-1].end) == pytest.approx((block, edges[-1, 1]))


def test_without_looking_for_speech_the_windows_cover_everything(monkeypatch):
    monkeypatch.setattr(windows, "BLOCK_SECONDS", 25.0)
    samples = torch.randn(61 * RATE)
    blocks = windows.blocks_of(windows.reader_of(samples, RATE), RATE, 10, find_speech=False)
    assert torch.cat([x.samples for own in blocks for x in own.windows]).equal(samples)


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
    hearers = sum(speech > 0.5 for speech in found.values())
    assert (hearers > 1).sum() * FRAME_SECONDS < 0.5  # The levels are smoothed over as long.
    assert (hearers == 1).mean() > 0.7


def test_two_sides_that_talk_at_once_are_both_heard(sentences):
    length = min(len(sentences[1]), len(sentences[2]))
    both = torch.stack([sentences[1][:length], sentences[2][:length]])
    assert all((x > 0.5).mean() > 0.7 for x in map(speech_by_channel(both, RATE).get, (0, 1)))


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
