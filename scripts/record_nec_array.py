"""Record tests/channel/recorded/nec_*.npz: python -m scripts.record_nec_array. It needs nec2c.

The array has four antennas of a slanted driven wire, a reflector and a director. It is exported facing +z, well off
the origin, with its ports listed part by part. The states that a search chooses are then solved in the array's own
frame, with the switches in place, along each path and on each subcarrier.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

import trihybrid_torch as th
from scripts import nec
from tests.channel.nec_array import (
    ELEMENT,
    GHZ,
    LISTED_GHZ,
    OPTIONS,
    PORTS,
    RECORDING,
    STEP_DEG,
    SUBCARRIER_GHZ,
    scene,
    write_export,
)

WAVELENGTH_M = 0.299792458 / GHZ
_PARTS = [((0, 0, 0), (0, 0.04, 0.228)), ((-0.18, 0.05, 0), (0, 0, 0.25)), ((0.15, -0.08, 0), (0, 0, 0.215))]
"""Each one's centre, and the way from there to its upper tip, in wavelengths."""
_SITES = [(0.3, 0.8 + y, -0.6 + z) for y in (0, 0.45) for z in (0, 0.58)]
_SWITCH_OHM = (np.inf, 0)


def wires_m() -> np.ndarray:
    ends = [
        [np.add(site, centre) + sign * np.array(tip) for sign in (-1, 1)] for centre, tip in _PARTS for site in _SITES
    ]
    return WAVELENGTH_M * np.array(ends)


def loaded_fields(state: np.ndarray, paths: th.Scene, ghz: float) -> np.ndarray:
    """[drops, users, paths, antennas, 2], from one run for each drop and feed."""
    fields = []
    for chosen, theta, phi in zip(state, paths.theta_rad.numpy(), paths.phi_rad.numpy(), strict=True):
        ohm = [nec.REFERENCE_OHM] * len(_SITES) + [_SWITCH_OHM[bit] for bit in [*chosen // 2, *chosen % 2]]
        runs = [nec.solve(wires_m(), ohm, feed, ghz, nec.towards(theta, phi))[1] for feed in range(len(_SITES))]
        fields.append(np.stack(runs, 1).reshape(*theta.shape, len(_SITES), 2))
    return np.array(fields)


def exported(wires: np.ndarray) -> dict[str, Any]:
    """S at each of ``LISTED_GHZ``, and the ports' fields at the carrier alone."""
    upright = wires[..., ::-1] * (-1, 1, 1)
    scattering = np.array([nec.ports(upright, ghz, None)[0] for ghz in LISTED_GHZ])
    return {"scattering": scattering, "fields": nec.ports(upright, GHZ, STEP_DEG)[1].astype(np.complex64)}


def record_array() -> None:
    recording = exported(wires_m())
    with tempfile.TemporaryDirectory() as folder:
        library, array, coupling = th.load_array(write_export(Path(folder), recording), PORTS, **OPTIONS)
    link = th.Link(scene().paths(array).normalised(10), library, coupling=coupling)
    state = th.CoordinateSearch()(link).numpy()
    loaded = [loaded_fields(state, scene(), ghz) for ghz in SUBCARRIER_GHZ]
    np.savez_compressed(RECORDING, **recording, state=state, loaded=loaded)


def record_element() -> None:
    """One antenna about its own feed, in each of its states with ``PARTS``, along each path."""
    wires = wires_m()[:: len(_SITES)] - WAVELENGTH_M * np.array(_SITES[0])
    cards, loaded = nec.towards(scene().theta_rad.numpy(), scene().phi_rad.numpy()), []
    for ghz in SUBCARRIER_GHZ:
        omega = 2e9 * np.pi * ghz
        back, front = (2 + 1j * omega * 1.5e-9, 1 / (1j * omega * 0.5e-12)), (np.inf, 1 + 1 / (1j * omega * 2e-12))
        loaded.append([nec.solve(wires, [nec.REFERENCE_OHM, b, f], 0, ghz, cards)[1] for b in back for f in front])
    np.savez_compressed(ELEMENT, **exported(wires), loaded=loaded)


if __name__ == "__main__":
    torch.set_num_threads(1)
    record_array()
    record_element()
