"""The style of the figures, at a journal's column width and readable in grey, and saving them."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import LogLocator

from trihybrid_torch.experiments.results.known_methods import KNOWN, OTHERS, OWN_KIND, Shown
from trihybrid_torch.experiments.results.table import POWER, Level, level_of, unit_of
from trihybrid_torch.files.atomic import atomic
from trihybrid_torch.helpers.errors import InputError, require
from trihybrid_torch.helpers.words import printable, shortened

COLUMN_INCHES = 3.5
FOR_PRINT: Any = {"font.size": 7.5, "axes.titlesize": 7.5, "legend.fontsize": 7, "legend.frameon": False}
FOR_PRINT |= {"lines.linewidth": 1.1, "legend.handlelength": 3, "legend.columnspacing": 1, "text.parse_math": False}

_OWN_MARKERS, _OWN_LINES = "p<8", [(0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 1)), (0, (2, 2))]
_OWN_COLORS = "#d01c8b", "#17becf", "#66a61e", "#393b79", "#ff7f0e", "#006d6d", "#9467bd", "#8c564b", "#bcbd22"
LINES, MARKERS = ("-", "--", ":", "-."), "osD^v<>p"
_STORY = ("fixed_wmmse", "best_fixed", "site_fixed", "relaxed", "hard", "alternating", "soft", "learned", "bound")
_MOST_CURVES = 7
_MAY_REPEAT = {"site_fixed": "best_fixed", "learned": "soft", "bound": "soft"}
_SAME_VALUE = 1e-3
_COINCIDING = 0.003
"""Curves are nearer than this share of the axes, on average."""
_DASH = 2.2
UNBUILDABLE = "* cannot be built"
RED_RING: Any = {"color": "red", "markersize": 9, "markeredgewidth": 0.6, "fillstyle": "none"}
"""Around a marker whose method misses a limit or a deadline."""


@dataclass(frozen=True)
class Look:
    """What a report shows, and how. The options of ``trihybrid-report`` explain the fields.

    The last five come from ``for_table``.
    """

    methods: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    format: str = "png"
    power_dbm: float | None = None
    panel: str | None = None
    title: bool = True
    xlabel: str | None = None
    ylabel: str | None = None
    overlay: bool = False
    math: bool = False
    powers: Sequence[float] = ()
    digits: int = 3
    intervals: bool = True
    level: Level = POWER
    own_methods: Sequence[str] = ()
    unbuildable: Sequence[str] = ()
    titles: Mapping[str, str] = field(default_factory=dict)
    repeats: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(0 <= self.digits <= 12, f"--digits must be from 0 to 12, not {self.digits}")
        for text in filter(None, [*self.labels.values(), self.xlabel, self.ylabel] if self.math else []):
            try:
                MathTextParser("path").parse(text)
            except ValueError:
                raise InputError(f"--math: matplotlib cannot typeset {text!r}") from None

    def drawing(self) -> AbstractContextManager[None]:
        return matplotlib.rc_context(FOR_PRINT | {"text.parse_math": self.math})

    def for_table(self, table: pd.DataFrame) -> "Look":
        return replace(
            self,
            level=level_of(table),
            own_methods=[method for method in table["method"].unique() if method not in KNOWN],
            unbuildable=list(table["method"][~table["_is_buildable"]]),
            titles=table.set_index("method")["_title"].dropna().to_dict(),
            repeats={} if self.methods else _repeats(table),
        )

    @property
    def level_axis(self) -> str:
        return self.label("snr_db" if "snr_db" in self.labels else "power_dbm", self.level.axis)

    def named(self, figure: Figure, is_main: bool = False) -> Figure:
        """Take the titles off if that is asked for, and name the main figure's axes."""
        if not self.title:
            figure.suptitle("").set_visible(False)
            for axes in figure.axes:
                axes.set_title("")
        for axes in figure.axes:
            if is_main and self.xlabel is not None and axes.get_xlabel():
                axes.set_xlabel(printable(self.xlabel))
        if is_main and self.ylabel is not None:
            figure.axes[0].set_ylabel(printable(self.ylabel))
        return figure

    def curves(self, methods: Sequence[str]) -> list[str]:
        """Those asked for or, of many: the paper's, the baselines, our two projections, the bound and the user's."""
        if self.methods or len(methods) <= _MOST_CURVES:
            return [method for method in self.methods or methods if method in methods]
        stand_ins = {"relaxed_fast": "relaxed", "hard_refit": "hard", "search": "soft"}
        told = [m for m in methods if m in _STORY or m not in KNOWN or stand_ins.get(m, m) not in methods]
        return [method for method in told if self.repeats.get(method) not in methods]

    def chosen(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of the methods that were asked for, in that order, or else all."""
        return pd.concat([table[table["method"] == method] for method in self.methods] or [table])

    def drawn(self, table: pd.DataFrame) -> pd.DataFrame:
        return replace(self, methods=self.curves(table["method"].unique())).chosen(table)

    def label(self, name: str, otherwise: str | None = None) -> str:
        """For a method, a setting or a value. Only a label that was given can hold maths."""
        own = shortened(otherwise or name, 32, 12)
        text = printable(self.labels[name]) if name in self.labels else own.replace("$", r"\$" if self.math else "$")
        return f" {text}" if text.startswith("_") else text  # or the legend would leave it out

    def value(self, text: str) -> str:
        return self.label(text, shortened(text, 0, 21))  # a path differs at its end

    def setting(self, key: str, text: str) -> str:
        """A value that has a label speaks for itself."""
        if key == "power_dbm" and key not in self.labels:
            return self.level.of(float(text))
        return self.value(text) if text in self.labels else f"{self.label(key)}={self.value(text)}"

    def settings(self, table: pd.DataFrame, keys: Sequence[str], separator: str) -> list[str]:
        """Each row's values in these swept columns."""
        return [separator.join(self.setting(key[:-1], row[key]) for key in keys) for _, row in table.iterrows()]

    def title_of(self, method: str, separator: str = " ") -> str:
        """In words, with a mark if it cannot be built. Unless it is for a paper, its name in the tables follows."""
        title = self.label(method, self.titles.get(method)) + "*" * (method in self.unbuildable)
        is_named_twice = self.title and method in self.titles and method not in self.labels
        return f"{title}{separator}({printable(method)})" if is_named_twice else title

    def on_repeats(self, labels: Collection[str]) -> list[str]:
        """For a legend with these labels: which methods have no curve, since it would lie on one of those."""
        hidden = defaultdict(list)
        for method, shown in self.repeats.items():
            if self.title_of(shown) in labels and self.title_of(method) not in labels:
                hidden[shown].append(method)
        return [f"The curve of {shown} is also that of {' and '.join(others)}." for shown, others in hidden.items()]

    def style(self, method: str) -> dict[str, Any]:
        """The same in every figure of a report."""
        at = self.own_methods.index(method) if method in self.own_methods else 0
        own = Shown(OTHERS, method, _OWN_COLORS[at % 9], _OWN_MARKERS[at % 3], _OWN_LINES[at % 4])
        shown = KNOWN.get(method, own)
        line = {"color": shown.color, "marker": shown.marker, "linestyle": shown.linestyle}
        return {"label": self.title_of(method), **line, "markersize": 4.5, "fillstyle": "none"}


def _repeats(table: pd.DataFrame) -> dict[str, str]:
    """Of many methods, those whose values are the same as another's in every row, each with that other."""
    values = {method: rows["_value"].to_numpy() for method, rows in table.groupby("method")}
    pairs = [pair for pair in _MAY_REPEAT.items() if set(pair) <= values.keys() and len(values) > _MOST_CURVES]
    return {
        method: other
        for method, other in pairs
        if values[method].shape == values[other].shape and np.allclose(values[method], values[other], _SAME_VALUE)
    }


def save(figure: Figure, path: Path) -> None:
    """In the format of the path's ending. Fonts are embedded as TrueType, as publishers ask."""
    with atomic(path) as file, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=path.suffix[1:], dpi=max(130, 900 / figure.get_figwidth()))


