"""Curves of the table against the power, a swept setting, or the consumed power."""

import math
import re
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from trihybrid_torch.experiments.results.plots import (
    COLUMN_INCHES,
    LINES,
    MARKERS,
    RED_RING,
    Look,
    axis_title,
    legend_below,
    mark_logarithmic,
)
from trihybrid_torch.experiments.results.table import swept_keys
from trihybrid_torch.helpers.words import label

POWER_KEY = "power_dbm="
_MOST_PLOTS = 4
_MOST_PANEL_COLUMNS = 8
_SIZES = ("array.shape=", "rf_chains=", POWER_KEY)
_SHARES = {"negative_gain_share": "negative path gains", "met_share": "drops that meet the limits"}


def curve_figures(table: pd.DataFrame, look: Look, only: Sequence[str] = ()) -> dict[str, Figure]:
    """One for each of the settings that vary, or else one against the power. The first is the main one."""
    keys = [key for key in only or swept_keys(table) if table[key].nunique() > 1][:_MOST_PLOTS]
    if keys and look.power_dbm is not None:
        table = table[table["power_dbm"] == look.power_dbm]
    table = look.drawn(table).assign(**{POWER_KEY: table["power_dbm"].map(label)})
    if table.empty:
        return {}
    if not keys or (look.overlay and table[POWER_KEY].nunique() > 1):
        keys.insert(0, POWER_KEY)
    figures = {}
    for key in keys:
        name = "power" if key == POWER_KEY else re.sub(r"\W", "_", key[:-1])
        figures[f"rate_vs_{name}"] = look.named(_against_setting(table, key, look), key == keys[0])
    if swept_keys(table) != [POWER_KEY] and table["consumed_mw"].nunique() > table[POWER_KEY].nunique():
        figures["rate_vs_consumed_power"] = look.named(_against_consumption(table.dropna(subset="consumed_mw"), look))
    return figures


def _against_setting(table: pd.DataFrame, key: str, look: Look) -> Figure:
    """Each power and each combination of the other swept settings has a column of panels or, overlaid, its curves."""
    others = [
        other for other in swept_keys(table) if other != key and (other == POWER_KEY or table[other].nunique() > 1)
    ]
    overlaid = [other for other in others if look.overlay and table[other].nunique() > 1]
    place, is_number = _places(table[key].unique(), key.endswith("array.shape="))
    table = table.assign(
        _x=table[key].map(place),
        _panel=look.settings(table, [other for other in others if other not in overlaid], "\n"),
        _variant=look.settings(table, overlaid, ", "),
    )
    if key == POWER_KEY:  # free patterns would squeeze the gains of the others together
        table["_gain"] = table["_gain"].where(table["negative_gain_share"].isna())
    applies = {
        "_value": True,
        "_gain": table["_gain"].fillna(0).any(),
        "negative_gain_share": key != POWER_KEY and table["negative_gain_share"].notna().any(),
        "met_share": (table["met_share"] < 1).any(),
    }
    columns = {"rate": ["_value"], "gain": ["_gain"], None: [name for name in applies if applies[name]]}[look.panel]
    groups = list(table.groupby("_panel", sort=False))
    shown = groups[:_MOST_PANEL_COLUMNS]

    figure = Figure(figsize=(COLUMN_INCHES * max(1, 0.7 * len(shown)), 1.8 * len(columns) + 0.6), layout="constrained")
    grid = figure.subplots(len(columns), len(shown), squeeze=False, sharex=True, sharey="row")
    for (title, group), panels in zip(shown, grid.T, strict=True):
        for column, axes in zip(columns, panels, strict=True):
            _draw_curves(axes, group.dropna(subset=column), column, look, is_number)
            axes.set_ylabel(textwrap.fill(_SHARES.get(column) or axis_title(table, column, look), 28))
            if column in _SHARES:
                axes.yaxis.set_major_formatter(PercentFormatter(1))
            if column == "_gain" and key == POWER_KEY and np.ptp(axes.get_ylim()) > 1 and look.title:
                _compress(axes)
        _mark(panels[-1], key, place, look)
        panels[-1].set_xlabel(look.level_axis if key == POWER_KEY else look.label(key[:-1]))
        panels[0].set_title(title)
    legend_below(figure, *grid[0], look=look)
    if len(shown) < len(groups):
        figure.suptitle(f"The first {len(shown)} of {len(groups)} combinations; results.csv has all")
    return figure


