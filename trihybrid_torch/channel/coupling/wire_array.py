"""The built-in wire elements, repeated on an array's grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from jaxtyping import Complex
from torch import Tensor

from trihybrid_torch.antennas.built_in.dipoles import (
    RADIATION_OHM,
    REFERENCE_OHM,
    Wires,
    dipole_patterns,
    switched_wires,
)
from trihybrid_torch.antennas.built_in.elements import parasitic_states
from trihybrid_torch.antennas.multiport.loads import Wiring
from trihybrid_torch.antennas.orientation import frame_of, turned
from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.coupling.ports import ArrayPorts, PortCoupling, Radiators
from trihybrid_torch.helpers.errors import require, warn

_MOST_WIRES = 2048
_TOUCHING = 1e-3


@dataclass(frozen=True, eq=False)
class WireArray:
    """A built-in element, of which ``coupling`` makes arrays. Start from ``parasitic`` or ``dipoles``.

    Attributes:
        wires: of one element, upright.
        reflection, drive, feed: as in ``PortCoupling``.
        roll_deg: a right-handed turn of each element about +x.

    Example:
        >>> import trihybrid_torch as th
        >>> array = th.PlanarArray((2, 2), spacing_wavelengths=(0.5, 0.6))
        >>> th.WireArray.parasitic().coupling(array).shape  # antennas, states
        (4, 64)
    """

    wires: Wires
    reflection: Complex[Tensor, "states ports"]
    drive: Complex[Tensor, " states"]
    feed: int
    roll_deg: float

    @classmethod
    def parasitic(cls, roll_deg: float = 0.0) -> "WireArray":
        """The element of ``parasitic_library("field")``. Each state keeps the source that matches it when alone."""
        wires, wiring = parasitic_states()
        wires = Wires(wires.sites, RADIATION_OHM + 1j * wires.own_ohm.imag)  # any less resistance would make energy
        alone = wires.multiport()
        reflection = wiring.reflections(alone.reference_ohm)
        mismatch = alone.waves(reflection) @ alone.scattering[wiring.feed]
        reflection[:, wiring.feed] = mismatch.conj()
        drive = (1 - mismatch.abs().square()).sqrt() * (1 - mismatch).sgn().conj()
        return cls(wires, reflection, drive, wiring.feed, roll_deg)

    @classmethod
    def dipoles(cls, ports: Sequence[Any], frequency_ghz: float = 30.0, roll_deg: float = 0.0) -> "WireArray":
        """The element of ``switched_dipoles``, with a source of 50 ohms.

        Args:
            ports: what is connected to each of its 21 ports, as in ``library.ports``.
            frequency_ghz: at which parts, circuits and parts' files give their impedances, for all subcarriers.
            roll_deg: a right-handed turn of each element about +x.

        Returns:
            The element, with a ``reflection`` [states, 21] for each setting of its switches.
        """
        wires, wiring = switched_wires(), Wiring.of(ports, frequency_ghz)
        require(len(ports) == len(wires.sites), f"give {len(wires.sites)} ports, not {len(ports)}")
        reflection = wiring.reflections(wires.multiport().reference_ohm)
        return cls(wires, reflection, torch.ones_like(reflection[:, 0]), wiring.feed, roll_deg)

    def coupling(self, array: AntennaArray) -> PortCoupling:
        """Of this element at each of the array's positions."""
        ports, reflection = (
            wire_ports(self.wires, self.feed, self.roll_deg, array),
            self.reflection.expand(array.antennas, -1, -1),
        )
        return PortCoupling(ports.scattering[0], ports.radiators, ports.overlap[0], reflection, self.drive, self.feed)


def wire_ports(element: Wires, feed: int, roll_deg: float, array: AntennaArray) -> ArrayPorts:
    require(
        not array.mounting.is_slanted,
        "array.coupling=ports knows only parallel wires, so it cannot serve array.slants_deg. Turn all antennas alike "
        "with library.roll_deg, or set array.coupling=patterns",
    )
    frame, count = frame_of("+x", roll_deg), array.antennas * len(element.sites)
    require(count <= _MOST_WIRES, f"array.shape gives {count:,} wires, and at most {_MOST_WIRES:,} can be coupled")
    require(not (advice := array.misfit(element.extent(frame))), f"array.coupling=ports: {advice}")
    wires = element.repeated((array.numbers()[:, :3] @ frame).numpy())
    _check_contact(wires)
    currents = torch.from_numpy(wires.currents())[None]
    offsets = (torch.from_numpy(element.sites) @ frame.T).expand(array.antennas, -1, -1)
    radiators = Radiators(turned(dipole_patterns(np.zeros((1, 3)), np.eye(1)), frame), offsets, currents)
    overlap = currents.mH @ torch.from_numpy(wires.mutual_ohm().real + 0j) @ currents
    reference_ohm = torch.full_like(offsets[..., 0], REFERENCE_OHM)
    return ArrayPorts(torch.from_numpy(wires.scattering())[None], radiators, overlap, reference_ohm, feed)


def _check_contact(wires: Wires) -> None:
    x, y, z = (np.abs(axis[:, None] - axis)[np.triu_indices(len(axis), 1)] for axis in wires.sites.T)
    gaps = z[np.hypot(x, y) < _TOUCHING] - 0.5
    require((gaps > -_TOUCHING).all(), "neighbours' wires lie in each other; widen array.spacing_wavelengths")
    if (gaps < _TOUCHING).any():
        warn(
            "the tips of neighbours' wires touch, and are taken as insulated. An array that can be built needs a "
            "pitch such as 0.6 along its wires, as in 'array.spacing_wavelengths=[0.5,0.6]'"
        )
