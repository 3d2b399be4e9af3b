"""Compare the results below some folders, by the settings that varied among them."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console

from adapt.formats.files import write_atomically

if TYPE_CHECKING:
    from adapt.report.comparison import Report

_WIDTH_OF_A_LOG = 200


def main() -> None:
    parser = argparse.ArgumentParser("adapt-report", description=__doc__)
    parser.add_argument("results", nargs="+", type=Path, help="folders, or files results.json")
    parser.add_argument(
        "--baseline",
        action="append",
        type=_setting,
        default=[],
        metavar="KEY=VALUE",
        help="such as adapt=cmllr; by default each result's own unadapted pass",
    )
    parser.add_argument("--out", type=Path, help="a folder for the HTML page, CSV, LaTeX and SVG")
    arguments = parser.parse_args()
    report = show(arguments.results, dict(arguments.baseline))
    if arguments.out:
        _write(report, arguments.out)
        print(f"Wrote {arguments.out / 'report.html'}, and beside it the tables and figures")


def show(paths: Sequence[Path], baseline: Mapping[str, str] | None = None) -> "Report":
    from adapt.report.comparison import Report
    from adapt.report.results import read_results
    from adapt.report.tables import terminal_table

    report = Report.of(read_results(paths), baseline or {})
    Console(width=None if Console().is_terminal else _WIDTH_OF_A_LOG).print(terminal_table(report))
    return report


def _write(report: "Report", out: Path) -> None:
    from adapt.report import tables
    from adapt.report.figures import figures
    from adapt.report.page import page

    drawn = figures(report)
    files = {
        "report.html": page(report, drawn),
        "report.tex": tables.latex_table(report),
        # The mark makes a spreadsheet read UTF-8.
        "report.csv": f"\ufeff{tables.results_csv(report)}",
        "speakers.csv": f"\ufeff{tables.speakers_csv(report)}",
    }
    for name, content in (files | {f"{name}.svg": svg for name, svg in drawn.items()}).items():
        write_atomically(out / name, content.encode())


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text}")
    return key, value
