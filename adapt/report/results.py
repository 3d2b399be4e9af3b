"""Finding and reading the files that evaluations wrote."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adapt.compat.results import upgrade_results
from adapt.compat.sweep_cells import LATER_SETTINGS
from adapt.errors import AdaptError
from adapt.scoring.error_rates import RESULTS_VERSION

log = logging.getLogger(__name__)
CLEAN = "clean"
_FILE = "results.json"
# They say where and how a job ran, or are copied to a key that does count.
_IGNORED = "run", "out", "test", "trainer", "logger", "data.tuned", "adapt.enroll_rounds"


@dataclass(frozen=True, eq=False)
class Result:
    path: Path
    settings: dict[str, Any]  # by dotted key
    content: dict[str, Any]
    repeats: tuple["Result", ...] = ()  # If it is a mean over seeds, the result of each.

    @property
    def each_seed(self) -> tuple["Result", ...]:
        return self.repeats or (self,)

    @property
    def words_by_speaker(self) -> dict[str, int]:
        return {name: scores["words"] for name, scores in self.content["speakers"].items()}

    @property
    def commit(self) -> str:
        """As `git describe --dirty` would end. Empty if it was not recorded."""
        software = self.content.get("software") or {}
        commit = str(software.get("commit") or "")[:12]
        return commit + "-dirty" * bool(software.get("modified"))

    @property
    def enrolment_seconds(self) -> float | None:
        """Of speech, on average. None without adaptation."""
        seconds = [
            enrollment["seconds"] for enrollment in self.content.get("enrollments", {}).values()
        ]
        return sum(seconds) / len(seconds) if seconds else None


def read_results(paths: Sequence[Path]) -> list[Result]:
    """All below these folders. Of several with the same settings, the newest counts."""
    found: dict[str, Result] = {}
    for path in (file for given in paths for file in _files(given)):
        if (result := _read(path)).content["wer"] is None:
            log.warning("Left out, as it had no transcripts to score: %s", path)
            continue
        other = found.setdefault(key := json.dumps(result.settings, sort_keys=True), result)
        older, found[key] = sorted((other, result), key=lambda result: result.path.stat().st_mtime)
        if older.content["speakers"] != found[key].content["speakers"]:
            log.warning(
                "Left out, as %s is newer and has its settings: %s", found[key].path, older.path
            )
    if not found:
        raise AdaptError("there is no scored result to report")
    return list(found.values())


def _files(path: Path) -> list[Path]:
    if (
        files := [path]
        if path.is_file()
        else sorted(path.rglob(_FILE), key=lambda x: x.stat().st_mtime)
    ):
        return files
    raise AdaptError(
        f"{path} has no {_FILE} below it" if path.exists() else f"{path} does not exist"
    )


@contextmanager
def evaluations_file(path: Path) -> Iterator[Any]:
    """Its JSON. If that proves to have another shape inside, the error names the file."""
    try:
        yield json.loads(path.read_bytes())
    except json.JSONDecodeError as error:
        raise AdaptError.at(path, error.lineno, f"it is not JSON: {error.msg}") from None
    except (AttributeError, LookupError, TypeError, UnicodeError) as error:
        raise AdaptError(f"{path} is not what an evaluation writes ({error!r})") from None


def _read(path: Path) -> Result:
    with evaluations_file(path) as content:
        if content["format_version"] > RESULTS_VERSION:
            raise AdaptError(f"{path} is of a later release; upgrade adapt-asr")
        for scores in filter(None, (content, content.get("unadapted"))):
            for counts in (scores, *scores["speakers"].values()):
                if not isinstance(counts["errors"] + counts["words"], int) or (
                    counts["words"] and not counts["wer"] >= 0
                ):
                    raise TypeError("its counts are not numbers")
        upgrade_results(content)
        return Result(path, _settings(content["config"]), content)


def _settings(config: Mapping[str, Any]) -> dict[str, Any]:
    settings = dict(_flat(config, ""))
    for name, value in LATER_SETTINGS.items():  # An earlier release's results lack them.
        settings.setdefault(name, value)
    for group in ("noise", "train_noise"):
        added = settings.get(f"{group}.path") or settings.get(f"{group}.babble")
        if not added or settings.get(f"{group}.share") == 0:
            settings[f"{group}.snr"] = CLEAN
    if settings.get("enroll.rounds") == config.get("adapt", {}).get("enroll_rounds", 1):
        settings["enroll.rounds"] = "default"
    return settings


def _flat(node: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in node.items():
        if (key := prefix + name) in _IGNORED or name == "_target_":
            continue
        if isinstance(value, Mapping):
            yield from _flat(value, f"{key}.")
        else:
            yield key, json.dumps(value) if isinstance(value, list) else value
