"""Results as a LaTeX table that needs no package. Users' text stays text."""

import math
import re
from collections.abc import Sequence

from trihybrid_torch.experiments.results.columns import met_note, shown_column
from trihybrid_torch.experiments.results.plots import Look
from trihybrid_torch.experiments.results.statistics import Row
from trihybrid_torch.helpers.words import label, printable

_ESCAPES = {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"{{{char}}}" for char in "[]*"}
_ESCAPES |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def latex_table(rows: Sequence[Row], swept: Sequence[str], look: Look) -> str:
    """A line for each method and swept setting, and a column for each power."""
    powers, digits = look.powers or sorted({row["power_dbm"] for row in rows}), look.digits
    lines: dict[tuple[tuple[str, ...], str], dict[float, str]] = {}
    column = shown_column(rows)
    for row in (row for row in rows if column.key in row):
        half = row[column.interval]
        interval = rf" \pm {half:.{digits}f}" if look.intervals and math.isfinite(half) else ""
        cells = lines.setdefault((tuple(label(row[key]) for key in swept), row["method"]), {})
        cells[row["power_dbm"]] = f"${row[column.key]:.{digits}f}{interval}${_text(met_note(row))}"
    header = [
        *(_named(key, look) for key in swept),
        "Method",
        *(rf"${power + 0:g}$\,{look.level.unit}" for power in powers),
    ]
    body = [
        [*(_named(name, look) for name in (*settings, method)), *(cells.get(power, "--") for power in powers)]
        for (settings, method), cells in lines.items()
    ]
    first, *others = (" & ".join(cells) + r" \\" for cells in (header, *body))
    opening = rf"\begin{{tabular}}{{{'l' * (len(swept) + 1)}{'r' * len(powers)}}}"
    interval = ", with half the width of its 95 per cent interval" if look.intervals else ""
    comment = f"% Mean {column.axis.replace(' (bit/s/Hz)', ' in bit/s/Hz')}{interval}."
    return "\n".join([comment, opening, r"\hline", first, r"\hline", *others, r"\hline", r"\end{tabular}", ""])


def _named(name: str, look: Look) -> str:
    """On request, what stands between dollar signs in a given label is left to LaTeX."""
    if not (look.math and name in look.labels):
        return _text(look.labels.get(name, name))
    parts = re.split(r"((?<!\\)\$.+?(?<!\\)\$)", printable(look.labels[name]))
    return "".join(part if index % 2 else _text(part.replace(r"\$", "$")) for index, part in enumerate(parts))


def _text(text: str) -> str:
    return printable(text).translate(str.maketrans(_ESCAPES))
