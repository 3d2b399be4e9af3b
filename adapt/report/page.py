"""The report as one HTML page, which loads nothing and runs nothing."""

import base64
from collections.abc import Iterable, Mapping
from html import escape

from adapt.report import tables
from adapt.report.comparison import Report, Row, text
from adapt.report.figures import HARMED, HELPED
from adapt.report.utterances import Change, Word, changes

_TITLES = {
    "enrolment": "Against enrolment time",
    "noise": "In noise",
    "speakers": "Gain for each speaker",
}
_MARKS = {"right": "{}", "wrong": "<mark>{}</mark>", "missing": "<del>{}</del>"}
_MOST_UTTERANCES = 200  # of each kind
_SHARED = "data.name", "data.test", "model.name", "adapt.name", "enroll.name"
_HEAD = f"""<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Word error rates</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem;
 color: #222; background: #fff }}
h2 {{ margin-top: 2rem }}
p {{ color: #555 }}
div {{ overflow-x: auto }}
img {{ max-width: 100% }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .25rem .5rem; border-bottom: 1px solid #e5e5e5; text-align: left }}
th {{ border-color: #222 }}
.number {{ text-align: right; white-space: nowrap }}
.helped .change {{ color: {HELPED}; font-weight: 600 }}
.harmed .change {{ color: {HARMED}; font-weight: 600 }}
mark {{ background: #ffe08a }}
del {{ color: #777 }}
dl {{ display: grid; grid-template-columns: 4rem 1fr; margin: 0 }}
dt {{ color: #777 }}
dd {{ margin: 0 }}
summary {{ cursor: pointer; padding: .15rem 0 }}
</style>
<h1>Word error rates</h1>"""


def page(report: Report, figures: Mapping[str, str], chosen: Row | None = None) -> str:
    """It ends with the utterances of the `chosen` row."""
    first = report.rows[0].result.settings
    shared = (
        f"{key.removesuffix('.name')}={text(first[key])}"
        for key in _SHARED
        if key in first and key not in report.keys
    )
    head = _line("th", tables.headings(report), measures := tables.measures(report))
    body = (
        _line(
            "td",
            tables.setting_cells(row),
            tables.measure_cells(report, row),
            _verdict(row),
            measures.index(tables.CHANGE),
        )
        for row in report.rows
    )
    parts = [
        _HEAD,
        f"<p>{_text(', '.join(shared))}</p>",
        f"<div><table>{head}{''.join(body)}</table></div>",
        f"<p>{_text(tables.caption(report))} Colour marks p under {tables.SIGNIFICANT}.</p>",
    ]
    for name, svg in figures.items():
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
        parts.append(f'<h2>{_TITLES[name]}</h2><img alt="{_TITLES[name]}" src="{source}">')
    parts += [_speakers(row) for row in report.rows if row.change]
    parts += _utterances(chosen) if chosen else []
    return "\n".join([*parts, "</html>\n"])


def _utterances(row: Row) -> list[str]:
    found = sorted(changes(row), key=lambda change: -abs(change.errors_added))
    worse = [change for change in found if change.errors_added > 0]
    better = [change for change in found if change.errors_added < 0]
    parts = [
        f"<h2>Utterances: {_text(row.label())}</h2>",
        f"<p>Of {len(found)} utterances, {len(better)} got better and {len(worse)} got worse. "
        "The words are as they were scored: a <mark>wrong or extra word</mark> is highlighted, "
        "and a <del>missing word</del> is struck out.</p>",
    ]
    head = _line("th", ["utterance", "errors", "words"], [])
    for title, group in (("Worse", worse), ("Better", better)):
        if shown := group[:_MOST_UTTERANCES]:
            count = f"the {len(shown)} largest changes" if len(shown) < len(group) else len(group)
            table = f"<div><table>{head}{''.join(map(_change, shown))}</table></div>"
            parts.append(f"<details open><summary>{title}: {count}</summary>{table}</details>")
    return parts


def _change(change: Change) -> str:
    def words(hypothesis: Iterable[Word]) -> str:
        return " ".join(_MARKS[word.kind].format(_text(word.text)) for word in hypothesis)

    kind = "harmed" if change.errors_added > 0 else "helped"
    return (
        f'<tr class="{kind}"><td>{_text(change.utterance)}</td>'
        f'<td class="change">{change.errors_added:+d}</td><td><dl>'
        f"<dt>said</dt><dd>{_text(change.reference)}</dd>"
        f"<dt>before</dt><dd>{words(change.before)}</dd>"
        f"<dt>after</dt><dd>{words(change.after)}</dd></dl></td></tr>\n"
    )


def _speakers(row: Row) -> str:
    lines = [_line("th", ["speaker"], ["before", "after", "change", ""])]
    for name, before, after in row.speaker_rates():
        kind = "harmed" if after > before else ""
        lines.append(
            _line(
                "td",
                [name],
                [f"{before:.1f}", f"{after:.1f}", f"{after - before:+.1f}", kind],
                kind,
            )
        )
    summary = f"{_text(row.label())}: {row.harmed} of {len(lines) - 1} harmed"
    return f"<details><summary>{summary}</summary><table>{''.join(lines)}</table></details>"


def _verdict(row: Row) -> str:
    if not row.change or row.change["p"] >= tables.SIGNIFICANT:
        return ""
    return "helped" if row.change["difference"] < 0 else "harmed"


def _line(
    tag: str, words: Iterable[str], numbers: Iterable[str], kind: str = "", change: int = 2
) -> str:
    """The number in the place `change` takes the colour of the row's `kind`."""
    cells = [f"<{tag}>{_text(cell)}</{tag}>" for cell in words]
    for place, cell in enumerate(numbers):
        cells.append(f'<{tag} class="number{" change" * (place == change)}">{_text(cell)}</{tag}>')
    return f'<tr class="{kind}">{"".join(cells)}</tr>\n'


def _text(words: str) -> str:
    return escape(tables.printable(words))
