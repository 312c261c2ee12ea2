"""What HFSS and PyAEDT write down beside a folder's ``.ffd`` files: each one's source, origin and power."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from trihybrid_torch.antennas.exports.formats.variations import value_of
from trihybrid_torch.errors import InputError, require
from trihybrid_torch.files.limits import naming
from trihybrid_torch.files.text import bare, cells, read_json, read_lines, separator_of, to_number

METADATA = "pyaedt_antenna_metadata.json"
_MOST_LIST_BYTES = 2**20


class Element(NamedTuple):
    """``incident_w`` has the power at each frequency in GHz, where it is stated."""

    file_name: str
    port: str
    origin_m: tuple[float, ...] | None
    incident_w: dict[float, float]

    def watts(self, frequency_ghz: float | None) -> float | None:
        at = (w for ghz, w in self.incident_w.items() if math.isclose(ghz, frequency_ghz or ghz, rel_tol=1e-6))
        return next(filter(math.isfinite, at), None)


def element_of(file: Path) -> Element | None:
    """From PyAEDT's metadata, or else from HFSS's own list."""
    return next((element for element in elements(file.parent) if element.file_name == file.name), None)


def elements(folder: Path) -> Iterator[Element]:
    if (folder / METADATA).exists():
        yield from _metadata(folder / METADATA)
    for file in filter(is_list, sorted(folder.glob("*.[tT][xX][tT]"))):
        with naming(file):
            yield from _list(file)


def is_list(file: Path) -> bool:
    if file.suffix.lower() != ".txt" or not file.is_file() or file.stat().st_size > _MOST_LIST_BYTES:
        return False
    try:
        return any(re.match(r"source\W*name\W+\w*\W*file", bare(text)) for text in read_lines(file).texts[:5])
    except InputError:
        return False


def _metadata(file: Path) -> list[Element]:
    def element(port: str, stated: dict[str, Any]) -> Element:
        origin_m = tuple(map(float, stated.get("location") or ()))
        if len(origin_m) not in (0, 3) or not all(map(math.isfinite, origin_m)):
            raise ValueError
        powers = {_ghz(key): float(w) for key, w in (stated.get("incident_power") or {}).items() if w is not None}
        return Element(_name(stated["file_name"]), port, origin_m or None, powers)

    try:
        return [element(port, stated) for port, stated in read_json(file)["element_pattern"].items()]
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(f"{METADATA} beside it is damaged, or not as PyAEDT writes it") from None


def _list(file: Path) -> Iterator[Element]:
    lines = list(read_lines(file))
    for number, text in lines[1 + next(at for at, line in enumerate(lines) if bare(line[1]).startswith("source")) :]:
        row = [cell for cell in cells(text, separator_of(text)) if cell]
        origin_m = tuple(map(to_number, row[2:]))
        whole = len(row) == 5 and all(map(math.isfinite, origin_m))
        require(whole, f"line {number}: expected a source, a file, and x, y and z in metres: {text.strip()[:100]!r}")
        yield Element(_name(row[1]), row[0], origin_m, {})


def _name(path: str) -> str:
    name = re.split(r"[/\\]", path)[-1]
    return name if name.lower().endswith(".ffd") else f"{name}.ffd"


def _ghz(text: str) -> float:
    return value_of("frequency", text if text.lower().endswith("hz") else f"{text}Hz")
