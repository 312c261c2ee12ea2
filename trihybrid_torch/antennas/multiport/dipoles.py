"""Built-in multiports of parallel half-wave dipoles, by the induced-EMF method."""

import numpy as np
import torch
from scipy.special import sici

from trihybrid_torch.antennas.directions import grid_rad, unit_vector
from trihybrid_torch.antennas.library import Library, unit_vectors
from trihybrid_torch.antennas.multiport.network import Multiport
from trihybrid_torch.files.arrays import Array

THETA_DEG, PHI_DEG = np.linspace(0, 180, 91), np.linspace(-180, 180, 181)
RADIATION_OHM = 73.1296
REFERENCE_OHM = 50.0
_RINGS = {0.2: 8, 0.4: 12}
DIPOLE_PORTS = ("feed", *[("open", "short")] * sum(_RINGS.values()))


def switched_dipoles(frequency_ghz: float = 30.0, loss_ohm: float = 2.0) -> Multiport:
    """A resonant driven dipole, port 0, among 20 half-wave ones on rings of 0.2 and 0.4 wavelengths.

    Each has ``loss_ohm`` in series, and the source has 50 ohms. The frequency only gives capacitors and inductors
    their impedance.
    """
    rings = [radius * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count) for radius, count in _RINGS.items()]
    sites = np.concatenate([[0], *rings])
    own_ohm = RADIATION_OHM + loss_ohm + 42.5j * (sites != 0)
    return dipole_multiport(np.stack([sites.real, sites.imag], 1), own_ohm, frequency_ghz)


def dipole_multiport(sites: Array, own_ohm: Array, frequency_ghz: float = 30.0) -> Multiport:
    """Dipoles along z at (x, y) in wavelengths. A current I gives sqrt(120) I cos(pi/2 cos theta) / sin theta."""
    eye = np.eye(len(sites))
    impedance = np.where(
        eye, np.diag(own_ohm), _mutual_impedance(np.linalg.norm(sites[:, None] - sites, axis=-1) + eye)
    )
    admittance = np.linalg.inv(impedance + REFERENCE_OHM * eye)
    x, y, z = unit_vector(*grid_rad(THETA_DEG, PHI_DEG)).numpy().transpose(2, 0, 1)
    dipole = np.sqrt(120) * np.cos(np.pi / 2 * z) / np.maximum(np.hypot(x, y), 1e-6)
    field = (
        dipole[..., None] * np.exp(2j * np.pi * np.stack([x, y], -1) @ sites.T) @ (2 * REFERENCE_OHM**0.5 * admittance)
    )
    gain_dbi, jones = 20 * np.log10(np.abs(field) + 1e-15), unit_vectors(field[..., None] * np.array([1, 0]))
    grid = torch.from_numpy(gain_dbi).movedim(2, 0), torch.tensor(THETA_DEG), torch.tensor(PHI_DEG)
    patterns = Library(
        *grid, tuple(f"port{port + 1}" for port in range(len(sites))), torch.from_numpy(jones).movedim(2, 0)
    )
    return Multiport(torch.from_numpy(eye - 2 * REFERENCE_OHM * admittance), patterns, frequency_ghz, 0, REFERENCE_OHM)


def _mutual_impedance(spacing: Array) -> Array:
    """Carter's impedance between side-by-side half-wave dipoles, ``spacing`` wavelengths apart."""
    diagonal = np.hypot(spacing, 0.5)
    sine, cosine = sici(2 * np.pi * np.array([spacing, diagonal + 0.5, diagonal - 0.5]))
    return 30 * np.tensordot([2, -1, -1], cosine - 1j * sine, 1)
