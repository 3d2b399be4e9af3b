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
    for heading in ("WER %", *_COUNTS):
        table.add_column(heading, justify="right")
    for name, row in rows.items():
        rate = "-" if row["wer"] is None else f"{row['wer']:.2f}"
        table.add_row(Text(name), rate, *(str(row[key]) for key in _COUNTS.values()))
    return table