def with_unit(quantity: str) -> str:
    return f"{quantity} ({unit_of(quantity)})" if unit_of(quantity) else quantity


def reference_title(table: pd.DataFrame, look: Look) -> str:
    """As it stands inside a sentence."""
    reference = table["_reference"].iloc[0]
    title = look.titles.get(reference) or KNOWN.get(reference, OWN_KIND).title
    return look.label(reference, title[:1].lower() + title[1:])


def axis_title(table: pd.DataFrame, column: str, look: Look) -> str:
    """Of ``_value`` or ``_gain``."""
    quantity = table["_quantity"].iloc[0]
    if column == "_value":
        return with_unit(quantity)
    mixed = ", in each run's objective" if table["_objective"].nunique() > 1 else ""
    return f"gain over {reference_title(table, look)}{with_unit(quantity).removeprefix(quantity)}{mixed}"


def mark_logarithmic(axes: Axes) -> None:
    """Plain numbers at 1, 2 and 5 of each decade of x."""
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")


def legend_below(figure: Figure, *panels: Axes, look: Look | None = None) -> None:
    """Add a legend of the panels' curves, and the height that it takes. With the look, it names repeated curves."""
    for axes in figure.axes:
        _interleave_coinciding(axes)
    lines = {str(line.get_label()): line for axes in panels for line in axes.lines}
    lines = {name: line for name, line in lines.items() if not name.startswith("_")}
    columns = max(1, min(len(lines), int(figure.get_figwidth() / (0.45 + 0.056 * max(map(len, lines), default=1)))))
    notes = [UNBUILDABLE] if any(re.search(r"\*($|,| \()", name) for name in lines) else []
    notes += look.on_repeats(lines) if look else []
    figure.set_figheight(figure.get_figheight() + 0.15 * (-(-len(lines) // columns) + len(notes[1:])))
    title = "\n".join(notes) or None
    figure.legend(handles=[*lines.values()], loc="outside lower center", ncols=columns, title=title, title_fontsize=7)


def _interleave_coinciding(axes: Axes) -> None:
    """Curves that would hide each other take turns along their common line, in dashes."""
    curves = [line for line in axes.lines if line.get_linestyle() != "None" and len(np.asarray(line.get_xdata())) > 1]
    size = np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1)
    while curves:
        points = np.asarray(curves[0].get_xydata())
        alike = [line for line in curves if np.shape(line.get_xydata()) == points.shape]
        same = [line for line in alike if (abs(line.get_xydata() - points).mean(0) < _COINCIDING * size).all()]
        for turn, line in enumerate(same if len(same) > 1 else ()):
            line.set(linewidth=1.4, linestyle=(_DASH * turn, (_DASH, _DASH * (len(same) - 1))))
        curves = [line for line in curves[1:] if line not in same]
