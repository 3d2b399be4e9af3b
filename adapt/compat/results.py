"""Files results.json of the first release, with no normaliser and no `seconds` of enrolment."""

from typing import Any

_USUAL_SHIFT_MS = 10


def upgrade_results(content: dict[str, Any]) -> None:
    content["config"].setdefault("normaliser", None)
    extractor = content["config"].get("features", {}).get("extractor", {})
    frame_seconds = extractor.get("shift_ms", _USUAL_SHIFT_MS) / 1000
    for enrollment in content.get("enrollments", {}).values():
        if "seconds" not in enrollment:
            enrollment["seconds"] = enrollment["frames"] * frame_seconds
