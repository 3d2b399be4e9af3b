"""The folder of an adapted model of any kind, which a report marks as ours."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adapt.errors import AdaptError
from adapt.formats.files import write_atomically
from adapt.formats.networks.folders import REPORT
from adapt.formats.whole_folders import check_free


def check_destination(out: Path, source: Path) -> None:
    if out.resolve().is_relative_to(source.resolve()):
        raise AdaptError(f"out must lie outside {source}, which is never changed")
    check_free(out, REPORT, "an enrolment wrote")


def write_report(out: Path, report: Mapping[str, Any]) -> None:
    write_atomically(out / REPORT, f"{json.dumps(report, indent=2, ensure_ascii=False)}\n".encode())
