"""CST far-field sources: labelled sections, with all frequencies listed before the blocks of fields."""

import re
from dataclasses import replace
from itertools import cycle

import numpy as np

from trihybrid_torch.antennas.exports.formats import Options
from trihybrid_torch.antennas.exports.formats.fields import at_power, counted_block, field_samples, stated_frame
from trihybrid_torch.antennas.exports.formats.samples import Samples
from trihybrid_torch.files.text import Line, Lines, bare, is_numeric, numbers_in
from trihybrid_torch.helpers.errors import require

SUFFIXES = (".ffs",)


_FIGURES = ("radiated", "accepted", "stimulated", "frequency")
_OTHER_LABELS = ("version", "datatype", "frequencies", "position", "xaxis", "zaxis", "samples", "re(", "#phi")


def read(lines: Lines, options: Options) -> list[Samples]:
    sections: list[tuple[str, list[Line]]] = [("", [])]
    for line in lines:
        if "//" in line[1] and bare(line[1]).startswith("//"):
            sections.append((re.sub(r"[^a-z#(]", "", bare(line[1])), []))
        else:
            sections[-1][1].append(line)

    def labelled(*words: str) -> list[list[Line]]:
        return [rows for label, rows in sections if rows and all(word in label for word in words)]

    blocks = labelled("phi", "theta", "re(")
    counts = [rows for rows in labelled("phi", "theta") if not any(rows is block for block in blocks)]
    require(blocks and len(counts) == len(blocks), "expected '// >> Total #phi samples' and a block of fields below it")
    figures = _figures(sections, len(blocks))
    unused = tuple(
        f"the numbers from line {rows[0][0]} have a label that is not known, and are not used"
        for label, rows in sections[1:]
        if rows and is_numeric(rows[0][1]) and not any(word in label for word in (*_FIGURES, *_OTHER_LABELS, "theta"))
    )

    def stated(label: str, *default: float) -> list[float]:
        return next((numbers_in(rows[0], 3) for rows in labelled(label)), list(default))

    x, z = stated("xaxis", 1, 0, 0), stated("zaxis", 0, 0, 1)
    require(abs(np.dot(x, z)) < 1e-3, "its xAxis and zAxis are not at right angles")
    frame, found = stated_frame(x, np.cross(z, x).tolist(), "xAxis and zAxis"), []
    for (radiated, _, watts, hertz), (count, *_), rows in zip(figures, counts, blocks, strict=True):
        block = counted_block(rows, 6, numbers_in(count, 2), count[0])
        samples = field_samples(block.column(1, "theta"), block.column(0, "phi"), block, 2, hertz / 1e9)
        efficiency = radiated / watts if min(radiated, watts) > 0 else -watts if -1 < watts < 0 < radiated else None
        samples = replace(samples, origin_m=tuple(stated("position", 0, 0, 0)), efficiency=efficiency, **frame)
        found.append(at_power(replace(samples, remarks=samples.remarks + unused), watts, options))
    return found


def _figures(sections: list[tuple[str, list[Line]]], count: int) -> list[tuple[float, ...]]:
    """Each block's radiated, accepted and stimulated power and its frequency, under one label or under one each.

    -1 stands for a power that is not known, and a stimulated power between -1 and 0 for the total efficiency.
    """
    found: dict[str, list[float]] = {name: [] for name in _FIGURES}
    for label, rows in sections:
        names = sorted((name for name in _FIGURES if name in label and "#" not in label), key=label.index)
        names = list(_FIGURES) if names == ["frequency"] and "power" in label else names
        for name, line in zip(cycle(names), rows):
            found[name] += numbers_in(line, 1)
    require(
        len(found["frequency"]) == count, f"it lists {len(found['frequency'])} frequencies, but has fields for {count}"
    )
    require(all(len(values) in (0, count) for values in found.values()), "its powers are not one for each frequency")
    return list(zip(*(values or [-1.0] * count for values in found.values()), strict=True))
