"""Which speech of a window is heard again, since the search looped or passed over it."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

from adapt.features.pauses import cut_at_pauses
from adapt.neural.audio.alignment import without_pauses
from adapt.neural.audio.speech_window import SpeechWindow
from adapt.neural.audio.voice_activity import FRAME_SECONDS, SPEECH
from adapt.neural.search.results import Guess
from adapt.words import letters_of

_LEAST_TO_SPLIT = 2.0  # seconds of a window whose search looped
# Seconds of speech behind the last word for which it is worth listening again. Less is enough
# after a pause, since it cannot then be the end of that word.
_LEAST_LEFT, _LEAST_AFTER_A_PAUSE, _PAUSE = 1.2, 0.25, 0.25
_SECONDS_A_WORD, _SECONDS_A_LETTER = 0.7, 0.06  # Speech beyond that is of other words.
_LEAST_PAUSE, _SHORTEST_PART, _CLEAR_PAUSE, _DETOUR = 0.06, 0.5, 0.6, 3.0
_WORDS_ADRIFT = 3  # So many may be timed into the wrong part.
_SURE_SPEECH, _SURE_WORDS = 0.9, 0.45


def parts_of_a_loop(window: SpeechWindow, guess: Guess, rate: int) -> list[SpeechWindow]:
    """Someone who really repeats themselves cannot be told from a loop.

    In smaller parts, each has few enough turns.
    """
    is_long = len(window.samples) / rate >= _LEAST_TO_SPLIT
    return _halves(window, rate) if is_long and not guess.finished else []


def parts_around_a_gap(window: SpeechWindow, guess: Guess, rate: int) -> list[SpeechWindow]:
    """The window in up to three parts, of which one is speech that its words do not account for.

    The words' times cover all of it, so such speech lies before the first, or makes one too long.
    """
    if window.speech is None or not (guess.finished and guess.words):
        return []
    spoken, words = window.speech > SPEECH, guess.words

    def unexplained(start: float, end: float, text: str) -> float:
        seconds = spoken[round(start / FRAME_SECONDS) : round(end / FRAME_SECONDS)].sum()
        return seconds * FRAME_SECONDS - _SECONDS_A_WORD - _SECONDS_A_LETTER * len(letters_of(text))

    spans = [(0.0, words[0].start, "")]
    spans += [(x.start, after.start, x.text) for x, after in pairwise(words)]
    start, end, _ = worst = max(spans, key=lambda span: unexplained(*span))
    if unexplained(*worst) > max(_LEAST_TO_SPLIT, window.speech_seconds() / 2):
        return _halves(window, rate)  # With so few words, their times say nothing.
    latest = len(window.samples) / rate - _SHORTEST_PART
    pauses = {(a + b) / 2: b - a for a, b in window.pauses(_LEAST_PAUSE)} | dict(window.skips)
    times = [time for time in pauses if _SHORTEST_PART < time < latest]
    if unexplained(*worst) <= 0 or not times:
        return []

    def pause_near(edge: float) -> float:
        """The words beside a gap are drawn into it, so a long pause is worth a detour."""
        return min(times, key=lambda x: abs(x - edge) - _DETOUR * min(pauses[x], _CLEAR_PAUSE))

    return window.parts([pause_near(edge) for edge in (start, end) if edge], rate)


def has_gained(parts: Sequence[tuple[SpeechWindow, Guess]], whole: Guess, rate: int) -> bool:
    """Otherwise the speaker only drew a word out, and is better heard whole.

    One part may stop short of its end, which is then heard again, while another gains.
    """
    edges = [0.0, *accumulate(len(window.samples) / rate for window, _ in parts)]
    gains = [
        len(guess.words) - sum(start <= word.start < end for word in whole.words)
        for (_, guess), (start, end) in zip(parts, pairwise(edges), strict=True)
    ]
    return sum(gains) > 1 or max(gains, default=0) > _WORDS_ADRIFT


def rest_of(window: SpeechWindow, guess: Guess, rate: int) -> list[SpeechWindow]:
    """The speech that its words stop short of, if there is any."""
    if not (guess.words and guess.finished) or window.speech is None:
        return []
    last = without_pauses(guess.words[-1:], window.speech)[0]
    rest = window.part(slice(round(last.end * rate), len(window.samples)), rate)
    has_more = rest.speech_seconds() >= _LEAST_LEFT
    if not has_more and (pauses := rest.pauses(_PAUSE)):
        rest = rest.part(slice(round(pauses[0][0] * rate), len(rest.samples)), rate)
        has_more = rest.speech_seconds() >= _LEAST_AFTER_A_PAUSE
    return [rest] if has_more and last.end else []


def is_credible(rest: SpeechWindow, guess: Guess) -> bool:
    """A breath, heard alone, gets a word or two that the network is not sure of."""
    assert rest.speech is not None
    if (rest.speech > _SURE_SPEECH).sum() * FRAME_SECONDS >= _LEAST_LEFT:
        return True
    confidences = [word.confidence for word in guess.words]
    return math.prod(confidences) >= _SURE_WORDS ** len(confidences)


def _halves(window: SpeechWindow, rate: int) -> list[SpeechWindow]:
    longest = 0.7 * len(window.samples) / rate
    return [window.part(span, rate) for span in cut_at_pauses(window.samples, rate, longest)]
