"""Results as a LaTeX table that needs no package. Users' text stays text."""

import math
from collections.abc import Mapping, Sequence

from trihybrid_torch.experiments.results.figures import shown_column
from trihybrid_torch.experiments.results.statistics import Row
from trihybrid_torch.experiments.results.tables import label, printable

_ESCAPES = {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"{{{char}}}" for char in "[]*"}
_ESCAPES |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def latex_table(rows: Sequence[Row], swept: Sequence[str], labels: Mapping[str, str]) -> str:
    """A line for each method and swept setting, and a column for each power."""
    powers = sorted({row["power_dbm"] for row in rows})
    lines: dict[tuple[tuple[str, ...], str], dict[float, str]] = {}
    column = shown_column(rows)
    for row in (row for row in rows if column.key in row):
        interval = rf" \pm {row[column.interval]:.3f}" if math.isfinite(row[column.interval]) else ""
        cells = lines.setdefault((tuple(label(row[key]) for key in swept), row["method"]), {})
        cells[row["power_dbm"]] = f"${row[column.key]:.3f}{interval}$"
    header = [*map(_text, swept), "Method", *(rf"${power + 0:g}$\,dBm" for power in powers)]
    body = [
        [*map(_text, (*settings, labels.get(method, method))), *(cells.get(power, "--") for power in powers)]
        for (settings, method), cells in lines.items()
    ]
    first, *others = (" & ".join(cells) + r" \\" for cells in (header, *body))
    opening = rf"\begin{{tabular}}{{{'l' * (len(swept) + 1)}{'r' * len(powers)}}}"
    comment = f"% Mean {column.title} in bit/s/Hz, with half the width of its 95 per cent interval."
    return "\n".join([comment, opening, r"\hline", first, r"\hline", *others, r"\hline", r"\end{tabular}", ""])


def _text(text: str) -> str:
    return printable(text).translate(str.maketrans(_ESCAPES))
