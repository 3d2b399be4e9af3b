"""Which settings varied among results, and how each result compares with its baseline."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from statistics import stdev
from typing import Any

from adapt.errors import AdaptError, listing
from adapt.report.results import Result
from adapt.report.seeds import is_seed, join_seeds
from adapt.scoring import compare, wer_interval

# In these, a choice brings many settings with it, and only the choice is shown.
_CHOSEN_WHOLE = "data", "features", "model", "adapt", "learn"
_FIRST = "data.name", "model.name", "adapt.name", "learn.criterion", "enroll.name", "noise.snr"
_ABSENT = ""


@dataclass(frozen=True, eq=False)
class Row:
    result: Result
    settings: dict[str, Any]  # those that varied
    interval: list[float] | None
    baseline: Mapping[str, Any] | None  # its scores
    change: dict[str, Any] | None  # what `compare` gives
    baseline_result: Result | None = None  # unless the baseline is its own unadapted pass

    @property
    def wer(self) -> float:
        return self.result.content["wer"]

    @property
    def unadapted_wer(self) -> float | None:
        return (self.result.content.get("unadapted") or {}).get("wer")

    def deviation(self, *, unadapted: bool = False) -> float | None:
        """The sample standard deviation of the WER over seeds, if there are several."""
        if not self.result.repeats or (unadapted and self.unadapted_wer is None):
            return None
        contents = (result.content for result in self.result.repeats)
        return stdev((x["unadapted"] if unadapted else x)["wer"] for x in contents)

    def label(self, without: Collection[str] = ()) -> str:
        shown = {key: x for key, x in self.settings.items() if key not in without and x != _ABSENT}
        words = (
            text(x) if key.endswith(".name") else f"{key}={text(x)}" for key, x in shown.items()
        )
        return ", ".join(words) or str(self.result.settings.get("adapt.name", "result"))

    def speaker_rates(self) -> list[tuple[str, float, float]]:
        """Each speaker's WER before and after, the most harmed first."""
        before, after = (self.baseline or {}).get("speakers", {}), self.result.content["speakers"]
        rates = [
            (name, scores["wer"], after[name]["wer"])
            for name, scores in before.items()
            if scores["words"]
        ]
        return sorted(rates, key=lambda row: row[1] - row[2])

    @property
    def harmed(self) -> int:
        return sum(after > before for _, before, after in self.speaker_rates())


@dataclass(frozen=True)
class Report:
    keys: list[str]
    rows: list[Row]
    baseline: str  # in words

    @property
    def joins_seeds(self) -> bool:
        return any(row.result.repeats for row in self.rows)

    @property
    def results(self) -> list[Result]:
        """As they were read."""
        return [result for row in self.rows for result in row.result.each_seed]

    @classmethod
    def of(
        cls, results: Sequence[Result], baseline: Mapping[str, str], *, each_seed: bool = False
    ) -> "Report":
        """Without `baseline` settings, each result is held against its own unadapted pass.

        Seeds share a row, unless `each_seed` is set or the baseline names one.
        """
        if not (each_seed or any(map(is_seed, baseline))):
            results = join_seeds(results)
        joined = any(result.repeats for result in results)
        keys = [key for key in varied(results) if not (joined and is_seed(key))]
        bases = [result for result in results if has_settings(result, baseline)]
        if not bases:
            raise AdaptError(
                f"no result has those baseline settings; these varied: {listing(keys)}"
            )
        rows = []
        base: Mapping[str, Any] | None
        for result in sorted(
            results, key=lambda result: [_rank(result, key, results) for key in keys]
        ):
            if baseline:
                other = _nearest(result, bases, keys)
                base = other.content if other else None
            else:
                other, base = None, _unadapted(result)
            change = compare(result.content, base) if base else None
            settings = {key: result.settings.get(key, _ABSENT) for key in keys}
            rows.append(
                Row(result, settings, wer_interval(result.content), base, change or None, other)
            )
        named = ", ".join(f"{key}={value}" for key, value in baseline.items())
        return cls(
            keys, rows, f"the closest result with {named}" if baseline else "its unadapted pass"
        )


def has_settings(result: Result, wanted: Mapping[str, str]) -> bool:
    """They are given as on a command line."""
    return all(text(result.settings.get(_full_key(k), _ABSENT)) == x for k, x in wanted.items())


def text(value: object) -> str:
    """As on a command line."""
    if isinstance(value, bool):
        return str(value).lower()
    return "null" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def varied(results: Sequence[Result]) -> list[str]:
    """A key is left out if it only follows from others of its group."""
    every = dict.fromkeys(key for result in results for key in result.settings)
    columns = {
        key: [text(result.settings.get(key, _ABSENT)) for result in results] for key in every
    }
    chosen: list[str] = []

    def kinds(keys: Sequence[str]) -> int:
        return max(1, len(set(zip(*(columns[key] for key in keys), strict=True))))

    for key in sorted(every, key=lambda key: (*(key != first for first in _FIRST), key.count("."))):
        group = key.partition(".")[0]
        follows = group in (*_CHOSEN_WHOLE, "noise", "train_noise") or _ABSENT in columns[key]
        before = [other for other in chosen if other.partition(".")[0] == group and follows]
        if group in _CHOSEN_WHOLE:  # Such as `latent_vectors`, which an experiment hands down.
            before += [other for other in chosen if "." not in other and key not in _FIRST]
        if kinds([*before, key]) > kinds(before):
            chosen.append(key)
    return chosen


def _full_key(key: str) -> str:
    return next((first for first in _FIRST[:-1] if first.startswith(f"{key}.")), key)


def _rank(result: Result, key: str, results: Sequence[Result]) -> tuple[bool, float]:
    """Words in the order in which they were run, then rising numbers."""
    if isinstance(value := result.settings.get(key), int | float):
        return True, -value if key.endswith(".snr") else value
    return False, [result.settings.get(key) for result in results].index(value)


def _unadapted(result: Result) -> Mapping[str, Any] | None:
    return result.content.get("unadapted") if result.content.get("enrollments") else None


def _nearest(result: Result, bases: Sequence[Result], keys: Sequence[str]) -> Result | None:
    """Of those on the same speech, the one that shares the most settings."""

    def speech(other: Result) -> object:
        noise = {key: x for key, x in other.settings.items() if key.startswith("noise.")}
        return other.words_by_speaker, noise

    def shared(other: Result) -> int:
        return sum(other.settings.get(key) == result.settings.get(key) for key in keys)

    if result in bases:
        return None
    return max((base for base in bases if speech(base) == speech(result)), key=shared, default=None)
