"""The frequencies in files' names: CST's ``farfield (f=2.7) [1]``, or a script's ``port1_2.7GHz``."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from trihybrid_torch.antennas.exports.formats.columns import scale, unstated_unit
from trihybrid_torch.antennas.exports.formats.samples import Samples
from trihybrid_torch.files.text import to_number
from trihybrid_torch.helpers.errors import warn

_CST = re.compile(r"(?i)\(f ?=((?:[^()]|\([^()]*\))*)\)")
_WITH_UNIT = re.compile(r"(?i)(?<![\d.])(\d+(?:[.,p]\d+)? ?[kmgt]?hz)(?![a-z])(?!.*\d ?[kmgt]?hz)")
_VALUE = re.compile(r"(?i)\s*(\d*[.,p]?\d+(?:e[-+]?\d+)?)\s*([kmgt]?hz)?\s*")


class Named(NamedTuple):
    """A file, and the frequency in its name."""

    file: Path
    frequency_ghz: float | None = None
    assumptions: tuple[str, ...] = ()

    def applied(self, found: list[Samples]) -> list[Samples]:
        """The file's patterns. A frequency that they state themselves comes first."""
        if not (ghz := self.frequency_ghz):
            return found
        if stated := [one.frequency_ghz for one in found if one.frequency_ghz]:
            agrees = any(abs(math.remainder(math.log10(abs(own) / ghz), 3)) < 0.005 for own in stated)  # in any unit
            if _CST.search(self.file.stem) and not agrees:
                warn(f"the frequency in its name is not used, since it states {stated[0]:g} GHz")
            return found
        return [replace(one, frequency_ghz=ghz, assumptions=one.assumptions + self.assumptions) for one in found]


def sweeps(files: list[Path], near_ghz: float | None) -> list[list[Named]]:
    """The files, in groups whose names differ only in the frequency.

    Outside CST's brackets, a frequency that all names share may be no more than the design's name, and does not count.
    """
    marks = {file: mark for file in files if (mark := _CST.search(file.stem) or _WITH_UNIT.search(file.stem))}
    if len({mark[1].lower() for mark in marks.values()}) == 1:
        marks = {file: mark for file, mark in marks.items() if mark.re is _CST}
    texts = {file: text for file, mark in marks.items() if (text := _VALUE.fullmatch(mark[1].lower()))}
    values = {file: (to_number(text[1].replace("p", ".")), text[2]) for file, text in texts.items()}
    usual, assumed = unstated_unit([number for number, unit in values.values() if not unit], near_ghz)
    groups: dict[str, list[Named]] = {}
    for file in files:
        number, unit = values.get(file, (0, None))
        ghz = number * scale("frequency", unit or usual)
        key = f"{file.name[: marks[file].start()]}/{file.name[marks[file].end() :]}" if file in marks else file.name
        groups.setdefault(key, []).append(Named(file, ghz if 0 < ghz < math.inf else None, () if unit else assumed))
    return list(groups.values())
