"""Which of a speaker's transcripts do not belong to their audio, from how well each fits."""

from collections.abc import Mapping, Sequence
from statistics import median, median_low
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from adapt.errors import AdaptError

Key = TypeVar("Key")
MISFIT = "its transcript does not fit its audio"
_OVERRIDE = "If that is a false alarm, verify=false skips this check"


class UnusableSpeech(AdaptError):
    """Nothing can be learnt from a speaker's recordings, for this `cause`."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(f"{cause}, so nothing is written. {advice}" if advice else cause)
        self.cause = cause


class Fit(NamedTuple):
    """How well a transcript fits its audio. Both are near 1 for a true one of clear speech."""

    whole: float  # Near 0 for other words, whoever speaks.
    strict: float  # Low also if half is other words, but it depends on the voice.

    @classmethod
    def of_pieces(cls, fits: Sequence["Fit"]) -> "Fit":
        """That of a long recording."""
        return cls(median(fit.whole for fit in fits), median_low(fit.strict for fit in fits))


NO_FIT = Fit(0.0, 0.0)


class FitScale(NamedTuple):
    """What a recogniser's fits mean. The values are set for at most 1% false alarms on dev."""

    least: float  # Below this a whole fit never does.
    usual: float  # If their median is below this and few fit well, all are in doubt,
    clear: float  # and each must then reach this.
    share: float  # A strict fit must reach this share of the speaker's better ones,
    slack: float  # less this.


def misfits(fits: Mapping[Key, Fit], scale: FitScale) -> list[Key]:
    """Among one speaker's utterances. The better a model knows them, the more is asked of each."""
    if not fits:
        return []
    values = np.nan_to_num(np.array([*fits.values()]), nan=0.0, neginf=0.0)
    middle, better = (Fit(*quantile) for quantile in np.quantile(values, [0.5, 0.75], axis=0))
    in_doubt = middle.whole < scale.usual and better.whole < (scale.usual + scale.clear) / 2
    least = scale.clear if in_doubt else scale.least, scale.share * better.strict - scale.slack
    return [key for key, fit in zip(fits, values, strict=True) if (fit < least).any()]


def sums_of_halves(costs: np.ndarray) -> np.ndarray:
    """Of each run of half of the `costs` (..., N) in a row, for N of at least 1."""
    return sliding_window_view(costs, (costs.shape[-1] + 1) // 2, axis=-1).sum(-1)


def nothing_spoken() -> UnusableSpeech:
    return UnusableSpeech("no speech was found in the recordings", _OVERRIDE)


def require_most_to_fit(unfit: int, transcribed: int) -> None:
    if 2 * unfit > transcribed:
        raise UnusableSpeech(
            f"{unfit} of the {transcribed} transcripts do not fit their audio",
            f"Is each with its own recording, and in the model's language? {_OVERRIDE}",
        )
