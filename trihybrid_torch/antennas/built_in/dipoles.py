"""Built-in multiports of parallel half-wave dipoles, by the induced-EMF method."""

from dataclasses import dataclass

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
_THINNEST = 1e-9
DIPOLE_PORTS = ("feed", *[("open", "short")] * sum(_RINGS.values()))


@dataclass(frozen=True, eq=False)
class Wires:
    """Half-wave dipoles along z, each with a port at its centre.

    Attributes:
        sites: their centres [wires, 3], in wavelengths.
        own_ohm: their self-impedances.
    """

    sites: Array
    own_ohm: Array

    def repeated(self, positions: Array) -> "Wires":
        return Wires((positions[:, None] + self.sites).reshape(-1, 3), np.tile(self.own_ohm, len(positions)))

    def extent(self, frame: torch.Tensor) -> list[float]:
        """Along y and z, from tip to tip, after this rotation."""
        tips = np.concatenate([self.sites + np.array([0, 0, end]) for end in (-0.25, 0.25)]) @ frame.numpy().T
        return np.ptp(tips, axis=0)[1:].tolist()

    def mutual_ohm(self) -> Array:
        """Z of lossless wires. Currents I radiate I^H Re(Z) I."""
        x, y, z = (axis[:, None] - axis for axis in self.sites.T)
        return mutual_impedance(np.hypot(x, y), z)

    def currents(self) -> Array:
        """In each wire, for a unit wave into each port with the others matched."""
        eye = np.eye(len(self.sites))
        impedance = np.where(eye, np.diag(self.own_ohm), self.mutual_ohm())
        return 2 * REFERENCE_OHM**0.5 * np.linalg.inv(impedance + REFERENCE_OHM * eye)

    def scattering(self) -> Array:
        return np.eye(len(self.sites)) - REFERENCE_OHM**0.5 * self.currents()

    def multiport(self, frequency_ghz: float = 30.0) -> Multiport:
        patterns = dipole_patterns(self.sites, self.currents())
        return Multiport(torch.from_numpy(self.scattering()), patterns, frequency_ghz, 0, REFERENCE_OHM)


def switched_wires(loss_ohm: float = 2.0) -> Wires:
    rings = [radius * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count) for radius, count in _RINGS.items()]
    sites = np.concatenate([[0], *rings])
    own_ohm = RADIATION_OHM + loss_ohm + 42.5j * (sites != 0)
    return Wires(np.stack([sites.real, sites.imag, 0 * sites.real], 1), own_ohm)


def switched_dipoles(frequency_ghz: float = 30.0, loss_ohm: float = 2.0) -> Multiport:
    """A resonant driven dipole, port 0, among 20 half-wave ones on rings of 0.2 and 0.4 wavelengths.

    Args:
        frequency_ghz: it only gives capacitors and inductors their impedance.
        loss_ohm: in series with each dipole.

    Returns:
        A ``Multiport`` of 21 ports, with a source of 50 ohms.

    Example:
        >>> import trihybrid_torch as th
        >>> th.switched_dipoles().scattering.shape
        torch.Size([21, 21])
    """
    return switched_wires(loss_ohm).multiport(frequency_ghz)


def dipole_patterns(sites: Array, currents: Array) -> Library:
    """One for each column of currents. A current I gives sqrt(120) I cos(pi/2 cos theta) / sin theta."""
    towards = unit_vector(*grid_rad(THETA_DEG, PHI_DEG)).numpy()
    x, y, z = towards.transpose(2, 0, 1)
    dipole = np.sqrt(120) * np.cos(np.pi / 2 * z) / np.maximum(np.hypot(x, y), 1e-6)
    field = dipole[..., None] * np.exp(2j * np.pi * towards @ sites.T) @ currents
    gain_dbi, jones = 20 * np.log10(np.abs(field) + 1e-15), unit_vectors(field[..., None] * np.array([1, 0]))
    grid = torch.from_numpy(gain_dbi).movedim(2, 0), torch.tensor(THETA_DEG), torch.tensor(PHI_DEG)
    names = tuple(f"port{port + 1}" for port in range(currents.shape[1]))
    return Library(*grid, names, torch.from_numpy(jones).movedim(2, 0))


def mutual_impedance(apart: Array, along: Array) -> Array:
    """Between two parallel half-wave dipoles, d wavelengths ``apart`` and offset by h ``along`` their axis.

    Z = 30 j times the integral over |z| < 1/4 of cos(2 pi z) (g(h + z - 1/4) + g(h + z + 1/4)), where
    g(s) = exp(-j 2 pi r) / r and r = hypot(d, s). With r + s and r - s as variables, it is a sum of sine and cosine
    integrals.
    """
    d = np.maximum(apart, _THINNEST)

    def primitive(s: Array) -> Array:
        """Of exp(-j 2 pi (r + s)) / r."""
        long = np.hypot(d, s) + np.abs(s)
        sine, cosine = sici(2 * np.pi * np.where(s < 0, d**2 / long, long))
        return cosine - 1j * sine

    def from_tip(c: Array) -> Array:
        return np.exp(2j * np.pi * c) * (primitive(c + 0.25) - primitive(c - 0.25))

    return 15j * np.sum([from_tip(sign * along + tip) for sign in (1, -1) for tip in (0.25, -0.25)], axis=0)
