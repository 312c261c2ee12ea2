"""Plots of a sweep."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

from trihybrid_torch.experiments.results.columns import objective_titles, shown_column, with_shown_gains
from trihybrid_torch.experiments.results.plots import (
    COLUMN_INCHES,
    LINES,
    MARKERS,
    MET,
    Look,
    draw_curves,
    legend_below,
)
from trihybrid_torch.experiments.results.statistics import Row
from trihybrid_torch.helpers.words import label

_MOST_PLOTS = 4
_MOST_PANEL_COLUMNS = 8
_SIZES = ("array.shape", "rf_chains", "power_dbm")


def sweep_figures(rows: Sequence[Row], varied: Sequence[str], look: Look) -> dict[str, Figure]:
    """One for each of the settings that vary. The first is the main one."""
    rows = with_shown_gains(rows)
    curves = look.curves(list(dict.fromkeys(row["method"] for row in rows)))
    drawn = [row for m in curves for row in rows if row["method"] == m and look.power_dbm in (None, row["power_dbm"])]
    powers = len({row["power_dbm"] for row in drawn})
    keys = list(varied[:_MOST_PLOTS])
    if not varied or (look.overlay and powers > 1):
        keys.insert(0, "power_dbm")
    figures = {}
    with look.drawing():
        for key in keys if drawn else ():
            name = "power" if key == "power_dbm" else "".join(char if char.isalnum() else "_" for char in key)
            figures[f"rate_vs_{name}"] = look.named(_against_setting(drawn, key, varied, look), key == keys[0])
        designs = [row for row in drawn if "consumed_mw" in row]
        if len({row["consumed_mw"] for row in designs}) > powers:
            figures["rate_vs_consumed_power"] = look.named(_against_consumption(designs, varied, look), False)
    return figures


def _against_setting(rows: Sequence[Row], key: str, swept: Sequence[str], look: Look) -> Figure:
    """Each power and each combination of the other swept settings has a column of panels or, overlaid, its curves."""
    others = [other for other in (*swept, "power_dbm") if other != key]
    apart = [other for other in others if look.overlay and len({label(row[other]) for row in rows}) > 1]
    groups: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        title = "\n".join(look.setting(other, row[other]) for other in others if other not in apart)
        groups[title].append(row | {"variant": ", ".join(look.setting(other, row[other]) for other in apart)})
    shown, column = list(groups.items())[:_MOST_PANEL_COLUMNS], shown_column(rows)
    mixed = ",\nin each run's objective" if len(objective_titles(rows)) > 1 else ""
    kinds = {
        column.key: (None, column.axis),
        "gain_over_best_fixed": ("gain_ci95", column.gain_axis(look.baseline) + mixed),
        "negative_gain_share": (None, "negative path gains"),
        "met_share": (None, MET),
    }
    values = [value for value in kinds if any(value in row for row in rows)]
    values = {"rate": [column.key], "gain": ["gain_over_best_fixed"], None: values}[look.panel]
    place, is_number = _places([label(row[key]) for row in rows], key.endswith("array.shape"))

    figure = Figure(figsize=(COLUMN_INCHES * max(1, 0.7 * len(shown)), 1.9 * len(values) + 0.5), layout="constrained")
    grid = figure.subplots(len(values), len(shown), squeeze=False, sharex=True, sharey="row")
    for (title, group), panels in zip(shown, grid.T, strict=True):
        for value, axes in zip(values, panels, strict=True):
            interval, quantity = kinds[value]
            draw_curves(axes, group, [place[label(row[key])] for row in group], value, interval, look, is_number)
            axes.set_ylabel(quantity)
            if value.endswith("_share"):
                axes.yaxis.set_major_formatter(PercentFormatter(1))
        _mark(panels[-1], place, look)
        panels[-1].set_xlabel(look.level_axis if key == "power_dbm" else look.label(key))
        panels[0].set_title(title)
    legend_below(figure, *grid[0])
    if len(shown) < len(groups):
        figure.suptitle(f"The first {len(shown)} of {len(groups)} combinations; results.csv has all")
    return figure


def _against_consumption(rows: Sequence[Row], swept: Sequence[str], look: Look) -> Figure:
    """All on one pair of axes. A curve joins the runs that differ only in their size or their power."""
    kinds = [key for key in ("method", *swept) if key not in _SIZES and len({label(row[key]) for row in rows}) > 1]
    choices, column = [list(dict.fromkeys(label(row[key]) for row in rows)) for key in kinds], shown_column(rows)
    curves: dict[tuple[str, ...], list[Row]] = defaultdict(list)
    for row in sorted(rows, key=lambda row: row["consumed_mw"]):
        curves[tuple(label(row[key]) for key in kinds)].append(row)
    figure = Figure(figsize=(1.5 * COLUMN_INCHES, 3.4), layout="constrained")
    axes = figure.subplots()
    for names in sorted(
        curves, key=lambda names: [among.index(name) for name, among in zip(names, choices, strict=True)]
    ):
        first, *others = [among.index(name) for name, among in zip(names, choices, strict=True)] or [0]
        style: dict[str, Any] = {
            "color": f"C{first % 10}",
            "linestyle": LINES[sum(others) % 4],
            "marker": MARKERS[first % 8],
        }
        points = [(row["consumed_mw"] / 1e3, row[column.key]) for row in curves[names]]
        texts = [
            look.title_of(text) if key == "method" else look.value(text) for key, text in zip(kinds, names, strict=True)
        ]
        name = ", ".join(texts) or look.title_of(rows[0]["method"])
        axes.plot(*zip(*points, strict=True), **style, markersize=4, fillstyle="none", label=f" {name}")
    axes.set(xscale="log", xlabel="consumed power (W)", ylabel=column.axis)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.grid(alpha=0.3)
    legend_below(figure, axes)
    return figure


def _places(texts: list[str], are_shapes: bool) -> tuple[dict[str, float], bool]:
    """Numbers stand at their value and array shapes at their antennas. Anything else is a category, at even steps."""
    distinct = list(dict.fromkeys(texts))
    try:
        at = [math.prod(map(int, re.findall(r"\d+", text))) if are_shapes else float(text) for text in distinct]
    except ValueError:
        at = []
    usable = len(set(at)) == len(distinct) and all(map(math.isfinite, at)) and "_" not in "".join(distinct)
    return dict(zip(distinct, at if usable else range(len(distinct)), strict=True)), usable


def _mark(axes: Axes, place: dict[str, float], look: Look) -> None:
    if 0 < 16 * min(place.values()) <= max(place.values()):
        axes.set_xscale("log")
        axes.set_xticks([], minor=True)
    marked = sorted(place, key=lambda text: place[text])[:: math.ceil(len(place) / 10)]
    at = axes.xaxis.get_transform().transform([place[text] for text in marked])
    room = 35 * min(at[1:] - at[:-1], default=1) / (at[-1] - at[0] or 1)  # in letters
    names = list(map(look.value, marked))
    slant = 60 if max(map(len, names)) > room else 0
    axes.set_xticks([place[text] for text in marked], names, parse_math=look.math, rotation=slant)
