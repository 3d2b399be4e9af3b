"""Checking a user's recordings before anything is learnt from them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, warn_of_failures
from adapt.features.activity import speech_seconds
from adapt.kernels.core.threads import parallel_map
from adapt.recipes.recognition.recogniser import FitScale

Key = TypeVar("Key")
MISFIT = "its transcript does not fit its audio"
_OVERRIDE = "If that is a false alarm, verify=false skips this check"


def with_speech(utterances: Sequence[Utterance]) -> list[Utterance]:
    """The others are named. Audio that cannot be read stays, to be named with its cause."""

    def is_silent(utterance: Utterance) -> bool:
        with suppress(AdaptError):
            return not speech_seconds(*utterance.load())
        return False

    silent = dict(zip(utterances, parallel_map(is_silent, utterances), strict=True))
    warn_of_failures("Left out", {u.id: "it holds no speech" for u in utterances if silent[u]})
    if all(silent.values()):
        raise AdaptError(
            f"no speech was found in the recordings, so nothing is written. {_OVERRIDE}"
        )
    return [utterance for utterance in utterances if not silent[utterance]]


def misfits(fits: Mapping[Key, float], scale: FitScale) -> list[Key]:
    """Among one speaker's utterances. The better a model knows them, the more is asked of each."""
    if not fits:
        return []
    median, better = np.quantile(list(fits.values()), [0.5, 0.75])
    in_doubt = median < scale.usual and better < (scale.usual + scale.clear) / 2
    least = scale.clear if in_doubt else max(scale.least, scale.share * better)
    return [key for key, fit in fits.items() if not fit >= least]


def require_most_to_fit(unfit: int, transcribed: int) -> None:
    if 2 * unfit > transcribed:
        raise AdaptError(
            f"{unfit} of the {transcribed} transcripts do not fit their audio, so nothing is "
            f"written. Is each with its own recording, and in the model's language? {_OVERRIDE}"
        )
