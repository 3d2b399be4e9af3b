"""Results that differ only in their seeds, as one."""

import json
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from adapt.report.results import Result


def is_seed(key: str) -> bool:
    return key.rpartition(".")[2] == "seed"


def join_seeds(results: Sequence[Result]) -> list[Result]:
    """Results on other speakers or words stay apart, even if their settings agree."""
    groups: dict[str, list[Result]] = {}
    for result in results:
        settings = {key: x for key, x in result.settings.items() if not is_seed(key)}
        kind = json.dumps([settings, result.words_by_speaker], sort_keys=True)
        groups.setdefault(kind, []).append(result)
    return [_mean(group) if group[1:] else group[0] for group in groups.values()]


def _mean(repeats: Sequence[Result]) -> Result:
    """A seed that varied is given as all its values, such as `0,1,2`."""
    settings = dict(repeats[0].settings)
    for key in filter(is_seed, settings):
        if len(seeds := {str(result.settings.get(key)) for result in repeats}) > 1:
            settings[key] = ",".join(sorted(seeds))
    contents = [result.content for result in repeats]
    content = _mean_scores(contents) | {"synthetic": contents[0].get("synthetic")}
    if all(unadapted := [of_seed.get("unadapted", {}) for of_seed in contents]):
        content["unadapted"] = _mean_scores(unadapted)
    content["enrollments"] = {
        (number, name): enrollment
        for number, of_seed in enumerate(contents)
        for name, enrollment in of_seed.get("enrollments", {}).items()
    }
    return Result(repeats[0].path, settings, content, tuple(repeats))


def _mean_scores(scores: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    def mean_counts(counts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        errors, words = fmean(count["errors"] for count in counts), counts[0]["words"]
        return {"errors": errors, "words": words, "wer": 100 * errors / words if words else None}

    speakers = {
        name: mean_counts([of_seed["speakers"][name] for of_seed in scores])
        for name in scores[0]["speakers"]
    }
    return mean_counts(scores) | {"speakers": speakers}
