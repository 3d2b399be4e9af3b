"""Whether an enrolment helped, from the errors and the loss on speech that it had not learnt."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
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
        errors_after: Likewise.
        loss_before: Minus the log-probability of the transcript, in nats.
        loss_after: Likewise.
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
class Verdict:
    """What an enrolment's own test found. `str()` of it says so in plain words, with advice.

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
    """

    outcome: Outcome = "too little to tell"
    evidence: Evidence = "none"
    words: int = 0
    errors_before: int = 0
    errors_after: int = 0
    interval: tuple[float, float] | None = None
    sentences: tuple[Sentence, ...] = ()

    def __str__(self) -> str:
        return f"{self._finding()} {self._conclusion()}".strip()

    def __repr__(self) -> str:
        return f"<Verdict: {self}>"

    def _finding(self) -> str:
        counts = f"{self.errors_before} errors before and {self.errors_after} after"
        counts, clips = f"{counts}, in {self.words} words", len(self.sentences)
        if self.interval:
            low, high = (f"{abs(x):.0%} {'fewer' if x > 0 else 'more'}" for x in self.interval)
            counts += f" (probably from {low} to {high} errors)"
        return {
            "held back": f"Held back from training, {clips} of the clips: {counts}.",
            "teacher": f"Against the teacher's words, on {clips} clips held back: {counts}.",
            "trained on": f"There is too little to hold any back. On speech it learnt: {counts}.",
            "guesses": "Without transcripts the gain cannot be measured. Adapting changed "
            f"{self.errors_after} of {self.words} words that the model had guessed.",
            "none": "Nothing was tested.",
        }[self.evidence]

    def _conclusion(self) -> str:
        if self.outcome == "worse":
            return (
                "Adapting did harm, so the model is kept as it was. Check that the transcripts "
                "say what was spoken."
            )
        if self.outcome == "better":
            return "The adapted model is better."
        if self.outcome == "no gain":
            return (
                "There is no gain worth having, and more of the same speech is unlikely to bring "
                "one. List the words that it misses, or use a larger model."
            )
        if self.evidence == "guesses":
            return "To find out, add transcripts, or name a larger model as the teacher."
        if self.evidence == "none":
            return ""
        return "That is too little to tell from chance: record some minutes more, in several takes."

    @classmethod
    def _of_plain(cls, content: Mapping[str, Any]) -> Self:
        known = {own.name: content[own.name] for own in fields(cls)}
        known["interval"] = known["interval"] and tuple(known["interval"])
        known["sentences"] = tuple(Sentence(**own) for own in known["sentences"])
        return cls(**known)


def proof_of(verdict: Verdict) -> dict[str, Any] | None:
    """For adapted.json, which may be passed on with a model, and so holds none of the sentences."""
    counts = {key: x for key, x in asdict(verdict).items() if key not in ("outcome", "sentences")}
    proof = counts | {"clips": len(verdict.sentences), "verdict": verdict.outcome}
    return None if verdict.evidence == "none" else proof


def verdict_of(
    sentences: Sequence[Sentence], units: Sequence[object], evidence: Evidence
) -> Verdict:
    """Sentences with the same one of the `units` are not independent, and count together.

    A profile is better if its errors fall by more than luck would explain, or if they likely fall
    and the loss surely does. A small rise counts as harm if the loss rose too, or if it is over a
    quarter of the words.
    """
    sums: dict[object, np.ndarray] = {}
    for unit, own in zip(units, sentences, strict=True):
        counts = own.errors_before, own.errors_after, own.loss_before, own.loss_after
        sums[unit] = sums.get(unit, 0) + np.array(counts)
    before, after, loss_before, loss_after = np.array([*sums.values()]).T
    words, rise = sum(own.words for own in sentences), int(after.sum() - before.sum())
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
    totals = int(before.sum()), int(after.sum())
    return Verdict(outcome, evidence, words, *totals, interval, tuple(sentences))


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
