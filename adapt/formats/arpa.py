"""ARPA back-off language models of any order."""

import math
import re
from array import array
from collections import Counter
from pathlib import Path

import numpy as np

from adapt.errors import AdaptError, recoverable, report
from adapt.formats.text import Line, read_lines
from adapt.search.ngram import PADDING, NgramModel

_COUNT = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})")
_SECTION = re.compile(r"\\(\d{1,9})-grams:")


def read_arpa(path: Path) -> NgramModel:
    lines = read_lines(path)
    if not any(line.text == "\\data\\" for line in lines):
        raise AdaptError(f"{path}: no \\data\\ line, so not an ARPA language model")
    declared: dict[int, tuple[int, Line]] = {}
    numbers: dict[str, int] = {}
    words, orders, line_numbers = array("i"), array("i"), array("i")
    costs, backing_off, backoff_costs = array("d"), array("i"), array("d")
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
                if backoff and order < max(declared):
                    backoff_costs.append(_cost(line, backoff))
                    backing_off.append(len(costs))
                words.extend([numbers.setdefault(word, len(numbers)) for word in ngram])
                orders.append(order)
                costs.append(cost)
                line_numbers.append(line.number)
    else:
        raise AdaptError(f"{path}: no \\end\\ line; the file is cut short")
    for order, (expected, line) in declared.items():
        if found[order] != expected:
            report(line.error(f"declares {expected} {order}-grams, but {found[order]} follow"))
    rows = np.full((len(costs), max(orders, default=1)), PADDING, np.int32)
    rows[np.arange(rows.shape[1]) < np.array(orders)[:, None]] = words
    model = NgramModel.of_rows(
        tuple(numbers), rows, np.array(costs), np.array(backing_off), np.array(backoff_costs)
    )
    assert model.listed is not None
    nodes = model.listed[0]
    for row in np.delete(np.arange(len(nodes)), np.unique(nodes, return_index=True)[1]):
        (repeated,) = model.ngrams([nodes[row]])
        report(AdaptError.at(path, line_numbers[row], f"{' '.join(repeated)} is listed twice"))
    return model


def _entry(line: Line, order: int) -> tuple[list[str], float, str]:
    cost, *fields = line.fields
    if len(fields) not in (order, order + 1):
        raise line.error(f"expected a log probability, {order} words and maybe a back-off")
    return fields[:order], _cost(line, cost), "".join(fields[order:])


def _cost(line: Line, text: str) -> float:
    try:
        cost = -float(text) * math.log(10)
    except ValueError:
        cost = math.nan
    if not cost > -math.inf:
        raise line.error(f"{text} is not a log probability")
    return cost
