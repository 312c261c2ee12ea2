"""A user's export of a whole array: one S-matrix, and every port's pattern about one origin."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from trihybrid_torch.antennas.centres import lost_between_samples, phase_centres, referred_to
from trihybrid_torch.antennas.exports.multiport_reader import load_multiport
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.antennas.multiport.loads import Wiring
from trihybrid_torch.antennas.multiport.network import Multiport
from trihybrid_torch.antennas.orientation import frame_of, turned
from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.coupling.overlaps import sphere
from trihybrid_torch.channel.coupling.ports import PortCoupling, Radiators
from trihybrid_torch.errors import require, warn
from trihybrid_torch.matrices import identity

_COARSE, _TOO_COARSE = 0.02, 0.06
"""Shares of a port's power that is lost half-way between samples. They cost about 0.7% and 1.5% of a rate."""


class ExportedArray(NamedTuple):
    """What a link needs of a whole array: ``Link(scene.paths(array), library, coupling=coupling)``.

    Attributes:
        library: the states of its middle antenna, with all other antennas' ports open. They stand for the isolated
            element wherever a method ignores coupling.
        array: the antennas, each at the phase centre of its feed. Paths refer to the export's origin.
        coupling: the exact model.
    """

    library: Library
    array: AntennaArray
    coupling: PortCoupling


def load_array(
    path: str | Path,
    ports: Sequence[Any],
    *,
    antennas: Sequence[Sequence[int]] | None = None,
    boresight: str | None = None,
    roll_deg: float = 0.0,
    **reading: Any,
) -> ExportedArray:
    """Read the export of a whole array. See docs/coupling.md.

    Args:
        path, boresight, roll_deg, **reading: as for ``load_multiport``.
        ports: what is connected to each port of one antenna, as in ``library.ports``.
        antennas: each antenna's ports in that order, counted from 1. By default they follow each other in blocks.
    """
    return exported_array(load_multiport(path, **reading), ports, antennas, frame_of(boresight or "+x", roll_deg))


def exported_array(
    whole: Multiport, ports: Sequence[Any], antennas: Sequence[Sequence[int]] | None, frame: Tensor
) -> ExportedArray:
    """From a multiport in the frame of its export. Only patterns about their own centres can be turned to another."""
    wiring, members = Wiring.of(ports, whole.frequency_ghz), _members(len(whole.patterns), len(ports), antennas)
    order = members.flatten()
    patterns, scattering = whole.patterns.subset(order.tolist()), whole.scattering[order][:, order]
    reflection = torch.stack([wiring.reflections(whole.reference_ohm[own]) for own in members])
    centres = phase_centres(patterns)
    centred = referred_to(patterns, centres)
    _check_sampling(centred)

    def alone(antenna: int, loads: Tensor) -> Library:
        """With these loads, and every other antenna's ports open."""
        all_loads = loads.new_ones(len(loads), *members.shape)
        all_loads[:, antenna] = loads
        feed = antenna * len(ports) + wiring.feed
        return Multiport(scattering, patterns, whole.frequency_ghz, feed).library(all_loads.flatten(1))

    positions = torch.cat([phase_centres(alone(n, torch.ones_like(reflection[0, :1]))) for n in range(len(members))])
    middle = int((positions - positions.mean(0)).norm(dim=1).round(decimals=1).argmin())
    library = replace(
        turned(referred_to(alone(middle, reflection[middle]), positions[middle, None]), frame).polarised(),
        names=tuple(wiring.names(wiring.settings())),
        assumptions=(
            *patterns.assumptions,
            f"an element alone is antenna {middle + 1} of the export, with the others' ports open",
        ),
    )
    offsets = (centres.view(*members.shape, 3) - positions[:, None]) @ frame.T
    radiators = Radiators(turned(centred, frame), offsets, identity(scattering), _overlap(centred, centres))
    coupling = PortCoupling(scattering, radiators, reflection, torch.ones_like(reflection[0, :, 0]), wiring.feed)
    return ExportedArray(library, AntennaArray(positions @ frame.T, whole.frequency_ghz), coupling)


def _members(total: int, each: int, antennas: Sequence[Sequence[int]] | None) -> Tensor:
    """The indices of each antenna's ports."""
    require(
        total % each == 0,
        f"library.ports has {each} entries, but the export has {total} ports. That must be as many or, for a whole "
        "array, a multiple of one antenna's",
    )
    if antennas is None:
        return torch.arange(total).view(-1, each)
    for number, own in enumerate(antennas, 1):
        require(len(own) == each, f"library.antennas: antenna {number} has {len(own)} ports, and library.ports {each}")
    uses = Counter(port for own in antennas for port in own)
    for port, count in uses.items():
        require(port in range(1, total + 1), f"library.antennas: there is no port {port}; count from 1 to {total}")
        owners = " and ".join(str(number) for number, own in enumerate(antennas, 1) if port in own)
        require(count == 1, f"library.antennas: port {port} comes {count} times, in antenna {owners}")
    spare = [port for port in range(1, total + 1) if port not in uses]
    require(not spare, f"library.antennas: no antenna has the ports {spare[:20]}")
    return torch.tensor(antennas) - 1


def _check_sampling(centred: Library) -> None:
    """Even about its own centre, a port's pattern has the ripple of what the farthest neighbours scatter."""
    lost, port = lost_between_samples(centred).max(0)
    step = max(centred.theta_deg.diff().max(), centred.phi_deg.diff().max())
    finding = (
        f"the patterns are too coarse for an array of this size: at steps of {step:g} degrees, {centred.names[port]} "
        f"loses {lost:.0%} of its power half-way between samples. Export finer steps, about an origin in the array"
    )
    require(lost < _TOO_COARSE, finding)
    if lost > _COARSE:
        warn(finding)


def _overlap(centred: Library, centres: Tensor) -> Tensor:
    overlap = torch.zeros(len(centres), len(centres), dtype=torch.complex128)
    for rings in sphere(2 * float(torch.cdist(centres, centres).max()), 2 * len(centres), centres.device):
        fields = centred.vector(rings.theta_rad, rings.phi_rad) * rings.steering(centres)[..., None]
        fields = (fields * rings.weight.sqrt()[:, None, None, None]).mT.flatten(0, 2)
        overlap += fields.mH @ fields
    return overlap
