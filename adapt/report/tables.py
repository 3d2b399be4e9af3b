"""The report's table for the terminal, as CSV and as LaTeX. Users' text stays text in each."""

import csv
import io
from collections.abc import Iterable

from rich.table import Table
from rich.text import Text

from adapt.report.comparison import Report, Row, text
from adapt.report.results import Result

CHANGE = "change"
_MEASURES = "unadapted", "WER %", "95% interval", CHANGE, "95% interval", "p", "harmed"
SIGNIFICANT = 0.05
_BUDGET = "enroll.seconds"
_CSV_MEASURES = (
    "wer wer_low wer_high errors words change change_low change_high p harmed speakers "
    "enrolment_seconds unadapted_wer seeds wer_deviation unadapted_deviation commit"
)
_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # After a line's end they would be arguments.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
}


def printable(words: str) -> str:
    return "".join(mark if mark.isprintable() else "\N{REPLACEMENT CHARACTER}" for mark in words)


def headings(report: Report) -> list[str]:
    return [printable(key.removesuffix(".name")) for key in report.keys]


def setting_cells(row: Row) -> list[str]:
    """A budget of speech stands with the seconds that were really used, where those differ."""
    cells = {key: printable(text(x)) for key, x in row.settings.items()}
    used = row.result.enrolment_seconds
    if (
        (budget := row.settings.get(_BUDGET))
        and used is not None
        and abs(used - budget) > 0.1 * budget
    ):
        cells[_BUDGET] += f" ({used:.3g} used)"
    return list(cells.values())


def measures(report: Report) -> list[str]:
    return [*["seeds"] * report.joins_seeds, *_MEASURES]


def measure_cells(report: Report, row: Row) -> list[str]:
    cells = [
        *[str(len(row.result.each_seed))] * report.joins_seeds,
        _rate(row.unadapted_wer, row.deviation(unadapted=True)),
        _rate(row.wer, row.deviation()),
        "{:.1f} to {:.1f}".format(*row.interval) if row.interval else "",
    ]
    if not (change := row.change):
        return [*cells, "", "", "", ""]
    interval = "{:+.1f} to {:+.1f}".format(*change["interval"]) if change["interval"] else ""
    p = "<0.001" if change["p"] < 0.001 else f"{change['p']:.3f}"
    harmed = f"{row.harmed} of {len(row.speaker_rates())}"
    return [*cells, f"{change['difference']:+.2f}", interval, p, harmed]


def _rate(mean: float | None, deviation: float | None) -> str:
    return " ± ".join(f"{number:.2f}" for number in (mean, deviation) if number is not None)


def commits(results: Iterable[Result]) -> list[str]:
    return list(dict.fromkeys(result.commit or "unknown" for result in results))


def caption(report: Report) -> str:
    synthetic = any(row.result.content.get("synthetic") for row in report.rows)
    sentences = [
        f"A change is against {report.baseline}. Intervals resample speakers; p is Wilcoxon's, by "
        "speaker; harmed speakers have more errors than before."
    ]
    if report.joins_seeds:
        sentences.append(
            "Rates are the mean ± the standard deviation over seeds; the other columns are of "
            "each speaker's mean."
        )
    if synthetic:
        sentences.append("The speech is synthetic.")
    if (found := commits(report.results)) != ["unknown"]:
        sentences.append(f"Commit{'s' * (len(found) > 1)}: {', '.join(found)}.")
    return printable(" ".join(sentences))


def terminal_table(report: Report) -> Table:
    table = Table(caption=Text(caption(report)), caption_justify="left", box=None, pad_edge=False)
    for heading in headings(report):
        table.add_column(Text(heading), overflow="fold")
    for heading in measures(report):
        table.add_column(heading, justify="right", overflow="fold")
    for row in report.rows:
        table.add_row(*map(Text, (*setting_cells(row), *measure_cells(report, row))))
    return table


def latex_table(report: Report) -> str:
    def line(cells: Iterable[str]) -> str:
        return (
            " & ".join("".join(_LATEX.get(mark, mark) for mark in cell) for cell in cells) + r" \\"
        )

    lines = [
        f"% Needs booktabs. {caption(report)}",
        rf"\begin{{tabular}}{{{'l' * len(report.keys)}{'r' * len(measures(report))}}}",
        *(r"\toprule", line([*headings(report), *measures(report)]), r"\midrule"),
        *(line([*setting_cells(row), *measure_cells(report, row)]) for row in report.rows),
        *(r"\bottomrule", r"\end{tabular}"),
    ]
    return "".join(f"{line}\n" for line in lines)


def results_csv(report: Report) -> str:
    rows: list[list[object]] = [[*report.keys, *_CSV_MEASURES.split()]]
    for row in report.rows:
        change, content = row.change or {}, row.result.content
        rate = row.wer, *(row.interval or (None, None)), content["errors"], content["words"]
        against = (
            change.get("difference"),
            *(change.get("interval") or (None, None)),
            change.get("p"),
        )
        rest = (
            row.harmed if change else None,
            len(content["speakers"]),
            row.result.enrolment_seconds,
            row.unadapted_wer,
            len(row.result.each_seed),
            row.deviation(),
            row.deviation(unadapted=True),
            " ".join(commits(row.result.each_seed)),
        )
        rows.append([*row.settings.values(), *rate, *against, *rest])
    return _csv(rows)


def speakers_csv(report: Report) -> str:
    rows: list[list[object]] = [[*report.keys, "speaker", "words", "wer", "baseline_wer"]]
    for row in report.rows:
        before = {name: rate for name, rate, _ in row.speaker_rates()}
        for name, scores in row.result.content["speakers"].items():
            rows.append(
                [*row.settings.values(), name, scores["words"], scores["wer"], before.get(name)]
            )
    return _csv(rows)


def _csv(rows: Iterable[Iterable[object]]) -> str:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return "'" * value.lstrip(" ").startswith(_FORMULA_STARTS) + printable(value)
        return round(value, 6) if isinstance(value, float) else value

    csv.writer(out := io.StringIO()).writerows(map(cell, row) for row in rows)
    return out.getvalue()
