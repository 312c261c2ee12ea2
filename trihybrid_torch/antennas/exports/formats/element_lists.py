"""Reader of the lists that HFSS and PyAEDT write beside ``.ffd`` files: each file's source, origin and power."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from trihybrid_torch.antennas.exports.formats.variations import value_of
from trihybrid_torch.antennas.spectrum import SAME_FREQUENCY
from trihybrid_torch.files.limits import naming
from trihybrid_torch.files.text import bare, cells, read_json, read_lines, separator_of, to_number
from trihybrid_torch.helpers.errors import InputError, require

METADATA = "pyaedt_antenna_metadata.json"
_MOST_LIST_BYTES = 2**20
_SIGNS = {".xml": r"<(\w+:)?elementpatterns\b", ".txt": r"(?m)^\W*source\W*name\W+\w*\W*file"}
_SAME_ORIGIN_M = 2e-6
"""The XML list has six decimals."""


class Element(NamedTuple):
    """``incident_w`` has the power at each frequency in GHz, where it is stated."""

    file_name: str
    port: str
    origin_m: tuple[float, ...] | None
    incident_w: dict[float, float]

    def watts(self, frequency_ghz: float | None) -> float | None:
        off = {ghz: abs(ghz - (frequency_ghz or ghz)) for ghz, w in self.incident_w.items() if math.isfinite(w)}
        nearest = min(off, key=off.__getitem__, default=None)
        return self.incident_w[nearest] if nearest and off[nearest] <= SAME_FREQUENCY * nearest else None


def element_of(file: Path) -> Element | None:
    """From the first list that has its power, or else from the first that has it at all."""
    found = [element for element in elements(file.parent) if element.file_name == file.name]
    origins = [element.origin_m for element in found if element.origin_m]
    same = all(math.dist(origin_m, origins[0]) < _SAME_ORIGIN_M for origin_m in origins)
    require(same, "the lists beside it give it different origins; remove any that is of another export")
    return max(found, key=lambda element: bool(element.incident_w), default=None)


def elements(folder: Path) -> Iterator[Element]:
    if (folder / METADATA).exists():
        yield from _metadata(folder / METADATA)
    for file in filter(is_list, sorted(folder.iterdir())):
        with naming(file):
            yield from _xml(file) if file.suffix.lower() == ".xml" else _list(file)


def is_list(file: Path) -> bool:
    suffix = file.suffix.lower()
    if suffix not in _SIGNS or file.name[0] in ".~" or not file.is_file():
        return False
    try:
        small = suffix == ".xml" or file.stat().st_size <= _MOST_LIST_BYTES
        return small and bool(re.search(_SIGNS[suffix], "\n".join(read_lines(file).texts[:100]).lower()))
    except InputError:  # what a failed export leaves must not pass for a stray file
        return suffix == ".xml" and any(file.parent.glob("*.[fF][fF][dD]"))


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


def _xml(file: Path) -> Iterator[Element]:
    text = "\n".join(read_lines(file).texts).strip()
    require("<!DOCTYPE" not in text, "it has a DOCTYPE, which HFSS does not write and which is not safe to read")
    try:
        sources = ElementTree.fromstring(text).findall(".//{*}Source")
    except ElementTree.ParseError as error:
        raise InputError(f"is not valid XML ({error})") from None
    require(sources, "it lists no Source")
    for source in sources:
        port, name = source.get("name", ""), source.findtext("{*}Filename", "").strip()
        origin_m = tuple(map(to_number, source.findtext("{*}ReferenceLocation", "").split(",")))
        powers = {
            _ghz(power.get("Freq", "").strip()): to_number(power.findtext("{*}IncidentPower", ""))
            for power in source.iterfind(".//{*}Power")
        }
        require(
            name and len(origin_m) == 3 and all(map(math.isfinite, [*origin_m, *powers.values()])),
            f"the Source {port!r} needs a Filename, a ReferenceLocation of x,y,z in metres, and any IncidentPower in W",
        )
        yield Element(_name(name), port, origin_m, powers)


def _list(file: Path) -> Iterator[Element]:
    lines = list(read_lines(file))
    header = next((at for at, (_, text) in enumerate(lines) if re.search(_SIGNS[".txt"], text.lower())), 0)
    require(lines[header + 1 :], "it lists no source")
    for _, text in lines[:header]:
        require(bare(text) not in ("azoverel", "eloveraz"), f"the angles are {text.strip()}; export them as Theta-Phi")
    for number, text in (line for line in lines[header + 1 :] if not bare(line[1]).startswith("#")):
        rows = ([cell for cell in cells(text, mark) if cell] for mark in (separator_of(text), None))
        row = max(rows, key=lambda row: len(row) == 5)  # a source's name may hold a comma
        origin_m = tuple(map(to_number, row[2:]))
        whole = len(row) == 5 and all(map(math.isfinite, origin_m))
        require(whole, f"line {number}: expected a source, a file, and x, y and z in metres: {text.strip()[:100]!r}")
        yield Element(_name(row[1]), row[0], origin_m, {})


def _name(path: str) -> str:
    name = re.split(r"[/\\]", path)[-1]
    return name if name.lower().endswith(".ffd") else f"{name}.ffd"


def _ghz(text: str) -> float:
    return value_of("frequency", text if text.lower().endswith("hz") else f"{text}Hz")
