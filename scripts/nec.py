"""Solving thin-wire antennas with nec2c, with a port at the centre of every wire."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

SEGMENTS, RADIUS_M, REFERENCE_OHM = 9, 2e-4, 50.0
INCIDENT_W = 1 / (8 * REFERENCE_OHM)
"""Of 1 V behind the reference impedance."""
_OPEN_OHM = 1e9


def solve(
    wires_m: np.ndarray, ohm: Sequence[complex], driven: int, ghz: float, cards: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Drive one port of ``wires_m`` [wires, 2 ends, 3] with 1 V, with these loads in all ports.

    Returns the ports' currents, and the fields [directions, 2] of the RP ``cards``, as roots of the realised gain.
    """
    middle = SEGMENTS // 2 + 1
    deck = ["CE"] + [
        f"GW {tag} {SEGMENTS} {' '.join(f'{x:.6f}' for x in wire.ravel())} {RADIUS_M}"
        for tag, wire in enumerate(wires_m, 1)
    ]
    loads = [complex(_OPEN_OHM) if np.isinf(load) else complex(load) for load in ohm]
    deck += ["GE 0", *(f"LD 4 {tag} {middle} {middle} {z.real:g} {z.imag:g}" for tag, z in enumerate(loads, 1))]
    deck += [f"FR 0 1 0 0 {1e3 * ghz:.6f} 0", f"EX 0 {driven + 1} {middle} 0 1 0", *(cards or ["XQ"]), "EN"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.nec").write_text("\n".join(deck) + "\n")
        subprocess.run(["nec2c", "-i", "in.nec", "-o", "out"], cwd=folder, check=True)
        head, *tables = Path(folder, "out").read_text().split("RADIATION PATTERNS")
    segments = _rows(head.partition("CURRENTS AND LOCATION")[2], 10)[middle - 1 :: SEGMENTS]
    currents = np.array([complex(float(row[6]), float(row[7])) for row in segments])
    polar = np.array([row[-4:] for table in tables for row in _rows(table, 11)], float).reshape(-1, 2, 2)
    return currents, polar[..., 0] * np.exp(1j * np.deg2rad(polar[..., 1])) * (2 * np.pi / 376.73 / INCIDENT_W) ** 0.5


def ports(wires_m: np.ndarray, ghz: float, step_deg: int | None) -> tuple[np.ndarray, np.ndarray]:
    """S, and with a step the fields [ports, phis * thetas, 2], each with the other ports matched."""
    count = len(wires_m)
    cards = [f"RP 0 {180 // step_deg + 1} {360 // step_deg + 1} 1000 0 -180 {step_deg} {step_deg}"] if step_deg else []
    currents, fields = zip(
        *(solve(wires_m, [REFERENCE_OHM] * count, port, ghz, cards) for port in range(count)), strict=True
    )
    return np.eye(count) - 2 * REFERENCE_OHM * np.array(currents).T, np.array(fields)


def towards(theta_rad: np.ndarray, phi_rad: np.ndarray) -> list[str]:
    """An RP card for each direction."""
    angles = zip(np.rad2deg(theta_rad).ravel(), np.rad2deg(phi_rad).ravel(), strict=True)
    return [f"RP 0 1 1 1000 {theta:.4f} {phi:.4f} 0 0" for theta, phi in angles]


def _rows(text: str, least: int) -> list[list[str]]:
    rows = (line.split() for line in text.splitlines())
    return [row for row in rows if len(row) >= least and row[0].lstrip("-")[:1].isdigit()]