def _draw_curves(axes: Axes, table: pd.DataFrame, column: str, look: Look, is_joined: bool) -> None:
    """One for each method and variant. Gains have 95% intervals. Points that are not joined stand side by side."""
    curves = table.groupby(["method", "_variant"], sort=False)
    variants = list(table["_variant"].unique())
    for index, ((method, variant), points) in enumerate(curves):
        x, mean, half, predicted = points.sort_values("_x")[["_x", column, "_gain_ci95", "predicted_rate"]].T.to_numpy()
        style = look.style(method)
        if variant:
            turn = variants.index(variant)
            style.update(linestyle=LINES[turn % 4], marker=MARKERS[turn % 8], label=f"{style['label']}, {variant}")
            style.update(color=f"C{turn % 10}" if table["method"].nunique() == 1 else style["color"])
        if not is_joined:
            x = x + min(0.1, 0.6 / len(curves)) * (index - (len(curves) - 1) / 2)
            style.update(linestyle="", marker=style["marker"].strip("|") or "_")
        axes.plot(x, mean, **style)
        if column == "_gain" and is_joined and len(x) > 1:
            axes.fill_between(x, mean - half, mean + half, color=style["color"], alpha=0.15, linewidth=0)
        elif column == "_gain":
            axes.errorbar(x, mean, half, fmt="none", color=style["color"], capsize=2)
        elif (
            column == "_value" and is_joined and np.isfinite(predicted).any() and points["objective_name"].isna().all()
        ):
            style.update(linestyle=":", fillstyle="full", label=f"{style['label']}, predicted")
            axes.plot(x, predicted, **style)
    missed = table[table["met_share"] < 1]
    if len(missed) and is_joined and column != "met_share":
        axes.plot(missed["_x"], missed[column], "o", **RED_RING, label="some drops miss a limit")
    axes.grid(alpha=0.3)


def _against_consumption(table: pd.DataFrame, look: Look) -> Figure:
    """All on one pair of axes. A curve joins the runs that differ only in their size or their power."""
    varied = [key for key in ("method", *swept_keys(table)) if key not in _SIZES and table[key].nunique() > 1]
    keys = varied or ["method"]
    figure = Figure(figsize=(1.5 * COLUMN_INCHES, 3.4), layout="constrained")
    axes = figure.subplots()
    for values, curve in table.groupby(keys, sort=False):
        first, *others = (list(table[key].unique()).index(value) for key, value in zip(keys, values, strict=True))
        names = [
            look.title_of(one) if key == "method" else look.value(one) for key, one in zip(keys, values, strict=True)
        ]
        consumed_mw, value = curve.sort_values("consumed_mw")[["consumed_mw", "_value"]].T.to_numpy()
        form = f"C{first % 10}{LINES[sum(others) % 4]}{MARKERS[first % 8]}"
        axes.plot(consumed_mw / 1e3, value, form, markersize=4, fillstyle="none", label=f" {', '.join(names)}")
    axes.set(xscale="log", xlabel="consumed power (W)", ylabel=axis_title(table, "_value", look))
    mark_logarithmic(axes)
    axes.grid(alpha=0.3)
    legend_below(figure, axes)
    return figure


def _places(texts: Sequence[str], are_shapes: bool) -> tuple[dict[str, float], bool]:
    """Numbers stand at their value and array shapes at their antennas. Anything else is a category, at even steps."""
    try:
        at = [math.prod(map(int, re.findall(r"\d+", text))) if are_shapes else float(text) for text in texts]
    except ValueError:
        at = []
    is_number = len(set(at)) == len(texts) and all(map(math.isfinite, at)) and "_" not in "".join(texts)
    return dict(zip(texts, at if is_number else range(len(texts)), strict=True)), is_number


def _mark(axes: Axes, key: str, place: dict[str, float], look: Look) -> None:
    if 0 < 16 * min(place.values()) <= max(place.values()) and key != POWER_KEY:
        axes.set_xscale("log")
        axes.set_xticks([], minor=True)
    marked = sorted(place, key=lambda text: place[text])[:: math.ceil(len(place) / 10)]
    at = axes.xaxis.get_transform().transform([place[text] for text in marked])
    room = 35 * min(at[1:] - at[:-1], default=1) / (at[-1] - at[0] or 1)  # in letters
    names = list(map(look.value, marked))
    slant = 60 if max(map(len, names)) > room else 0
    axes.set_xticks([place[text] for text in marked], names, parse_math=look.math, rotation=slant)


def _compress(axes: Axes) -> None:
    """Only the title tells of this scale."""
    axes.set_title("Gains with 95% intervals, on a compressed scale")
    axes.set_yscale("asinh", linear_width=0.3)
    axes.minorticks_off()
    axes.yaxis.set_major_formatter("{x:g}")
    low, high = axes.get_ylim()
    sizes = (0, 0.2, 0.5, 1, 2, 4, 10, 20, 50)
    axes.set_yticks([tick for size in sizes for tick in {size, -size} if low <= tick <= high])
