"""Make a scene file of the ray-traced drop that the authors of the journal paper publish.

Usage: python scripts/convert_journal_scene.py FOLDER journal.npz      (needs the `journal` extra)

FOLDER is your copy of TCOM202607_Tri-HybridMIMO/data_RayTracing, from github.com/ZPinjun/Communication. For each
user, UE1_a.xlsx has a row for each path, whose last cell is its gain. UE1_tau.xlsx, UE1_AoD_el.xlsx and
UE1_AoD_az.xlsx have a sheet for each path, whose rows are an antenna, a receiver, and seconds or radians.

As in their channel, a gain is turned by its delay at 30 GHz and divided by the root of the user's number of paths,
and the array faces their +y. Unlike there, the users' antennas are isotropic, and all of a user's antennas share the
first one's angles of departure.
"""

import sys
from contextlib import closing, suppress
from itertools import count, takewhile
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import openpyxl

from trihybrid_torch import InputError, Scene
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.limits import check_file, naming
from trihybrid_torch.helpers.errors import require

CARRIER_GHZ = 30.0


def sheets(path: Path) -> list[list[list[complex]]]:
    """Each sheet's rows that end in a number. Those above them are headers."""
    check_file(path)
    try:
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            found = [[numbers(row) for row in sheet.values] for sheet in book]
    except (BadZipFile, KeyError):
        raise InputError("is no Excel workbook") from None
    return [[row for row in rows if row and np.isfinite(row[-1])] for rows in found]


def numbers(row: tuple[object, ...]) -> list[complex]:
    """NaN stands for text. A complex number may be written with i or j."""
    values = [complex(np.nan)] * len(cells := [cell for cell in row if cell is not None])
    for index, cell in enumerate(cells):
        with suppress(ValueError):
            values[index] = complex(str(cell).replace(" ", "").replace("i", "j"))
    return values


def per_pair(path: Path) -> Array:
    """[receivers, paths, antennas]."""
    with naming(path):
        tables = sheets(path)
        require(all(rows and all(len(row) == 3 for row in rows) for rows in tables), "each row must have three cells")
        pairs = [{(int(m.real), int(n.real)): value.real for n, m, value in rows} for rows in tables]
        shape = [1 + max(indices) for indices in zip(*pairs[0], strict=True)]
        order = list(np.ndindex(*shape))
        require(all(sorted(one) == order for one in pairs), "a sheet lacks a pair of an antenna and a receiver")
    return np.stack([np.reshape([one[pair] for pair in order], shape) for one in pairs], 1)


def user_paths(folder: Path, user: int) -> tuple[Array, Array, Array]:
    """The response [receivers, paths, antennas], and theta and phi [paths, antennas]."""
    delay_s, theta, azimuth = (per_pair(folder / f"UE{user}_{name}.xlsx") for name in ("tau", "AoD_el", "AoD_az"))
    require(delay_s.shape == theta.shape == azimuth.shape, f"the files of UE{user} differ in their paths or antennas")
    with naming(path := folder / f"UE{user}_a.xlsx"):
        gain = np.array([row[-1] for row in sheets(path)[0]])
        require(len(gain) == delay_s.shape[1], f"it has {len(gain)} gains for {delay_s.shape[1]} paths")
    response = gain[:, None] * np.exp(-2j * np.pi * CARRIER_GHZ * 1e9 * delay_s) / np.sqrt(len(gain))
    return response, theta[0], (azimuth[0] + np.pi / 2) % (2 * np.pi) - np.pi


def convert(folder: Path) -> Scene:
    users = [user_paths(folder, k) for k in takewhile(lambda k: (folder / f"UE{k}_a.xlsx").exists(), count(1))]
    require(users, f"{folder} has no UE1_a.xlsx")
    most = max(len(theta) for _, theta, _ in users)

    def padded(values: Array) -> Array:
        return np.pad(values, [(0, 0)] * (values.ndim - 2) + [(0, most - values.shape[-2]), (0, 0)])

    response, theta, phi = (np.stack([padded(one) for one in part])[None] for part in zip(*users, strict=True))
    return Scene.from_arrays(response[..., None], theta, phi, frequency_ghz=CARRIER_GHZ)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        require(not Path(sys.argv[2]).exists(), f"{sys.argv[2]} exists already")
        convert(Path(sys.argv[1])).save(sys.argv[2])
    except InputError as error:
        sys.exit(f"error: {error}")
