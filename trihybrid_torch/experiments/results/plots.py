"""The style of the figures, at a journal's column width and readable in grey, and saving them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from trihybrid_torch.experiments.results.columns import POWER, Level, level_of, misses_limits
from trihybrid_torch.experiments.results.known_methods import KNOWN, OTHERS, Shown
from trihybrid_torch.experiments.results.statistics import Row
from trihybrid_torch.files.atomic import atomic
from trihybrid_torch.helpers.errors import InputError, require
from trihybrid_torch.helpers.words import label, printable, shortened

MET = "share of drops that\nmeet the limits"

COLUMN_INCHES = 3.5
FOR_PRINT: Any = {"font.size": 7.5, "axes.titlesize": 7.5, "legend.fontsize": 7, "legend.frameon": False}
FOR_PRINT |= {"lines.linewidth": 1.1, "legend.handlelength": 3, "legend.columnspacing": 1, "text.parse_math": False}

_OWN_MARKERS, _OWN_LINES = "p<>h8", [(0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 1)), (0, (2, 2))]
_OWN_COLORS = "#d01c8b", "#17becf", "#66a61e", "#393b79", "#ff7f0e", "#006d6d"
LINES, MARKERS = ("-", "--", ":", "-."), "osD^v<>p"
_STORY = ("fixed_wmmse", "best_fixed", "relaxed", "hard", "alternating", "soft", "learned", "bound")
_MOST_CURVES = 7


@dataclass(frozen=True)
class Look:
    """What a report shows, and how. The options of ``trihybrid-report`` explain the fields.

    The last two come from ``for_rows``.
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

    def __post_init__(self) -> None:
        require(0 <= self.digits <= 12, f"--digits must be from 0 to 12, not {self.digits}")
        for text in filter(None, [*self.labels.values(), self.xlabel, self.ylabel] if self.math else []):
            try:
                MathTextParser("path").parse(text)
            except ValueError:
                raise InputError(f"--math: matplotlib cannot typeset {text!r}") from None

    def drawing(self) -> AbstractContextManager[None]:
        return matplotlib.rc_context(FOR_PRINT | {"text.parse_math": self.math})

    def for_rows(self, rows: Sequence[Row]) -> "Look":
        own = sorted({row["method"] for row in rows} - KNOWN.keys())
        return replace(self, level=level_of(rows), own_methods=own)

    @property
    def level_axis(self) -> str:
        return self.label("snr_db" if "snr_db" in self.labels else "power_dbm", self.level.axis)

    def named(self, figure: Figure, is_main: bool = True) -> Figure:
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
        return [m for m in methods if m in _STORY or m not in KNOWN or stand_ins.get(m, m) not in methods]

    def label(self, name: str, otherwise: str | None = None) -> str:
        """For a method, a setting or a value. Only a label that was given can hold maths."""
        own = shortened(otherwise or name, 24, 12)
        text = printable(self.labels[name]) if name in self.labels else own.replace("$", r"\$" if self.math else "$")
        return f" {text}" if text.startswith("_") else text  # or the legend would leave it out

    def value(self, value: Any) -> str:
        return self.label(label(value), shortened(label(value), 0, 21))  # a path differs at its end

    def setting(self, key: str, value: Any) -> str:
        """A value that has a label speaks for itself."""
        if key == "power_dbm" and key not in self.labels:
            return self.level.of(value)
        return f"{self.label(key)}={self.value(value)}" if label(value) not in self.labels else self.value(value)

    def title_of(self, method: str) -> str:
        return KNOWN[method].title if method in KNOWN and method not in self.labels else self.label(method)

    @property
    def baseline(self) -> str:
        return self.label("best_fixed", "best fixed")

    def style(self, method: str) -> dict[str, Any]:
        """The same in every figure of a report."""
        at = self.own_methods.index(method) if method in self.own_methods else 0
        own = Shown(OTHERS, method, _OWN_COLORS[at % 6], _OWN_MARKERS[at % 5], _OWN_LINES[at % 4])
        shown = KNOWN.get(method, own)
        line = {"color": shown.color, "marker": shown.marker, "linestyle": shown.linestyle}
        return {
            "label": self.title_of(method),
            **line,
            "linewidth": shown.linewidth,
            "markersize": 7 if shown.linewidth > 2 else 4.5,
            "fillstyle": "none",
        }


def save(figure: Figure, path: Path) -> None:
    """In the format of the path's ending. Fonts are embedded as TrueType, as publishers ask."""
    with atomic(path) as file, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=path.suffix[1:], dpi=max(130, 900 / figure.get_figwidth()))


def draw_curves(
    axes: Axes,
    rows: Sequence[Row],
    x: Sequence[float],
    value: str,
    interval: str | None,
    look: Look,
    joined: bool = True,
) -> None:
    """One curve per method and ``variant`` through the rows that have ``value``, with 95% intervals.

    Unless they are ``joined``, the points of one place stand side by side.
    """
    methods = list(dict.fromkeys(row["method"] for row in rows))
    variants = list(dict.fromkeys(row.get("variant", "") for row in rows))
    curves: dict[tuple[str, str], list[tuple[float, float, float]]] = defaultdict(list)
    missed = []
    for place, row in zip(x, rows, strict=True):
        if value in row:
            curves[row["method"], row.get("variant", "")].append((place, row[value], row[interval] if interval else 0))
            if value != "met_share" and misses_limits([row]):
                missed.append((place, row[value]))
    for index, ((method, variant), points) in enumerate(curves.items()):
        (at, mean, half), style = np.array(sorted(points), float).T, look.style(method)
        if variant:
            turn = variants.index(variant)
            style |= {
                "linestyle": LINES[turn % 4],
                "marker": MARKERS[turn % 8],
                "label": f"{style['label']}, {variant}",
            }
            style |= {"color": f"C{turn % 10}"} if len(methods) == 1 else {}
        if not joined:
            at = at + min(0.1, 0.6 / len(curves)) * (index - (len(curves) - 1) / 2)
            style |= {"linestyle": "", "marker": style["marker"].strip("|") or "_"}
        (line,) = axes.plot(at, mean, **style)
        if interval and joined and len(at) > 1:
            axes.fill_between(at, mean - half, mean + half, color=line.get_color(), alpha=0.15, linewidth=0)
        elif interval:
            axes.errorbar(at, mean, half, fmt="none", color=line.get_color(), capsize=2)
    if missed and joined:
        axes.plot(
            *zip(*missed, strict=True), "o", color="red", ms=9, mew=0.6, mfc="none", label="some drops miss a limit"
        )
    axes.grid(alpha=0.3)


def legend_below(figure: Figure, *panels: Axes) -> None:
    """Add a legend of the panels' curves, and the height that it takes."""
    lines = {str(line.get_label()): line for axes in panels for line in axes.lines}
    lines = {name: line for name, line in lines.items() if not name.startswith("_")}
    columns = max(1, min(len(lines), int(figure.get_figwidth() / (0.45 + 0.056 * max(map(len, lines), default=1)))))
    figure.set_figheight(figure.get_figheight() + 0.15 * -(-len(lines) // columns))
    figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=columns)
