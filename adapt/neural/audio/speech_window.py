"""A part of a recording as a network hears it: with short pauses, and at an even level."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from adapt.features.pauses import cut_at_pauses, silence_between
from adapt.neural.audio.voice_activity import (
    FRAME_SECONDS,
    SPEECH,
    frame_powers,
    lasting_peaks,
    runs_of,
)
from adapt.neural.search.results import TimedWord

_LONGEST_PAUSE = 24  # frames; a longer one would be written as the end of a sentence
_DETECTOR_LAG = 30  # frames for which it may take the noise after a word for more speech
_CLICK_TIMES = 8  # the peak of all that lasts
_FAINT_PEAK, _USUAL_PEAK = 0.05, 0.2
_PHRASE_PAUSE, _LEAST_PHRASE = 4, 10  # frames
_SOFTER_DB, _SOFTER_LEFT_DB = 7.0, 2.0  # A phrase so much softer than the loudest is raised.


class Skip(NamedTuple):
    at: float  # seconds into the window
    seconds: float  # of the recording that are left out there


class SpeechWindow(NamedTuple):
    samples: Tensor  # (samples,)
    start: float  # seconds into the recording
    speech: np.ndarray | None  # each frame's probability, if speech was looked for
    skips: tuple[Skip, ...] = ()

    def time_of(self, seconds: float) -> float:
        """In the recording, of a time in the window."""
        return self.start + seconds + sum(x.seconds for x in self.skips if x.at <= seconds + 1e-6)

    def time_within(self, time: float) -> float:
        """In the window, of a time in the recording. It stands still in a skipped pause."""
        seconds = time - self.start
        for skip in self.skips:
            seconds -= min(skip.seconds, max(0.0, seconds - skip.at))
        return seconds

    def end(self, rate: int) -> float:
        return self.time_of(len(self.samples) / rate)

    def in_recording(self, word: TimedWord) -> TimedWord:
        """One that reaches over a skipped pause keeps its longest side."""
        inside = (skip.at for skip in self.skips if word.start < skip.at < word.end)
        start, end = max(pairwise([word.start, *inside, word.end]), key=lambda x: x[1] - x[0])
        return word._replace(start=self.time_of(start), end=self.time_of(start) + end - start)

    def part(self, span: slice, rate: int) -> "SpeechWindow":
        """`span` is of its samples."""
        start, end = span.start / rate, span.stop / rate
        first, stop = (round(edge / FRAME_SECONDS) for edge in (start, end))
        speech = None if self.speech is None else self.speech[first:stop]
        inside = (skip for skip in self.skips if start + 1e-6 < skip.at < end - 1e-6)
        skips = tuple(skip._replace(at=skip.at - start) for skip in inside)
        return SpeechWindow(self.samples[span], self.time_of(start), speech, skips)

    def parts(self, times: Sequence[float], rate: int) -> list["SpeechWindow"]:
        """Cut at these seconds."""
        edges = sorted({0, *(round(time * rate) for time in times), len(self.samples)})
        return [self.part(slice(*span), rate) for span in pairwise(edges)]

    def speech_seconds(self) -> float:
        return 0.0 if self.speech is None else float((self.speech > SPEECH).sum()) * FRAME_SECONDS

    def pauses(self, least_seconds: float) -> list[tuple[float, float]]:
        """The start and the end of each stretch without speech that is so long, in seconds."""
        runs = [] if self.speech is None else runs_of(self.speech <= SPEECH)
        spans = ((first * FRAME_SECONDS, stop * FRAME_SECONDS) for first, stop in runs)
        return [(start, end) for start, end in spans if end - start >= least_seconds]

    def without_pauses(self, stretches: Sequence[tuple[int, int]], rate: int) -> "SpeechWindow":
        """Without the long pauses between these stretches, which are in frames."""
        assert self.speech is not None
        width, samples = round(FRAME_SECONDS * rate), self.samples.cpu()
        gaps = []
        for (_, stop), (start, _) in pairwise(stretches):
            if start - stop > _LONGEST_PAUSE:
                frames = stop - _DETECTOR_LAG, stop, start
                gaps.append(silence_between(samples, *(width * x for x in frames), rate=rate))
        edges, skips, skipped = [0], list[Skip](), 0
        for first, stop in gaps:
            first = min(max(first, edges[-1]), stop)
            skips.append(Skip((first - skipped) / rate, (stop - first) / rate))
            edges, skipped = [*edges, first, stop], skipped + stop - first
        kept = torch.cat(self.samples.tensor_split(edges[1:])[::2])
        shorter = SpeechWindow(kept, self.start, None, tuple(skips))
        middles = (np.arange(-(-len(kept) // width)) + 0.5) * FRAME_SECONDS
        passed = np.searchsorted([skip.at for skip in skips], middles)
        times = middles + np.cumsum([0, *(skip.seconds for skip in skips)])[passed]
        frames = (times // FRAME_SECONDS).astype(int).clip(max=len(self.speech) - 1)
        return shorter._replace(speech=self.speech[frames]) if gaps else self

    def cut(self, longest: float, rate: int) -> Iterator["SpeechWindow"]:
        """Into parts of up to so many seconds: at the longest pauses, or else where it is quiet."""
        rest = self
        while (seconds := len(rest.samples) / rate) > longest:
            usable = [x for x in rest.skips if longest / 4 <= x.at <= min(longest, seconds - 1)]
            if usable:
                time = max(usable, key=lambda skip: skip.seconds).at
            else:
                time = (
                    cut_at_pauses(rest.samples[: round(2 * longest * rate)], rate, longest)[0].stop
                    / rate
                )
            first, rest = rest.parts([time], rate)
            yield first
        yield rest

    def evened(self, rate: int) -> "SpeechWindow":
        """A network takes what is much softer than the rest for background, and passes over it."""
        assert self.speech is not None
        phrases: list[tuple[int, int]] = []
        for first, stop in runs_of(self.speech > SPEECH):
            goes_on = phrases and first - phrases[-1][1] < _PHRASE_PAUSE
            phrases.append((phrases.pop()[0] if goes_on else first, stop))
        if len(phrases := [(a, b) for a, b in phrases if b - a >= _LEAST_PHRASE]) < 2:
            return self
        powers = frame_powers(self.samples[None].cpu(), rate, len(self.speech))[0].numpy()
        levels = np.array(
            [10 * np.log10(np.quantile(powers[a:b], 0.9) + 1e-14) for a, b in phrases]
        )
        lack = levels.max() - levels
        if not (gains := np.where(lack > _SOFTER_DB, lack - _SOFTER_LEFT_DB, 0)).any():
            return self
        # A pause has the lower of its two sides' gains, but for its last frame on the softer side.
        frames = np.interp(np.arange(len(powers)), np.ravel(phrases), gains.repeat(2))
        for (_, stop), (start, _), pair in zip(phrases, phrases[1:], pairwise(gains), strict=False):
            frames[stop + 1 : start - 2] = min(pair)
        places = np.arange(len(self.samples)) / (FRAME_SECONDS * rate) - 0.5
        decibels = np.interp(places, np.arange(len(frames)), frames)
        scale = torch.from_numpy(10 ** (decibels / 20)).to(self.samples)
        return self._replace(samples=self.samples * scale)

    def without_clicks(self, rate: int) -> "SpeechWindow":
        """Whisper's features reach only 80 dB below their peak, which must so be the speech's."""
        peak = float(lasting_peaks(self.samples.cpu(), round(FRAME_SECONDS * rate)).max())
        if not 0 < _CLICK_TIMES * peak < (self.samples - self.samples.median()).abs().max():
            return self
        return self._replace(samples=(self.samples - self.samples.median()).clamp(-peak, peak))

    def at_usual_level(self) -> "SpeechWindow":
        """Whisper's features follow the level, and it makes more errors on faint speech."""
        peak = float(self.samples.abs().max()) if len(self.samples) else 0.0
        gain = _USUAL_PEAK / peak if 0 < peak < _FAINT_PEAK else 1.0
        return self._replace(samples=gain * self.samples)
