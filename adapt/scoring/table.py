"""The table that ends a run."""

from collections.abc import Mapping
from typing import Any

from rich.table import Table
from rich.text import Text

_COUNTS = {
    "errors": "errors",
    "words": "words",
    "sub": "substitutions",
    "del": "deletions",
    "ins": "insertions",
}


def results_table(title: str, rows: Mapping[str, Mapping[str, Any]]) -> Table:
    """One row for each named result of `score`. Names stay text: they are never read as markup."""
    table = Table("system", title=Text(title))
    for heading in ("WER %", "LER %", *_COUNTS):
        table.add_column(heading, justify="right")
    for name, row in rows.items():
        rates = ("-" if row[key] is None else f"{row[key]:.2f}" for key in ("wer", "ler"))
        table.add_row(Text(name), *rates, *(str(row[key]) for key in _COUNTS.values()))
    return table


def describe_difference(comparison: Mapping[str, Any]) -> str:
    """A line for the result of `compare`."""
    low, high = comparison["interval"]
    return (
        f"WER changes by {comparison['difference']:+.2f} (95%: {low:+.2f} to {high:+.2f}); "
        f"Wilcoxon by speaker p = {comparison['p']:.2g}"
    )
