"""The report, which is whole on the disk at every moment."""

import getpass
import platform
import re
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.gpu_report.findings import DIFFERS, Finding
from benchmarks.gpu_report.plan import Row, Setting

PROJECT = Path(__file__).resolve().parents[2]


@dataclass
class Outcome:
    state: str = "not reached"  # then running, and done, differs, failed or skipped
    remark: str = ""
    seconds: float | None = None
    findings: list[Finding] = field(default_factory=list)
    traceback: str = ""


class Page:
    def __init__(self, out: Path, rows: Sequence[Row], setting: Setting) -> None:
        self.out, self.machine = out, "# The machine has not answered"
        self.outcomes = {row.name: Outcome() for row in rows}
        self._private = _private_texts(setting)
        self.write()

    @property
    def has_faults(self) -> bool:
        return any(x.state in ("failed", "differs") for x in self.outcomes.values())

    def add(self, row: str, finding: Finding) -> None:
        self.outcomes[row].findings.append(finding)
        print(f"{row}: {', '.join(filter(None, finding))}", flush=True)
        self.write()

    def mark(self, row: str, state: str, remark: str = "", traceback: str = "") -> None:
        outcome = self.outcomes[row]
        differs = state == "done" and any(x.verdict == DIFFERS for x in outcome.findings)
        outcome.state = "differs" if differs else state
        outcome.remark, outcome.traceback = remark, traceback
        if remark:
            print(f"{row}: {state}: {remark}\n{traceback}".strip(), flush=True)
        self.write()

    def summary(self) -> str:
        counts = Counter(outcome.state for outcome in self.outcomes.values())
        return "Rows: " + ", ".join(f"{count} {state}" for state, count in counts.items()) + "."

    def write(self) -> None:
        lines = [
            self.machine,
            "",
            self.summary(),
            "",
            "| Row | Measure | Result | |",
            "|---" * 4 + "|",
        ]
        for name, outcome in self.outcomes.items():
            took = "" if outcome.seconds is None else f" in {outcome.seconds:.0f} s"
            rows = [(f"**{name}**", outcome.state + took, outcome.remark, "")]
            rows += [("", *finding) for finding in outcome.findings]
            lines += [f"| {' | '.join(map(_cell, row))} |" for row in rows]
        for name, outcome in self.outcomes.items():
            if outcome.traceback:
                lines += ["", f"## {name}", "", "````", outcome.traceback.strip(), "````"]
        text = "\n".join(lines) + "\n"
        for private, stand_in in self._private.items():
            text = re.sub(rf"(?<!\w){re.escape(private)}(?!\w)", stand_in, text)
        self.out.parent.mkdir(parents=True, exist_ok=True)
        (partial := self.out.with_name(f".{self.out.name}.partial")).write_text(text, "utf-8")
        partial.replace(self.out)


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _private_texts(setting: Setting) -> dict[str, str]:
    """With what stands in for each, the longest first. A traceback is full of them."""
    given = (setting.source or "", *(x.partition("=")[2] for x in setting.overrides))
    folders = {
        str(Path(x).expanduser().absolute()): "GIVEN" for x in given if x and Path(x).exists()
    }
    folders |= {entry: "LIBRARIES" for entry in sys.path if Path(entry).is_absolute()}
    folders |= {sys.prefix: "PYTHON", sys.base_prefix: "PYTHON", str(Path.home()): "HOME"}
    folders |= {str(PROJECT): "PROJECT", str(setting.scratch): "SCRATCH", platform.node(): "HOST"}
    with suppress(KeyError, OSError):
        folders |= {f"-of-{getpass.getuser()}": "-of-USER"}
    return {x: folders[x] for x in sorted(folders, key=len, reverse=True) if len(x) > 1}
