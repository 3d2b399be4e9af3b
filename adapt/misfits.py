"""Which of a speaker's transcripts do not belong to their audio, from how well each fits."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from adapt.errors import AdaptError

Key = TypeVar("Key")
MISFIT = "its transcript does not fit its audio"
OVERRIDE = "If that is a false alarm, verify=false skips this check"
NOTHING_SPOKEN = f"no speech was found in the recordings, so nothing is written. {OVERRIDE}"


class FitScale(NamedTuple):
    """What a recogniser's `fits` mean."""

    least: float  # Below this a transcript never fits.
    share: float  # Nor below this share of the fit of the speaker's better utterances.
    usual: float  # If their median is below this and few fit well, all are in doubt,
    clear: float  # and each must then reach this.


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
            f"written. Is each with its own recording, and in the model's language? {OVERRIDE}"
        )
