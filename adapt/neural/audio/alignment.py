"""When each word is said: a path through a network's attention, trimmed to where speech is."""

from collections.abc import Sequence

import numpy as np

from adapt.neural.audio.voice_activity import FRAME_SECONDS, SPEECH, runs_of
from adapt.neural.search.results import TimedWord

_LEAST_SECONDS = 0.02  # of a word


def first_frames(scores: np.ndarray) -> list[int]:
    """For each token, the frame at which the best path through `scores` (tokens, frames) enters it.

    The path gives each frame to one token, and the tokens follow each other, so its score is
    D[i, t] = scores[i, t] + max(D[i, t - 1], D[i - 1, t - 1]). A token may get no frame only if
    there are too few.
    """
    count, frames = scores.shape
    if count > frames:
        return [token * frames // count for token in range(count)]
    sums = np.concatenate([np.zeros((count, 1)), scores.cumsum(1, dtype=np.float64)], axis=1)
    # entering[i, t] + sums[i, u] is the score of a path on which token i has the frames t to u - 1.
    entering, ending = np.empty((count, frames)), np.where(np.arange(frames + 1), -np.inf, 0)
    for token in range(count):
        entering[token] = (ending - sums[token])[:-1]
        ending = np.append(-np.inf, np.maximum.accumulate(entering[token]) + sums[token, 1:])
    starts = [frames]
    for token in reversed(range(count)):
        starts.append(int(entering[token, : starts[-1]].argmax()))
    return starts[:0:-1]


def without_pauses(words: Sequence[TimedWord], speech: np.ndarray) -> list[TimedWord]:
    """A path gives each pause to a word. This leaves each word its longest stretch of `speech`."""
    stretches = np.array(runs_of(speech > SPEECH)).reshape(-1, 2) * FRAME_SECONDS

    def trimmed(word: TimedWord) -> TimedWord:
        inside = stretches.clip(word.start, word.end)
        lengths = inside[:, 1] - inside[:, 0]
        if not len(lengths) or lengths.max() < _LEAST_SECONDS:
            return word
        start, end = inside[lengths.argmax()].tolist()
        return word._replace(start=start, end=end)

    return list(map(trimmed, words))
