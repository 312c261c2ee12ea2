"""CST far-field sources: labelled sections, with all frequencies listed before the blocks of fields."""

from dataclasses import replace

import numpy as np

from trihybrid_torch.antennas.exports.formats import Options
from trihybrid_torch.antennas.exports.formats.fields import at_power, counted_block, field_samples, stated_frame
from trihybrid_torch.antennas.exports.samples import Samples
from trihybrid_torch.errors import require
from trihybrid_torch.files.text import Line, Lines, bare, numbers_in

SUFFIXES = (".ffs",)


def read(lines: Lines, options: Options) -> list[Samples]:
    sections: list[tuple[str, list[Line]]] = [("", [])]
    for line in lines:
        if "//" in line[1] and bare(line[1]).startswith("//"):
            sections.append((bare(line[1]), []))
        else:
            sections[-1][1].append(line)

    def labelled(*words: str) -> list[list[Line]]:
        return [rows for label, rows in sections if rows and all(word in label for word in words)]

    counts, blocks = labelled("#phi", "#theta"), labelled("phi", "theta", "re(")
    require(blocks and len(counts) == len(blocks), "expected '// >> Total #phi samples' and a block of fields below it")
    # Each frequency follows its radiated, accepted and stimulated power. -1 stands for a power that is not known,
    # and a stimulated power between -1 and 0 for the total efficiency.
    figures = [numbers_in(line, 1)[0] for rows in labelled("power", "frequency") for line in rows]
    require(
        len(figures) == 4 * len(blocks), f"it lists {len(figures) // 4} frequencies, but has fields for {len(blocks)}"
    )

    def stated(label: str, *default: float) -> list[float]:
        return next((numbers_in(rows[0], 3) for rows in labelled(label)), list(default))

    x, z = stated("xaxis", 1, 0, 0), stated("zaxis", 0, 0, 1)
    require(abs(np.dot(x, z)) < 1e-3, "its xAxis and zAxis are not at right angles")
    frame, found = stated_frame(x, np.cross(z, x).tolist(), "xAxis and zAxis"), []
    for (radiated, _, watts, hertz), (count, *_), rows in zip(
        np.reshape(figures, (-1, 4)).tolist(), counts, blocks, strict=True
    ):
        block = counted_block(rows, 6, numbers_in(count, 2), count[0])
        samples = field_samples(block.column(1, "theta"), block.column(0, "phi"), block, 2, hertz / 1e9)
        efficiency = radiated / watts if min(radiated, watts) > 0 else -watts if -1 < watts < 0 < radiated else None
        samples = replace(samples, origin_m=tuple(stated("position", 0, 0, 0)), efficiency=efficiency, **frame)
        found.append(at_power(samples, watts, options))
    return found
