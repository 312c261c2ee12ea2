"""Rows of numbers in a text file."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.limits import check_shape
from trihybrid_torch.files.text import Line, Lines, cells, to_number
from trihybrid_torch.helpers.errors import InputError, InputWarning, require

_POINT = re.compile(r"\.(?<=\d\.)\d")
_NO_THOUSANDS = re.compile(r"(?<!\d)0,|\d{4},|,(?!\d{3}(?!\d))")


@dataclass(frozen=True)
class Block:
    """Rows of numbers. A cell that is no number is NaN, and an error only if its column is used."""

    values: Array
    lines: Lines
    separator: str | None

    @classmethod
    def parse(cls, rows: Sequence[Line], separator: str | None, width: int) -> "Block":
        """Read rows of ``width`` cells; further empty ones may trail."""
        lines = Lines.of(rows)
        if block := cls.if_clean(lines, separator, width):
            return block
        _check_commas(lines, separator)
        return cls(np.array([_row(number, text, separator, width) for number, text in lines]), lines, separator)

    @classmethod
    def if_clean(cls, lines: Lines, separator: str | None, width: int) -> "Block | None":
        """The quick way, for rows that hold ``width`` numbers and nothing else."""
        check_shape("the table", (len(lines), width))
        text = "\n".join(lines.texts)
        if separator != "," and "," in text:
            if _POINT.search(text) or not _NO_THOUSANDS.search(text):
                return None
            text = text.replace(",", ".")
        try:
            values = _bulk(text, separator, width)
        except ValueError:
            return None
        return cls(values, lines, separator) if values.shape == (len(lines), width) else None

    def column(self, index: int, name: str, allow_minus_infinity: bool = False) -> Array:
        values = self.values[:, index]
        bad = ~(np.isfinite(values) | (allow_minus_infinity & (values < 0)))
        self.refuse(bad, f"{name} is not a finite number")
        return values

    def texts(self, index: int) -> list[str]:
        """A column's cells as they are written. Of equal numbers, the first spelling stands for all."""
        values = self.values[:, index]
        if np.isnan(values).any():
            return [cells(text, self.separator)[index] for text in self.lines.texts]
        _, first, which = np.unique(values, return_index=True, return_inverse=True)
        return np.array([cells(self.lines.texts[row], self.separator)[index] for row in first])[which].tolist()

    def refuse(self, rows: Array, fault: str) -> None:
        """Raise an error that quotes the first of the marked rows, if there is one."""
        if rows.any():
            number, text = self.lines[int(rows.argmax())]
            raise InputError(f"line {number}: {fault}: {text.strip()[:100]!r}")


def _check_commas(lines: Lines, separator: str | None) -> None:
    """A comma within a number is read as a decimal mark, so it must not be a thousands separator."""
    pattern = re.compile(r'"\s*[-+]?\d+,\d+' if separator == "," else r"\d+,\d+")
    found = [(number, text, cell) for number, text in lines for cell in pattern.findall(text)]
    if not found:
        return
    where = f"line {found[0][0]}: {found[0][1].strip()[:100]!r}"
    require(
        not any(map(_POINT.search, lines.texts)),
        f"{where}: numbers are written with both commas and points. Use one decimal mark and no thousands separator",
    )
    if not any(_NO_THOUSANDS.search(cell) for *_, cell in found):
        message = f"{where}: commas are read as decimal marks, though all of them could separate thousands"
        warnings.warn(message, InputWarning, stacklevel=2)


def _bulk(text: str, separator: str | None, width: int) -> Array:
    """Arrow parses several times faster than NumPy, but cannot split at runs of white space."""
    if separator is None:
        return np.loadtxt(text.split("\n"), comments=None, quotechar='"', ndmin=2)
    from pyarrow import csv, py_buffer

    names = [str(index) for index in range(width)]
    table = csv.read_csv(
        py_buffer(text.encode()),
        csv.ReadOptions(column_names=names, use_threads=False),
        csv.ParseOptions(delimiter=separator),
        csv.ConvertOptions(column_types=dict.fromkeys(names, "float64"), null_values=[]),
    )
    return np.array([column.to_numpy() for column in table.columns]).T


def _row(number: int, text: str, separator: str | None, width: int) -> list[float]:
    found = cells(text, separator)
    while len(found) > width and not found[-1]:
        found.pop()
    advice = (
        " (with decimal commas, separate cells by semicolons or tabs)"
        if separator == "," and len(found) > width
        else ""
    )
    require(
        len(found) == width, f"line {number}: expected {width} values, not {len(found)}{advice}: {text.strip()[:100]!r}"
    )
    return [to_number(cell) for cell in found]
