"""Rows with named cells: CSV and TSV as spreadsheets save them, and JSON Lines."""

import csv
import json
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from adapt.errors import recoverable, report
from adapt.formats.text import Line, read_lines, read_raw_lines

_DELIMITERS = "\t,;|"
_OBJECT_OF_ROWS = re.compile(r'\{\s*("[^"]*"\s*:\s*\{|$)')
HEADER_WITHIN = 20  # lines; a title or a `sep=` line may stand above it


class Row(NamedTuple):
    line: Line
    cells: dict[str, Any]


def column_name(heading: str) -> str:
    return "_".join(re.split(r"[\s-]+", heading.strip().lower()))


def read_json_lines(path: Path) -> Iterator[Row]:
    for line in read_lines(path):
        with recoverable():
            try:
                cells = json.loads(line.text, strict=False)
                json.dumps(cells, ensure_ascii=False).encode()  # An escape may be half a character.
            except (ValueError, RecursionError) as error:
                raise line.error(f"expected a whole JSON object on each line ({error})") from None
            if not isinstance(cells, dict):
                raise line.error("expected one JSON object on each line")
            yield Row(line, cells)


def read_json(path: Path) -> Iterator[Row]:
    """JSON Lines, or SpeechBrain's one object that has a row for each id."""
    lines = read_lines(path)
    if not (first := next(lines, None)) or not _OBJECT_OF_ROWS.match(first.text):
        return read_json_lines(path)
    rest = list(lines)
    try:
        rows = json.loads("\n".join(line.text for line in [first, *rest]), strict=False)
        json.dumps(rows, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        return read_json_lines(path)
    if not all(isinstance(cells, dict) for cells in rows.values()) or rows.keys() & {
        "audio",
        "wav",
    }:
        return read_json_lines(path)
    places = {line.text.partition('":')[0][1:]: line for line in reversed(rest)}
    return (Row(places.get(key, first), {"id": key, **cells}) for key, cells in rows.items())


def read_delimited(path: Path, is_header: Callable[[list[str]], bool]) -> Iterator[Row] | None:
    """The rows below the header, which also shows the delimiter. None if there is no header."""
    lines = list(read_raw_lines(path))
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        for delimiter in sorted(_DELIMITERS, key=line.text.count, reverse=True):
            names = [column_name(cell.strip(' "')) for cell in line.text.split(delimiter)]
            if is_header(names):
                if twice := next((name for name in names if name and names.count(name) > 1), None):
                    raise line.error(f"two columns are named {twice}")
                return _rows(lines[index + 1 :], names, delimiter)
    return None


def _rows(lines: Sequence[Line], names: list[str], delimiter: str) -> Iterator[Row]:
    for line, cells in records(lines, delimiter, len(names)):
        if not "".join(cells).strip():
            continue
        padded = zip([*names, *[""] * len(cells)], cells, strict=False)
        named = {name: cell.strip() for name, cell in padded if name}
        last = max(index for index, name in enumerate(names) if name)
        if "".join(cells[last + 1 :]).strip():
            report(
                line.error(f"has more cells than the header; quote a cell that holds {delimiter!r}")
            )
        else:
            yield Row(line, dict.fromkeys(filter(None, names)) | named)


def records(lines: Sequence[Line], delimiter: str, width: int) -> Iterator[tuple[Line, list[str]]]:
    """Each record with its first line. A quoted cell may run over several lines."""
    done = 0
    while done < len(lines):
        first, rest = lines[done], (lines[n].text + "\n" for n in range(done, len(lines)))
        reader = csv.reader(
            rest, delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=True
        )
        whole_row = first.text.count(delimiter) >= width - 1
        try:
            cells = next(reader)
            # Two stray quotes must not join the rows between them into one cell.
            further = lines[done + 1 : done + reader.line_num]
            if whole_row and any(
                line.text.count(delimiter) >= max(1, width - 1) for line in further
            ):
                raise csv.Error("a quote opens here and closes in another row")
            done += reader.line_num
        except csv.Error as error:
            done += 1
            if delimiter != "\t" or not whole_row:
                report(first.error(f"{error}; write a quote inside a quoted cell twice"))
                continue
            cells = first.text.split(delimiter)  # Many TSV files know no quoting.
        yield first, cells
