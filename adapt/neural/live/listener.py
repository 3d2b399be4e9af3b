"""Hearing the last few seconds of a stream again and again, as more of it comes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from adapt.neural.audio.speech_window import SpeechWindow
from adapt.neural.audio.voice_activity import FRAME_SECONDS, SPEECH, frame_powers
from adapt.neural.core.network import Lead, Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.core.style import lacks_style
from adapt.neural.hearing import Hearing, Job, Pending
from adapt.neural.live.text import MOST_DELAY, LiveText
from adapt.neural.search.results import Guess, TimedWord, continuing, text_of
from adapt.neural.stream import SpeechStream, placed
from adapt.neural.wording.word_edits import closing_marks
from adapt.settings import Decoding

# A hypothesis begins with up to so many seconds of speech whose words are final. More help a
# network that reads those words, so it gets as many as let a hypothesis take `_WANTED_TIME`.
_LEAST_CONTEXT, _MOST_CONTEXT = 5.0, 14.0
_WANTED_TIME, _CONTEXT_STEP = 0.45, 0.5  # seconds
_TAIL = 0.3  # seconds behind the speech that must have been heard with it
_QUIET_FRAMES = 5
_MOST_LEADING_WORDS, _WORDS_A_MARK = 60, 25


class Listener:
    """`clean` is a frontend's. With a prior for everyone, the speaker's coefficients are those of
    all their speech so far.
    """

    def __init__(
        self, network: Network, job: Job, decoding: Decoding, clean: Callable[[Tensor], Tensor]
    ) -> None:
        self._network, self._job, self._hearing = network, job, Hearing(network, decoding)
        self._clean, self.text = clean, LiveText()
        self.stream = SpeechStream(network.rate, network.longest, finds_speech=decoding.guard)
        self.spoken_from: float | None = None  # in this turn
        self.spoken_until = self._heard_until = 0.0
        self._language: str | None = None  # of this turn
        self._context = _LEAST_CONTEXT
        self._turn_starts = 0  # among the final words
        self._sounds: Any = None  # the statistics of the speech that is no longer heard

    def hear(self, samples: Tensor, *, ends_turn: bool = False) -> bool:
        """More `samples` (samples,), at the network's rate. True if they gave a new hypothesis."""
        stream, text, rate = self.stream, self.text, self._network.rate
        whole, now = stream.feed(samples[None]), stream.seconds
        if spans := [
            x for window in (*whole, *stream.open_windows) if (x := _spoken(window, rate))
        ]:
            self.spoken_from = spans[0][0] if self.spoken_from is None else self.spoken_from
            self.spoken_until = max(self.spoken_until, spans[-1][1])
        has_news = bool(spans) and self._heard_until < min(now, self.spoken_until + _TAIL)
        if has_news:
            self._recognise([*whole, *stream.open_windows])
            self._heard_until = now
        else:
            text.hear_nothing_new()
        text.ripen(now, self.spoken_until, whole[-1].end(rate) if whole else 0.0)
        self._remember(whole)
        if ends_turn or not stream.open_windows:
            self._end_turn()
        elif (cut := self._cut_in(first := stream.open_windows[0])) is not None:
            self._remember(first.parts([cut], rate)[:1])
            stream.skip_until(first.time_of(cut))
        return has_news

    def pace(self, took: float) -> None:
        """The last hypothesis `took` so many seconds."""
        if self._network.reads_leads:
            context = self._context + math.copysign(_CONTEXT_STEP, _WANTED_TIME - took)
            self._context = min(max(context, _LEAST_CONTEXT), _MOST_CONTEXT)

    def _recognise(self, windows: Sequence[SpeechWindow]) -> None:
        windows = [window._replace(samples=self._clean(window.samples)) for window in windows]
        job = self._job._replace(speaker=self._speaker_in(windows))
        if self._language and len(self.text.words) > self._turn_starts:  # It is not asked again.
            job = job._replace(language=self._language, may_leave_language=False)
        asked = [Pending(self.stream, job, window, job.language) for window in windows]
        if self._network.reads_leads and job.language and not job.may_leave_language:
            asked[0].lead = self._lead_of(windows[0])
        heard = self._hearing(asked)
        words = list[TimedWord]()
        for pending in sorted(heard, key=lambda pending: pending.window.start):
            words += continuing(words, placed(pending.window, self._hearing.mended(pending).words))
            self._language = pending.guess.language or self._language
        begun = [window for window in windows if window.start <= self.text.final_until]
        self.text.hear(words, windows[0].start, (begun or windows[:1])[-1].time_within)

    def _lead_of(self, window: SpeechWindow) -> Lead:
        """The final words of this turn. The marks behind the last are left to the network."""
        words = self.text.words[self._turn_starts :][-_MOST_LEADING_WORDS:]
        if len(words) >= _WORDS_A_MARK and lacks_style(text_of(words[-_WORDS_A_MARK:])):
            return Lead()  # Whisper would go on without punctuation for ever.
        count = sum((word.start + word.end) / 2 < window.start for word in words)
        opening = text_of(words[count:])
        return Lead(text_of(words[:count]), opening.removesuffix(closing_marks(opening)))

    def _cut_in(self, window: SpeechWindow) -> float | None:
        """Where it is quietest, once the window has more final words than are needed."""
        text, rate = self.text, self._network.rate
        done = (
            text.final_until
            if text.pending
            else max(text.final_until, self.stream.seconds - MOST_DELAY)
        )
        frames = math.ceil(len(window.samples) / rate / FRAME_SECONDS)
        if (context := min(window.time_within(done), frames * FRAME_SECONDS)) <= self._context:
            return None
        first, stop = (
            round((context - x) / FRAME_SECONDS) for x in (self._context - 1, self._context / 2)
        )
        powers = frame_powers(window.samples[None], rate, frames)[0].numpy()
        return FRAME_SECONDS * (
            first + int(uniform_filter1d(powers, _QUIET_FRAMES)[first:stop].argmin())
        )

    def _end_turn(self) -> None:
        self.text.close()
        if words := tuple(self.text.words[self._turn_starts :]):
            self.stream.passages.append(Guess(text_of(words), 1.0, words, self._language))
        if self.stream.open_windows:
            self._remember(self.stream.open_windows)
            self.stream.skip_until(self.stream.seconds)
        self._turn_starts, self.spoken_from = len(self.text.words), None

    def _speaker_in(self, windows: Sequence[SpeechWindow]) -> Speaker:
        speaker = self._job.speaker
        if speaker.space is None or speaker.coefficients is not None:
            return speaker
        coefficients = speaker.space.heard_in([self._frames(windows[-1])], self._sounds)
        return Speaker(speaker.changes, speaker.space, coefficients)

    def _remember(self, windows: Sequence[SpeechWindow]) -> None:
        speaker = self._job.speaker
        for window in windows if speaker.space and speaker.coefficients is None else ():
            assert speaker.space is not None
            sounds = speaker.space.hear([self._frames(window)])
            self._sounds = sounds if self._sounds is None else self._sounds + sounds

    def _frames(self, window: SpeechWindow) -> Tensor:
        return self._network.frames(window.samples.to(self._network.device))


def _spoken(window: SpeechWindow, rate: int) -> tuple[float, float] | None:
    """When its speech begins and ends, in the recording."""
    if window.speech is None:
        return window.start, window.end(rate)
    if not len(frames := np.flatnonzero(window.speech > SPEECH)):
        return None
    first, last = (window.time_of(float(frame) * FRAME_SECONDS) for frame in frames[[0, -1]])
    return first, last + FRAME_SECONDS
