"""Results as CSV and on the terminal. Users' text stays text in both."""

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from trihybrid_torch.experiments.results.columns import (
    level_of,
    met_note,
    objective_column,
    objective_titles,
    showcase_power,
    shown_column,
    with_shown_gains,
)
from trihybrid_torch.experiments.results.known_methods import GROUPS, group_of, is_buildable
from trihybrid_torch.experiments.results.statistics import Row
from trihybrid_torch.files.atomic import write_text
from trihybrid_torch.helpers.words import label, printable

Columns: TypeAlias = tuple[list[str], Callable[[Sequence[Row]], list[str]]]
"""Their titles, and what gives their cells from one method's rows."""

_GAIN = "{gain_over_best_fixed:+.3f} +- {gain_ci95:.3f}"
_DETAILS = {
    "limits met": "{met_share:.1%}",
    "target (dBi)": "{target_gain_dbi:.2f}",
    "net sum rate": "{net_rate:.3f}",
    "error (dB)": "{estimation_error_db:.1f}",
    "its model predicts": "{predicted_rate:.3f}",
    "before its split": "{digital_rate:.3f}",
    "over best_fixed": _GAIN,
    "in drops": "{gain_drops:.0f}",
    "of bound": "{share_of_bound:.2%}",
    "radiated / fed": "{radiated_share:.2f}",
    "negative gains": "{negative_gain_share:.1%}",
    "seconds": "{seconds:.2f}",
    "state": "{state}",
}


_IN_OBJECTIVE = ("objective", "objective_value", "objective_ci95", "gain_over_best_fixed", "gain_ci95")


class _Figure(float):
    """It takes an exponent where three decimals would hide it."""

    def __format__(self, form: str) -> str:
        return format(float(self), form.replace(".3f", ".2e") if 0 < abs(self) < 0.005 else form)


def write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list({key: None for row in rows for key in row}), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    write_text(path, buffer.getvalue())


def render(header: Sequence[str], sections: Sequence[Sequence[Sequence[str]]], labels: int = 1) -> str:
    """A plain-text table that is never wrapped or cut. The first ``labels`` columns are left-aligned."""
    table = Table(box=box.ASCII2, show_edge=False)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="left" if index < labels else "right")
    for section in sections:
        for cells in section:
            table.add_row(*(Text(printable(cell)) for cell in cells))
        table.add_section()
    buffer = io.StringIO()
    Console(file=buffer, width=10_000, color_system=None).print(table)
    return buffer.getvalue()


def results_table(rows: Sequence[Row], swept: Sequence[str] = ()) -> str:
    """A line for each method, in groups, or in a section for each swept setting.

    At several powers, a column holds the means at each. At one, the columns hold all that is known of it.
    """
    if by_power := len({row["power_dbm"] for row in rows}) > 1:
        key = shown_column(rows).key
        rows = [row for row in rows if key in row] or rows  # the bound has no other objective
    lines: dict[tuple[str, ...], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows if swept else sorted(rows, key=lambda row: GROUPS.index(group_of(row))):
        section = tuple(label(row[key]) for key in swept) or (group_of(row),)
        lines[section][row["method"] + ("" if is_buildable(row) else " *")].append(row)
    header, cells = (_by_power if by_power else _in_detail)(rows)
    sections = [
        [
            [*(("",) if place and not swept else section), name, *cells(own)]
            for place, (name, own) in enumerate(of.items())
        ]
        for section, of in lines.items()
    ]
    return render([*(swept or [""]), "method", *header], sections, max(1, len(swept)) + 1)


def _by_power(rows: Sequence[Row]) -> Columns:
    powers, key, level = list(dict.fromkeys(row["power_dbm"] for row in rows)), shown_column(rows).key, level_of(rows)
    showcase, has_gains = showcase_power(powers), any("gain_over_best_fixed" in row for row in rows)

    def cells(own: Sequence[Row]) -> list[str]:
        at = {row["power_dbm"]: row for row in with_shown_gains(own) if key in row}
        means = [f"{_Figure(at[power][key]):.3f}{met_note(at[power])}" if power in at else "" for power in powers]
        return [*means, _filled(_GAIN, at.get(showcase, {}))] if has_gains else means

    header = [level.of(power) for power in powers]
    return [*header, f"over best_fixed at {level.of(showcase)}"] if has_gains else header, cells


def _in_detail(rows: Sequence[Row]) -> Columns:
    others = [objective_column(row) for row in rows if "objective_name" in row]
    columns = {f"sum rate at {level_of(rows).of(rows[0]['power_dbm'])}": "{sum_rate:.3f} +- {ci95:.3f}"}
    if others:
        columns[" or ".join(objective_titles(rows))] = f"{{{others[0].key}:.3f}} +- {{objective_ci95:.3f}}"
    columns |= {title: form for title, form in _DETAILS.items() if any(_filled(form, row) for row in rows)}
    return list(columns), lambda own: [
        _filled(form, {"objective_ci95": own[0]["ci95"]} | own[0]) for form in columns.values()
    ]


def _filled(form: str, row: Row) -> str:
    """Empty if the row lacks a figure. A single drop has no interval."""
    try:
        is_own = objective_column(row).axis == objective_column(row).title  # it has no unit that we know
        small = {key: _Figure(row[key]) for key in _IN_OBJECTIVE if is_own and isinstance(row.get(key), float)}
        text = form.format(**row | small)
    except KeyError:
        return ""
    return text.removesuffix(" +- nan") if "+-" in form else text


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0") if math.isfinite(value) else "nan"
    if not isinstance(value, str):
        return label(value)
    text = printable(value)
    formula = text.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(r"-\d+(\.\d+)?", text)
    return f"'{text}" if formula else text  # or a spreadsheet runs it
