"""From recordings and their words to the clips that a network learns from."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from adapt.data.annotations import without_annotations
from adapt.errors import warn_of_failures
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
from adapt.neural.enrol.long_transcripts import cut, pieces_of
from adapt.words import letters_of, words_of

_TOO_LONG = "its transcript is too long for the model to write at once; cut it into sentences"


class TaughtSpan(NamedTuple):
    """A teacher's words for a part of a recording, between two times in seconds."""

    start: float
    end: float
    text: str


class Recording(NamedTuple):
    id: str
    samples: Tensor
    text: str  # empty if it has no transcript
    digest: str | None = None  # of the samples as they were given, if these are others
    language: str | None = None  # in which it was learnt before
    taught: tuple[TaughtSpan, ...] = ()


class ClipSpan(NamedTuple):
    """A clip, as a part of a recording."""

    recording: int
    start: int  # samples
    stop: int
    text: str
    confidence: float | None = None

    def clip(self, recordings: Sequence[Recording]) -> Clip:
        samples = recordings[self.recording].samples[self.start : self.stop]
        return Clip(samples, self.text, self.confidence)


def digest_of(samples: Tensor) -> str:
    return hashlib.sha256(samples.cpu().numpy().tobytes()).hexdigest()[:16]


def find_clips(network: Network, recordings: Sequence[Recording]) -> list[ClipSpan]:
    """Long recordings are cut, and transcripts put in the network's style. In the given order."""
    spans, causes = list[ClipSpan](), {}
    for index, (name, samples, typed, *_) in enumerate(recordings):
        if len(samples) and (text := without_annotations(typed)):
            pieces = cut(network, samples, text)
            spans += (ClipSpan(index, x.span.start, x.span.stop, x.text) for x in pieces)
            if lost := len(words_of(text)) - sum(len(words_of(piece.text)) for piece in pieces):
                causes[name] = f"{lost} words of its transcript could not be found in the audio"
        elif len(samples):
            causes[name] = "its transcript is empty"
    audio = [span.clip(recordings).samples for span in spans]
    styled = list(zip(spans, network.in_own_style(audio, [x.text for x in spans]), strict=True))
    for span in (span for span, text in styled if text is None):
        fits, name = network.vocabulary.has_room_for(span.text), recordings[span.recording].id
        causes[name] = (
            f"the model cannot write {_unwritable(network, span.text)!r}" if fits else _TOO_LONG
        )
    warn_of_failures("Left out", causes)
    return [span._replace(text=text) for span, text in styled if text is not None]


def unread_clips(network: Network, recordings: Sequence[Recording]) -> list[ClipSpan]:
    """For a method that reads no words. Long recordings are cut in their pauses."""

    def spans(samples: Tensor) -> list[slice]:
        is_long = len(samples) > network.longest * network.rate
        return pieces_of(network, samples) if is_long else [slice(0, len(samples))]

    heard = (
        (index, recording.samples)
        for index, recording in enumerate(recordings)
        if len(recording.samples)
    )
    return [
        ClipSpan(index, x.start, x.stop, "", 0.0)
        for index, samples in heard
        for x in spans(samples)
    ]


def _unwritable(network: Network, text: str) -> str:
    """The first word of it that the network cannot write, or else its beginning."""
    words = (word.strip() for word in words_of(text) if letters_of(word))
    return next((word for word in words if network.vocabulary.spelt(word) is None), text[:60])
