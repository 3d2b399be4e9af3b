"""What was learnt of a speaker for one model. It can be made again from the speech that is kept."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

from torch import Tensor

from adapt.api.verdict import Verdict
from adapt.neural.core.changes import NO_CHANGES, Changes

_TUNED, _FOUNDATION = "learnt ", "foundation "  # before the names of their tensors
_COEFFICIENTS, _FOUNDATION_COEFFICIENTS = "coefficients", "foundation's coefficients"
_MOST_RANK = 24  # of a foundation that has been built on again and again


@dataclass(frozen=True)
class LearntRecording:
    """A recording that a profile was made from.

    Attributes:
        name: Its file's name, or its place in the list that it came in.
        digest: A hash of its samples, by which it is known if it comes again.
        seconds: How much of it was learnt from.
    """

    name: str
    digest: str
    seconds: float


@dataclass(frozen=True, eq=False)
class Weights:
    """The *foundation* is from speech that is no longer kept, and so cannot be learnt again."""

    tuned: Changes = NO_CHANGES  # from the kept speech, on top of the foundation
    foundation: Changes = NO_CHANGES
    coefficients: Tensor | None = None  # (J,), in a centred prior; the changes go on top of them
    foundation_coefficients: Tensor | None = None

    @classmethod
    def of_named(cls, tensors: dict[str, Tensor]) -> Self:
        def under(prefix: str) -> Changes:
            named = tensors.items()
            return Changes.of_named({n.removeprefix(prefix): x for n, x in named if prefix in n})

        coefficients = map(tensors.get, (_COEFFICIENTS, _FOUNDATION_COEFFICIENTS))
        return cls(under(_TUNED), under(_FOUNDATION), *coefficients)

    def named_tensors(self) -> dict[str, Tensor]:
        parts = {_TUNED: self.tuned, _FOUNDATION: self.foundation}
        named = {key + n: x for key, part in parts.items() for n, x in part.named_tensors().items()}
        coefficients = {
            _COEFFICIENTS: self.coefficients,
            _FOUNDATION_COEFFICIENTS: self.foundation_coefficients,
        }
        return named | {name: x for name, x in coefficients.items() if x is not None}

    def __bool__(self) -> bool:
        return bool(self.changes) or self.coefficients is not None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Weights) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def changes(self) -> Changes:
        return self.foundation.then(self.tuned)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for name, tensor in sorted(self.named_tensors().items()):
            digest.update(name.encode() + tensor.contiguous().numpy().tobytes())
        return digest.hexdigest()[:32]

    def foundation_alone(self) -> "Weights":
        return Weights(NO_CHANGES, self.foundation, *[self.foundation_coefficients] * 2)

    def on_foundation(self, earlier: "Weights") -> "Weights":
        """The same changes in all, with the foundation of the `earlier` weights under them."""
        factors = earlier.foundation.low_rank.items()
        undoing = Changes({layer: (down, -up) for layer, (down, up) in factors})
        coefficients = self.coefficients, earlier.foundation_coefficients
        return Weights(undoing.then(self.changes), earlier.foundation, *coefficients)

    def as_foundation(self) -> "Weights":
        is_piled = self.foundation and self.tuned
        whole = self.changes.of_rank(_MOST_RANK) if is_piled else self.changes
        return Weights(NO_CHANGES, whole, *[self.coefficients] * 2)


@dataclass(frozen=True)
class Learnt:
    """`Profile` describes the fields."""

    base: str
    base_id: str
    revision: str | None = None
    language: str | None = None
    is_language_named: bool | None = False  # by the user, and not detected; format 1 does not say
    method: str = "none"
    seconds: float = 0.0
    recordings: tuple[LearntRecording, ...] = ()
    verdict: Verdict = field(default_factory=Verdict)
    proposed_words: tuple[str, ...] = ()
    fallback: str | None = None
    notes: tuple[str, ...] = ()
    forgotten: tuple[str, ...] = ()  # the digests of the foundation's recordings
    weights: Weights = field(default_factory=Weights)

    @classmethod
    def of_plain(cls, described: dict[str, Any], weights: Weights) -> Self:
        named = {
            field.name: described[field.name] for field in fields(cls) if field.name != "weights"
        }
        named |= {name: tuple(named[name]) for name in ("proposed_words", "notes", "forgotten")}
        named["recordings"] = tuple(LearntRecording(**plain) for plain in named["recordings"])
        named["verdict"] = Verdict._of_plain(named["verdict"])
        return cls(**named, weights=weights)

    def forgetting(self, digests: set[str]) -> "Learnt":
        """Without all that came of the recordings with these `digests`. Notes may quote them."""
        if digests.isdisjoint(recording.digest for recording in self.recordings):
            return replace(self, notes=()) if digests else self
        blank = Learnt(
            self.base, self.base_id, self.revision, self.language, self.is_language_named
        )
        if not self.forgotten or digests.intersection(self.forgotten):
            return blank
        earlier = tuple(x for x in self.recordings if x.digest in self.forgotten)
        return replace(
            blank,
            method=self.method,
            seconds=sum(recording.seconds for recording in earlier),
            recordings=earlier,
            forgotten=self.forgotten,
            weights=self.weights.foundation_alone(),
        )

    def of_writing(self, digest: str) -> Self:
        """A test of other documents than those with this `digest` says nothing of them."""
        if self.verdict.writing is None or self.verdict.writing.documents == digest:
            return self
        return replace(self, verdict=replace(self.verdict, writing=None))

    def without_speech(self) -> Self:
        """With the same weights, and with no word of any transcript."""
        blank: dict[str, Any] = dict.fromkeys(("said", "before", "after"), "")
        sentences = tuple(replace(sentence, **blank) for sentence in self.verdict.sentences)
        return replace(
            self,
            verdict=replace(self.verdict, sentences=sentences),
            proposed_words=(),
            notes=(),
            forgotten=tuple(x.digest for x in self.recordings) if self.weights else (),
            weights=self.weights.as_foundation(),
        )
