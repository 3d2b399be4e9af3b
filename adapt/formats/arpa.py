"""ARPA back-off language models of any order."""

import math
import re
import sys
from collections import Counter
from pathlib import Path

from adapt.errors import AdaptError, recoverable, report
from adapt.formats.text import Line, read_lines
from adapt.search.ngram import Ngram, NgramModel

_COUNT = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})")
_SECTION = re.compile(r"\\(\d{1,9})-grams:")


def read_arpa(path: Path) -> NgramModel:
    lines = read_lines(path)
    if not any(line.text == "\\data\\" for line in lines):
        raise AdaptError(f"{path}: no \\data\\ line, so not an ARPA language model")
    declared: dict[int, tuple[int, Line]] = {}
    costs: dict[Ngram, float] = {}
    backoff_costs: dict[Ngram, float] = {}
    order, found = 0, Counter[int]()
    for line in lines:
        if line.text == "\\end\\":
            break
        if section := _SECTION.fullmatch(line.text):
            order = int(section[1])
            if order not in declared or order == 0:
                raise line.error(f"the header declares no {order}-grams")
        elif order == 0:
            if not (count := _COUNT.fullmatch(line.text)):
                raise line.error("expected `ngram N=COUNT` or `\\1-grams:`")
            declared[int(count[1])] = int(count[2]), line
        else:
            found[order] += 1
            with recoverable():
                ngram, cost, backoff = _entry(line, order)
                if ngram in costs:
                    raise line.error(f"{' '.join(ngram)} is listed twice")
                costs[ngram] = cost
                if backoff and order < max(declared):
                    backoff_costs[ngram] = _cost(line, backoff)
    else:
        raise AdaptError(f"{path}: no \\end\\ line; the file is cut short")
    for order, (expected, line) in declared.items():
        if found[order] != expected:
            report(line.error(f"declares {expected} {order}-grams, but {found[order]} follow"))
    return NgramModel(costs, backoff_costs)


def _entry(line: Line, order: int) -> tuple[Ngram, float, str]:
    cost, *fields = line.fields
    if len(fields) not in (order, order + 1):
        raise line.error(f"expected a log probability, {order} words and maybe a back-off")
    return tuple(map(sys.intern, fields[:order])), _cost(line, cost), "".join(fields[order:])


def _cost(line: Line, text: str) -> float:
    try:
        cost = -float(text) * math.log(10)
    except ValueError:
        cost = math.nan
    if not cost > -math.inf:
        raise line.error(f"{text} is not a log probability")
    return cost
