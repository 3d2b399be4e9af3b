"""From recordings and their words to the clips that a network learns from."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from adapt.api.long_transcripts import cut, pieces_of
from adapt.data.annotations import without_annotations
from adapt.errors import warn_of_failures
from adapt.misfits import NO_FIT, Fit
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import OWN_USE, Network
from adapt.words import letters_of, words_of

_TESTED_PIECES = 6
_TOO_LONG = "its transcript is too long for the model to write at once; cut it into sentences"


class Recording(NamedTuple):
    id: str
    samples: Tensor
    text: str
    confidence: float | None = None  # if the text is a guess
    digest: str | None = None  # of the samples as they were given, if these are others


class Place(NamedTuple):
    """A clip, as a part of a recording."""

    recording: int
    start: int  # samples
    stop: int
    text: str
    confidence: float | None

    def clip(self, recordings: Sequence[Recording]) -> Clip:
        samples = recordings[self.recording].samples[self.start : self.stop]
        return Clip(samples, self.text, self.confidence)


def find_clips(network: Network, recordings: Sequence[Recording]) -> list[Place]:
    """Long recordings are cut, and transcripts put in the network's style. In the given order."""
    places, causes = [], {}
    for index, (name, samples, typed, confidence, _) in enumerate(recordings):
        text = without_annotations(typed) if confidence is None else typed
        if len(samples) > network.longest * network.rate and confidence is not None:
            places += _guessed_pieces(network, index, samples)
        elif len(samples) and (text or confidence is not None):
            pieces = cut(network, samples, text)
            places += (Place(index, x.span.start, x.span.stop, x.text, confidence) for x in pieces)
            if lost := len(words_of(text)) - sum(len(words_of(piece.text)) for piece in pieces):
                causes[name] = f"{lost} words of its transcript could not be found in the audio"
        elif len(samples):
            causes[name] = "its transcript is empty"
    written = [place for place in places if place.confidence is None]
    audio = [recordings[own.recording].samples[own.start : own.stop] for own in written]
    styled = dict(zip(written, network.in_own_style(audio, [x.text for x in written]), strict=True))
    for place in (place for place, text in styled.items() if text is None):
        fits, name = network.has_room_for(place.text), recordings[place.recording].id
        causes[name] = (
            f"the model cannot write {_unwritable(network, place.text)!r}" if fits else _TOO_LONG
        )
    warn_of_failures("Left out", causes)
    texts = (styled.get(place, place.text) for place in places)
    return [
        x._replace(text=text) for x, text in zip(places, texts, strict=True) if text is not None
    ]


def unread_clips(network: Network, recordings: Sequence[Recording]) -> list[Place]:
    """For a method that reads no words. Long recordings are cut in their pauses."""

    def spans(samples: Tensor) -> list[slice]:
        is_long = len(samples) > network.longest * network.rate
        return pieces_of(network, samples) if is_long else [slice(0, len(samples))]

    heard = ((index, own.samples) for index, own in enumerate(recordings) if len(own.samples))
    return [Place(index, x.start, x.stop, "", 0.0) for index, own in heard for x in spans(own)]


def transcript_fit(network: Network, samples: Tensor, typed: str) -> Fit | None:
    """The network's `fit`. A long recording is cut, and a few of its pieces are tested."""
    if not (text := without_annotations(typed)):
        return None
    pieces = cut(network, samples, text)
    if 2 * sum(len(words_of(piece.text)) for piece in pieces) < len(words_of(text)):
        return NO_FIT
    tested = pieces[:: 1 + len(pieces) // _TESTED_PIECES]
    fits = [x for own in tested if (x := network.fit(samples[own.span], own.text)) is not None]
    return Fit.of_pieces(fits) if fits else None


def _unwritable(network: Network, text: str) -> str:
    """The first word of it that the network cannot write, or else its beginning."""
    words = (word.strip() for word in words_of(text) if letters_of(word))
    return next((word for word in words if network.spelt(word) is None), text[:60])


def _guessed_pieces(network: Network, index: int, samples: Tensor) -> list[Place]:
    """Each piece needs a confidence of its own."""
    spans = pieces_of(network, samples)
    guesses = network.transcribe([samples[span] for span in spans], OWN_USE)
    return [
        Place(index, x.start, x.stop, *guess[:2]) for x, guess in zip(spans, guesses, strict=True)
    ]
