"""Reading a table of antenna positions."""

from pathlib import Path

import numpy as np

from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.block import Block
from trihybrid_torch.files.limits import about
from trihybrid_torch.files.text import cells, is_numeric, read_lines, separator_of
from trihybrid_torch.helpers.errors import require


def read_positions(path: Path) -> Array:
    """Rows of x, y and z. A header may name them in any order, among other columns and below a title."""
    with about(path):
        lines, names = list(read_lines(path)), list("xyz")
        for place, (_, text) in enumerate(lines):
            header = [cell.strip().lower() for cell in cells(text.lstrip("# "), separator_of(text))]
            if {"x", "y", "z"} <= set(found := [name.removesuffix("_wavelengths") for name in header]):
                lines, names = lines[place + 1 :], found
                break
        rows = [line for line in lines if not line[1].startswith(("# ", "sep="))]
        require(rows, "has no positions")
        require(
            is_numeric(rows[0][1]) or names != list("xyz"),
            f"line {rows[0][0]} must be x, y and z in wavelengths, or a header of those names",
        )
        require(all(names.count(name) == 1 for name in "xyz"), "its header has x, y or z twice")
        block = Block.parse(rows, separator_of(rows[0][1]), len(names))
        return np.stack([block.column(names.index(name), name) for name in "xyz"], 1)
