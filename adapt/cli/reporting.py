"""Compare the results below some folders, by the settings that varied among them."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console

from adapt.errors import AdaptError, listing
from adapt.formats.files import write_atomically
from adapt.version import version

if TYPE_CHECKING:
    from adapt.report.comparison import Report, Row

_WIDTH_OF_A_LOG = 200


def main(given: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("adapt report", description=__doc__)
    parser.add_argument("--version", action="version", version=f"adapt {version()}")
    parser.add_argument("results", nargs="+", type=Path, help="folders, or files results.json")
    parser.add_argument(
        "--baseline",
        action="append",
        type=_setting,
        default=[],
        metavar="KEY=VALUE",
        help="such as adapt=cmllr; by default each result's own unadapted pass",
    )
    parser.add_argument(
        "--utterances",
        action="append",
        type=_setting,
        default=[],
        metavar="KEY=VALUE",
        help="the result whose utterances the page shows; of several, that with the lowest WER",
    )
    parser.add_argument(
        "--each-seed", action="store_true", help="a row for each seed, in place of their mean"
    )
    parser.add_argument("--out", type=Path, help="a folder for the HTML page, CSV, LaTeX and SVG")
    arguments = parser.parse_args(given)
    if arguments.utterances and not arguments.out:
        parser.error("--utterances chooses a part of the page, so it needs --out")
    report = show(arguments.results, baseline := dict(arguments.baseline), arguments.each_seed)
    if arguments.out:
        _write(report, _chosen(report, baseline, dict(arguments.utterances)), arguments.out)
        print(f"Wrote {arguments.out / 'report.html'}, and beside it the tables and figures")


def show(
    paths: Sequence[Path], baseline: Mapping[str, str] | None = None, each_seed: bool = False
) -> "Report":
    from adapt.report.comparison import Report
    from adapt.report.results import read_results
    from adapt.report.tables import terminal_table

    report = Report.of(read_results(paths), baseline or {}, each_seed=each_seed)
    Console(width=None if Console().is_terminal else _WIDTH_OF_A_LOG).print(terminal_table(report))
    return report


def _chosen(
    report: "Report", baseline: Mapping[str, str], settings: Mapping[str, str]
) -> "Row | None":
    from adapt.report.comparison import Report, has_settings
    from adapt.report.utterances import has_transcripts

    if report.joins_seeds:  # A mean has no utterances.
        report = Report.of(report.results, baseline, each_seed=True)
    if not (rows := [row for row in report.rows if has_settings(row.result, settings)]):
        raise AdaptError(
            f"no result has the settings of --utterances; these varied: {listing(report.keys)}"
        )
    best = min(filter(has_transcripts, rows), key=lambda row: row.wer, default=None)
    if settings and best is None:
        raise AdaptError(
            "the result that --utterances names needs a baseline, and transcripts.json beside its "
            "results.json; if that is missing, delete the result and evaluate again"
        )
    return best


def _write(report: "Report", chosen: "Row | None", out: Path) -> None:
    from adapt.report import tables
    from adapt.report.figures import figures
    from adapt.report.page import page

    drawn = figures(report)
    files = {
        "report.html": page(report, drawn, chosen),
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
