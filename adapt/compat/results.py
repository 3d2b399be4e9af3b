"""Files results.json of the first release, whose enrolments have `frames` but no `seconds`."""

from typing import Any

_USUAL_SHIFT_MS = 10


def with_enrolment_seconds(content: dict[str, Any]) -> dict[str, Any]:
    extractor = content["config"].get("features", {}).get("extractor", {})
    frame_seconds = extractor.get("shift_ms", _USUAL_SHIFT_MS) / 1000
    for enrollment in content.get("enrollments", {}).values():
        if "seconds" not in enrollment:
            enrollment["seconds"] = enrollment["frames"] * frame_seconds
    return content
