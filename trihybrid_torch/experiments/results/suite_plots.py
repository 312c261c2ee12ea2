"""The figures of the benchmark: one for all its tasks, and one for each."""

import re

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from trihybrid_torch.experiments.results.plots import COLUMN_INCHES, RED_RING, Look, legend_below
from trihybrid_torch.experiments.results.run_plots import side_by_side

_BAND = 0.7
"""The share of a task's line over which its methods are spread, so that equal scores do not hide each other."""


def suite_figures(table: pd.DataFrame, look: Look) -> dict[str, Figure]:
    """``scores``, and ``scores_<task>``. A task that has run with several settings has none of its own."""
    figures = {"scores": _shares_of_perfect(table, look)} if table["share_of_perfect"].notna().any() else {}
    for task, rows in table.groupby("task", sort=False):
        if rows["method"].is_unique and look.chosen(rows)["_value"].notna().any():
            figures["scores_" + re.sub(r"\W", "_", task)] = side_by_side(rows, look)
    return figures


def _shares_of_perfect(table: pd.DataFrame, look: Look) -> Figure:
    """A line for each task. A bar reaches the best known score, and a ring marks a missed deadline."""
    scored = table.dropna(subset="share_of_perfect")
    tasks = scored.groupby("task", sort=False).first()
    scored = look.chosen(scored.assign(_line=scored["task"].map(tasks.index.get_loc)))
    figure = Figure(figsize=(1.6 * COLUMN_INCHES, 1 + 0.3 * len(tasks)), layout="constrained")
    axes = figure.subplots()
    best_known = tasks["_best_known"] / tasks["_perfect"]
    axes.barh(range(len(tasks)), best_known, height=_BAND + 0.15, color="0.9")
    axes.plot([], [], color="0.9", linewidth=6, label="up to the best known score")

    methods = scored.groupby("method", sort=False)
    for index, (method, rows) in enumerate(methods):
        height = rows["_line"] + _BAND * ((index + 0.5) / len(methods) - 0.5)
        style = look.style(method)
        style.update(linestyle="")
        axes.plot(rows["share_of_perfect"], height, **style)
        if (is_late := rows["no_score"].notna()).any():
            axes.plot(rows["share_of_perfect"][is_late], height[is_late], "o", label="misses the deadline", **RED_RING)

    shares = pd.concat([scored["share_of_perfect"], best_known])
    axes.set(xlim=(shares.min() - 0.02, max(1, shares.max()) + 0.01), ylim=(len(tasks) - 0.5, -0.5))
    axes.set_xlabel("score, as a share of the best known with perfect knowledge")
    axes.set_yticks(range(len(tasks)), map(look.label, tasks.index))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="x", alpha=0.3)
    legend_below(figure, axes)
    return look.named(figure, is_main=True)
