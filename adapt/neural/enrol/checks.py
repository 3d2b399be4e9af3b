"""Leaving out silence, and transcripts that do not belong to their audio."""

from collections.abc import Mapping, Sequence

from torch import Tensor

from adapt.data.annotations import without_annotations
from adapt.errors import warn_of_failures
from adapt.features.activity import speech_seconds
from adapt.misfits import MISFIT, NO_FIT, Fit, misfits, nothing_spoken, require_most_to_fit
from adapt.neural.core.network import Network
from adapt.neural.enrol.clips import Recording
from adapt.neural.enrol.long_transcripts import cut
from adapt.progress import advance
from adapt.words import words_of

_TESTED_PIECES = 6


def with_speech(recordings: Sequence[Recording], rate: int) -> list[Recording]:
    """The others are named. A silent one with a transcript counts as one that does not fit."""
    spoken = [recording for recording in recordings if speech_seconds(recording.samples, rate)]
    names = {recording.id for recording in spoken}
    warn_of_failures(
        "Left out", {x.id: "it holds no speech" for x in recordings if x.id not in names}
    )
    if recordings and not spoken:
        raise nothing_spoken()
    return spoken


def fitting(
    network: Network,
    recordings: Sequence[Recording],
    unspoken: int = 0,
    languages: Mapping[str, str | None] | None = None,
) -> list[Recording]:
    """Those without a transcript, and those whose transcript fits. The others are named.

    `unspoken` more transcripts were of silence. If most do not fit, that is an error. `languages`
    has each recording's own, by its name.
    """
    fits = {}
    for index, recording in enumerate(recordings):
        code = (languages or {}).get(recording.id, network.language)
        view = network if code == network.language else network.view(language=code)
        if (
            recording.text
            and (fit := transcript_fit(view, recording.samples, recording.text)) is not None
        ):
            fits[index] = fit
        advance((index + 1) / len(recordings))
    unfit = misfits(fits, network.defaults.fit_scale)
    warn_of_failures("Left out", {recordings[index].id: MISFIT for index in unfit})
    require_most_to_fit(len(unfit) + unspoken, len(fits) + unspoken)
    return [kept for index, kept in enumerate(recordings) if index not in unfit]


def transcript_fit(network: Network, samples: Tensor, typed: str) -> Fit | None:
    """The network's `fit`. A long recording is cut, and a few of its pieces are tested."""
    if not (text := without_annotations(typed)):
        return None
    pieces = cut(network, samples, text)
    if 2 * sum(len(words_of(piece.text)) for piece in pieces) < len(words_of(text)):
        return NO_FIT
    tested = pieces[:: 1 + len(pieces) // _TESTED_PIECES]
    fits = [
        x for piece in tested if (x := network.fit(samples[piece.span], piece.text)) is not None
    ]
    return Fit.of_pieces(fits) if fits else None
