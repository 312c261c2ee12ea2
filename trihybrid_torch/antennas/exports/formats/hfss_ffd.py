"""HFSS far-field data: two lines of start, stop and count, then complex fields with phi running fastest."""

import math
import re
from dataclasses import replace

import numpy as np

from trihybrid_torch.antennas.exports.formats import Options
from trihybrid_torch.antennas.exports.formats.fields import at_power, counted_block, field_samples
from trihybrid_torch.antennas.exports.samples import Samples
from trihybrid_torch.errors import InputError, require
from trihybrid_torch.files.text import Line, Lines, bare, is_numeric, numbers_in, read_json

SUFFIXES = (".ffd",)

_SIDE_CAR = "pyaedt_antenna_metadata.json"


def read(lines: Lines, options: Options) -> list[Samples]:
    first = next((at for at, (_, text) in enumerate(lines) if is_numeric(text)), len(lines))
    require(len(lines) > first + 2, "expected a line of start, stop and count for theta, one for phi, and then fields")
    thetas, phis = (numbers_in(line, 3) for line in lines[first : first + 2])
    blocks: list[tuple[float | None, list[Line]]] = []
    declared = None
    for number, text in lines[first + 2 :]:
        if keyword := not is_numeric(text) and re.match(r"(freq[a-z]*)[\s,;|\".:=]*(.*)", bare(text)):
            (value,) = numbers_in((number, keyword[2]), 1)
            # Writers shorten both keywords alike, so the first line's number tells: a count is far below a megahertz.
            if keyword[1].endswith("s") or (
                keyword[1] != "frequency" and not blocks and declared is None and value < 1e4
            ):
                declared = value
            else:
                blocks.append((value / 1e9, []))
        elif not text.startswith(("#", "//")):
            blocks = blocks or [(None, [])]
            blocks[-1][1].append((number, text))
    require(blocks, "there are no fields in it")
    require(declared in (None, len(blocks)), f"it declares {declared or 0:g} frequencies, but has {len(blocks)}")

    found = []
    for frequency_ghz, rows in blocks:
        block = counted_block(rows, 4, [thetas[2], phis[2]], lines[first][0])
        theta, phi = np.meshgrid(*(np.linspace(a, b, int(count)) for a, b, count in (thetas, phis)), indexing="ij")
        samples = field_samples(theta.ravel(), phi.ravel(), block, 0, frequency_ghz)
        watts, origin_m = _side_car(options, frequency_ghz)
        found.append(at_power(replace(samples, origin_m=origin_m), watts, options))
    return found


def _side_car(options: Options, frequency_ghz: float | None) -> tuple[float, tuple[float, ...] | None]:
    """What PyAEDT wrote down beside the file: the incident power or 0, and the point that the phases refer to."""
    if not (options.file and (side_car := options.file.with_name(_SIDE_CAR)).exists()):
        return 0, None
    try:
        for element in read_json(side_car)["element_pattern"].values():
            if re.split(r"[/\\]", element["file_name"])[-1] == options.file.name:
                powers = (
                    float(watts or 0)
                    for hertz, watts in (element.get("incident_power") or {}).items()
                    if math.isclose(float(hertz) / 1e9, frequency_ghz or float(hertz) / 1e9, rel_tol=1e-6)
                )
                origin_m = tuple(map(float, element.get("location") or ()))
                if len(origin_m) not in (0, 3) or not np.isfinite(origin_m).all():
                    raise ValueError
                return next(filter(math.isfinite, powers), 0), origin_m or None
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(f"{_SIDE_CAR} beside it is damaged, or not as PyAEDT writes it") from None
    return 0, None
