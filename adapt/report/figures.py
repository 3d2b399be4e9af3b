"""The report's figures, as SVG."""

import io
import textwrap
import warnings
from collections.abc import Callable, Collection, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from matplotlib.transforms import offset_copy

from adapt.report.comparison import Report, Row
from adapt.report.results import CLEAN
from adapt.report.tables import printable

HELPED, HARMED, NEUTRAL = "#0072b2", "#d55e00", "#777777"
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
_MARKERS, _DASHES = "os^Dv", ("-", ":", "-.")
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "adapt",
    "font.family": "sans-serif",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_POINTS_APART, _MOST_POINTS_APART = 4, 24  # of neighbouring curves, and of the outermost
_AMOUNTS = "enroll.utterances", "enroll.seconds"


def figures(report: Report) -> dict[str, str]:
    """By name, those that these results have something for."""
    drawn = {}
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser's own fonts draw the text.
        for draw in (enrolment, noise, speakers):
            if figure := draw(report.rows):
                figure.savefig(
                    out := io.StringIO(), format="svg", metadata={"Date": None, "Creator": None}
                )
                drawn[draw.__name__] = out.getvalue()
    return drawn


def enrolment(rows: Sequence[Row]) -> Figure | None:
    rows = [row for row in rows if row.result.enrolment_seconds]
    lines = _lines(rows, _AMOUNTS)
    if all(len(points) < 2 for points in lines.values()):
        return None
    unadapted = {row.unadapted_wer for row in rows}
    figure, axes = _curves(lines, lambda row: row.result.enrolment_seconds or 0)
    if len(unadapted) == 1 and (rate := unadapted.pop()) is not None:
        axes.axhline(rate, color=NEUTRAL, linestyle="--", linewidth=1)
        axes.annotate(
            "unadapted",
            (0.99, rate),
            xycoords=("axes fraction", "data"),
            ha="right",
            va="bottom",
            color=NEUTRAL,
        )
    axes.set(xscale="log", xlabel="seconds of speech to enrol on")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    return figure


def noise(rows: Sequence[Row]) -> Figure | None:
    levels = {row.result.settings.get("noise.snr") for row in rows}
    numbers = sorted((level for level in levels if isinstance(level, int | float)), reverse=True)
    if len(order := [CLEAN] * (CLEAN in levels) + numbers) < 2:
        return None
    rows = [row for row in rows if row.result.settings.get("noise.snr") in order]
    figure, axes = _curves(
        _lines(rows, ["noise.snr"]), lambda row: order.index(row.result.settings["noise.snr"])
    )
    axes.set_xticks(range(len(order)), list(map(str, order)))
    axes.set_xlabel("signal-to-noise ratio, dB")
    return figure


def speakers(rows: Sequence[Row]) -> Figure | None:
    if not (rows := [row for row in rows if row.change]):
        return None
    figure = Figure(figsize=(9, 0.9 + 0.36 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for place, row in enumerate(rows):
        gains = [before - after for _, before, after in row.speaker_rates()]
        for colour, marker, rates in (
            (HELPED, "o", [gain for gain in gains if gain >= 0]),
            (HARMED, "x", [gain for gain in gains if gain < 0]),
        ):
            heights = [place + 0.1 * (number % 5 - 2) for number in range(len(rates))]
            axes.plot(rates, heights, marker, color=colour, markersize=4, alpha=0.75)
        if row.change and row.change["interval"]:
            low, high = row.change["interval"]
            axes.hlines(place, -low, -high, "black", zorder=3)
            axes.plot(-row.change["difference"], place, "D", color="black", markersize=5)
    axes.axvline(0, color=NEUTRAL, linewidth=1)
    axes.set_yticks(range(len(rows)), [_short(row.label()) for row in rows])
    axes.set(
        ylim=(len(rows) - 0.5, -0.5),
        xlabel="fall in a speaker's WER, points; crosses were harmed\n"
        "diamonds: of all speakers, with its 95% interval",
    )
    return figure


def _lines(rows: Sequence[Row], along: Collection[str]) -> dict[str, list[Row]]:
    lines: dict[str, list[Row]] = {}
    for row in rows:
        lines.setdefault(row.label(without=along), []).append(row)
    return lines


def _curves(lines: dict[str, list[Row]], place: Callable[[Row], float]) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8, max(3.4, 0.32 * len(lines))), layout="constrained")
    axes = figure.subplots()
    apart = min(_POINTS_APART, _MOST_POINTS_APART / len(lines))
    for number, rows in enumerate(lines.values()):
        style: dict[str, Any] = {
            "color": _COLOURS[number % len(_COLOURS)],
            "marker": _MARKERS[number % len(_MARKERS)],
            "linestyle": _DASHES[number // len(_COLOURS) % len(_DASHES)],
        }
        (curve,) = axes.plot(
            *zip(*sorted((place(row), row.wer) for row in rows), strict=True), markersize=4, **style
        )
        spans = [(place(row), *row.interval) for row in rows if row.interval]
        places, lows, highs = np.reshape(spans, (-1, 3)).T
        bars = axes.vlines(places, lows, highs, style["color"], linewidth=1, alpha=0.6)
        # Each curve is moved a little sideways, or one interval would hide another.
        shift = apart * (number - (len(lines) - 1) / 2)
        for drawn in (curve, bars):
            drawn.set_transform(offset_copy(axes.transData, figure, shift, units="points"))
    figure.legend(axes.lines, list(map(_short, lines)), loc="outside right upper", frameon=False)
    axes.set_ylabel("word error rate, %, with its 95% interval")
    axes.grid(axis="y", color="#e5e5e5")
    return figure, axes


def _short(label: str) -> str:
    return textwrap.fill(printable(label), 52, max_lines=2, placeholder="...")
