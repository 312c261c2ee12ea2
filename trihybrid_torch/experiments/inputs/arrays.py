"""The array that the settings name."""

from copy import deepcopy
from pathlib import Path

import numpy as np
import torch

from trihybrid_torch.channel.array import AntennaArray, PlanarArray
from trihybrid_torch.experiments.inputs.targets import built, located, refuse_beside
from trihybrid_torch.experiments.settings.choices import TARGET
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.block import Block
from trihybrid_torch.files.limits import about
from trihybrid_torch.files.text import cells, is_numeric, read_lines, separator_of
from trihybrid_torch.helpers.errors import require, setting, warn
from trihybrid_torch.helpers.signatures import target_name

_GRID = ("array.shape", "array.spacing_wavelengths")
PLACING = ("array.positions_wavelengths", "array.slants_deg", "array.tilt_deg")
_CLOSE_WAVELENGTHS = 0.1
_MOST_POSITIONS = 4096


def build_array(settings: CommonSettings) -> AntennaArray:
    config = settings.array.model_dump(exclude={"coupling", "kind"}, exclude_none=True)
    if (pitch := min(np.ravel(config.get("spacing_wavelengths", 1)))) < _CLOSE_WAVELENGTHS:
        warn(f"array.spacing_wavelengths={pitch:g} is very close; is it in metres?")
    if TARGET not in config:
        return _listed(settings) if settings.array.positions_wavelengths else PlanarArray(**config)
    carrier_ghz, array = config.pop("frequency_ghz"), located(config, settings.given.get("array"))
    if isinstance(array, AntennaArray):
        facts = dict.fromkeys((*_GRID, *PLACING), ...) | {"array.frequency_ghz": array.frequency_ghz}
        refuse_beside(settings, f"array={target_name(array)}", facts)
        return deepcopy(array).to("cpu", torch.float64)
    config = {key: value for key, value in config.items() if f"array.{key}" not in set(PLACING) - settings.stated}
    with setting("array"):
        array = built(config, array, frequency_ghz=carrier_ghz)
        require(isinstance(array, AntennaArray), f"its _target_ gives a {type(array).__name__}, and no AntennaArray")
    array = array.at_carrier(carrier_ghz) if "array.frequency_ghz" in settings.stated else array
    return array.to("cpu", torch.float64)


def mounted_export(settings: CommonSettings, exported: AntennaArray, asked: AntennaArray) -> AntennaArray:
    """An export of a whole array brings its positions and slants. It takes the carrier and the tilt."""
    require(
        not (settings.array.positions_wavelengths or asked.mounting.is_slanted),
        "an export of a whole array has its own positions and slants; leave out array.positions_wavelengths and "
        "array.slants_deg",
    )
    return AntennaArray(exported.position_wavelengths, asked.frequency_ghz, tilt_deg=asked.mounting.tilt_deg)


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


def _listed(settings: CommonSettings) -> AntennaArray:
    refuse_beside(settings, "array.positions_wavelengths", dict.fromkeys(_GRID, ...))
    array, given = settings.array, settings.array.positions_wavelengths
    with setting("array.positions_wavelengths"):
        positions = torch.tensor(
            read_positions(Path(given).expanduser()) if isinstance(given, str) else np.array(given)
        )
        require(
            len(positions) <= _MOST_POSITIONS, f"there are {len(positions):,}, and the most are {_MOST_POSITIONS:,}"
        )
        nearest = float(torch.pdist(positions).min()) if len(positions) > 1 else 1
        require(nearest > 0, "a position comes twice. For a pair of antennas, list it once and set array.slants_deg")
    if nearest < _CLOSE_WAVELENGTHS:
        warn(f"array.positions_wavelengths has antennas only {nearest:.2g} apart; is it in metres?")
    slants = array.slants_deg * len(positions)
    return AntennaArray(
        positions.repeat_interleave(len(array.slants_deg), 0), array.frequency_ghz, slants, array.tilt_deg
    )


def build_user_array(settings: CommonSettings) -> PlanarArray:
    return PlanarArray(settings.user_array.shape, settings.user_array.spacing_wavelengths)
