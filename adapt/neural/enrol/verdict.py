"""Whether an enrolment helped, from the errors and the loss on speech that it had not learnt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

import numpy as np

Outcome = Literal["better", "worse", "no gain", "too little to tell"]
Evidence = Literal["held back", "teacher", "trained on", "guesses", "none"]
_DRAWS = 4000
_LEAST_UNITS = 3  # recordings, to tell anything from
_ENOUGH_WORDS = 400  # With fewer, a profile has learnt too little to say that more will not help.
_SURE, _LIKELY = 0.05, 0.25  # chances that a fall so large comes about by luck
_CLEAR_FALL = 0.15  # of the loss
_WORTHWHILE = 0.1  # the share of the errors; if even that is out of reach, there is no gain
_MOST_CHANGED_GUESSES = 8
_HEADLINES = {
    "better": "The adapted model is better.",
    "worse": "Adapting did harm, so the model is kept as it was.",
    "no gain": "Adapting made little difference.",
    "too little to tell": "It is too early to tell whether adapting helped.",
}
_NEXT_STEPS = {
    "better": "Use it.",
    "worse": "Check that the transcripts say what was spoken.",
    "no gain": "More speech is unlikely to help: list the words it misses, or try a larger model.",
    "too little to tell": "To find out, record some minutes more, in several takes.",
}


@dataclass(frozen=True)
class Sentence:
    """A clip on which the profile was tested.

    Attributes:
        recording: The name of the recording that it is, or is a piece of.
        said: Its transcript.
        before: What the model wrote without the profile.
        after: What it wrote once it had learnt from the speaker's other speech.
        words: How many the transcript has, as they are scored.
        errors_before: Wrong, missing and extra words.
        errors_after: The same count with the profile.
        loss_before: Minus the log-probability of the transcript, in nats.
        loss_after: The same with the profile.
    """

    recording: str
    said: str
    before: str
    after: str
    words: int
    errors_before: int
    errors_after: int
    loss_before: float
    loss_after: float


@dataclass(frozen=True)
class WritingTest:
    """How a speaker's transcribed speech was heard with their documents, and without.

    Attributes:
        words: How many were tested.
        errors_before: Without the documents.
        errors_after: With them, at the `weight` or, if that is 0, at the least that was tried.
        weight: With which they count from now on: 1, 0.5 or 0.
        documents: A hash of those that were tested.
    """

    words: int
    errors_before: int
    errors_after: int
    weight: float
    documents: str = ""

    def __str__(self) -> str:
        counts = f"{self.errors_before} errors became {self.errors_after}, in {self.words} words"
        if not self.weight:
            return f"With the writing, {counts}, so it is not used."
        return f"With the writing{' at half its weight' * (self.weight < 1)}, {counts}."


@dataclass(frozen=True)
class Verdict:
    """What an enrolment's own test found. `str()` of it is the outcome, its reason and a next step.

    Attributes:
        outcome: "better", "worse", "no gain" or "too little to tell".
        evidence: What the errors are against: transcripts that were "held back", a "teacher"'s
            words, a transcript that was "trained on", the model's own "guesses", or "none". The
            last three can only show harm.
        words: How many were tested.
        errors_before: Without the profile.
        errors_after: With it, under the same search.
        interval: The 90% interval of the share of the errors that it removes, if there is one.
        sentences: The tested clips.
        writing: What the speaker's writing did, which is tested apart from their voice.
    """

    outcome: Outcome = "too little to tell"
    evidence: Evidence = "none"
    words: int = 0
    errors_before: int = 0
    errors_after: int = 0
    interval: tuple[float, float] | None = None
    sentences: tuple[Sentence, ...] = ()
    writing: WritingTest | None = None

    def __str__(self) -> str:
        of_writing = str(self.writing or "")
        if of_writing and self.evidence == "none":
            return of_writing
        return " ".join(filter(None, [self.headline, self.reason, self.next_step, of_writing]))

    def __repr__(self) -> str:
        return f"<Verdict: {self}>"

    @property
    def headline(self) -> str:
        """The outcome, in one sentence."""
        return "Nothing was tested." if self.evidence == "none" else _HEADLINES[self.outcome]

    @property
    def reason(self) -> str:
        """What was counted, and what follows from it."""
        if self.evidence == "none":
            return ""
        if self.evidence == "guesses":
            changed = (
                f"Adapting changed {self.errors_after} of {self.words} words that it had guessed."
            )
            return f"There were no transcripts to test it against. {changed}"
        where = {
            "held back": f"Held back from training, {len(self.sentences)} of the clips had",
            "teacher": f"Against the teacher's words, {len(self.sentences)} clips held back had",
            "trained on": "There was too little to hold any back. Speech that it had learnt had",
        }[self.evidence]
        counts = f"{self.errors_before} errors before and {self.errors_after} after"
        return f"{where} {counts}, in {self.words} words. {self._meaning()}".strip()

    @property
    def next_step(self) -> str:
        """The one thing to do now."""
        if self.evidence == "none":
            return ""
        if self.evidence == "guesses" and self.outcome != "worse":
            return "To find out, add transcripts, or name a larger model as the teacher."
        return _NEXT_STEPS[self.outcome]

    def _meaning(self) -> str:
        low, high = self.interval or (0.0, 0.0)
        if self.outcome == "better" and round(100 * low) > 0:
            return f"That is probably from {low:.0%} to {high:.0%} fewer."
        if self.outcome in ("better", "worse"):
            return ""
        if self.errors_after > self.errors_before + 1 and self.outcome != "no gain":
            return (
                "Chance could explain that rise, and the right words became likelier, so the "
                "adapted model is still used."
            )
        is_fair = self.evidence != "trained on" and self.errors_after != self.errors_before
        return "Chance could explain that difference." * is_fair

    @classmethod
    def _of_plain(cls, content: Mapping[str, Any]) -> Self:
        known = {x.name: content[x.name] for x in fields(cls) if x.name != "writing"}
        known["writing"] = (plain := content.get("writing")) and WritingTest(**plain)
        known["interval"] = known["interval"] and tuple(known["interval"])
        known["sentences"] = tuple(Sentence(**plain) for plain in known["sentences"])
        return cls(**known)


def verdict_of(
    sentences: Sequence[Sentence], units: Sequence[object], evidence: Evidence
) -> Verdict:
    """Sentences with the same one of the `units` are not independent, and count together.

    A profile is better if its errors fall by more than luck would explain, or if they likely fall
    and the loss surely does. A small rise counts as harm if the loss rose too, or if it is over a
    quarter of the words.
    """
    sums: dict[object, np.ndarray] = {}
    for unit, sentence in zip(units, sentences, strict=True):
        counts = (
            sentence.errors_before,
            sentence.errors_after,
            sentence.loss_before,
            sentence.loss_after,
        )
        sums[unit] = sums.get(unit, 0) + np.array(counts)
    before, after, loss_before, loss_after = np.array([*sums.values()]).T
    words, rise = sum(sentence.words for sentence in sentences), int(after.sum() - before.sum())
    is_fair = evidence in ("held back", "teacher") and len(sums) >= _LEAST_UNITS
    interval = _interval(before, after) if is_fair and before.sum() else None
    loss_rose = not loss_after.sum() <= loss_before.sum()
    outcome: Outcome = "too little to tell"
    if evidence == "guesses":  # Any change is an error here, so only a wholesale one counts.
        outcome = "worse" if rise > max(words / 2, _MOST_CHANGED_GUESSES) else outcome
    elif rise > 1 and (
        loss_rose or 4 * rise > words or (is_fair and _luck(after - before) < _SURE)
    ):
        outcome = "worse"
    elif is_fair and not loss_rose and _has_gained(before - after, loss_before, loss_after):
        outcome = "better"
    elif is_fair and words >= _ENOUGH_WORDS and (interval is None or interval[1] < _WORTHWHILE):
        outcome = "no gain"
    if interval and outcome not in ("better", "worse"):  # With few units, resampling is too sure.
        interval = min(interval[0], 0.0), max(interval[1], 0.0)
    totals = int(before.sum()), int(after.sum())
    return Verdict(outcome, evidence, words, *totals, interval, tuple(sentences))


def is_surely_a_fall(falls: Sequence[int]) -> bool:
    """Whether luck would hardly give the sum of these, each of which is of one clip's errors."""
    return _luck(np.array(falls)) < _SURE


def _has_gained(fewer_errors: np.ndarray, loss_before: np.ndarray, loss_after: np.ndarray) -> bool:
    fell = loss_after.sum() <= (1 - _CLEAR_FALL) * loss_before.sum()
    surely_fell = fell and _luck(loss_before - loss_after) < _SURE
    return _luck(fewer_errors) < (_LIKELY if surely_fell else _SURE)


def _luck(falls: np.ndarray) -> float:
    """The chance of so large a sum, were each one's sign random. A tie counts half."""
    sums = np.random.default_rng(0).choice([-1, 1], (_DRAWS, len(falls))) @ falls
    return float(np.mean(sums > falls.sum() + 1e-9) + np.mean(np.isclose(sums, falls.sum())) / 2)


def _interval(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    drawn = np.random.default_rng(0).integers(len(before), size=(_DRAWS, len(before)))
    shares = (before - after)[drawn].sum(1) / before[drawn].sum(1).clip(min=1)
    low, high = np.quantile(shares, [0.05, 0.95]).round(3).tolist()
    return low, high
