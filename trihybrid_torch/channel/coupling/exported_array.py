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
from trihybrid_torch.antennas.multiport.network import Multiport, Spectrum, summed
from trihybrid_torch.antennas.multiport.wideband import Carried, Ports
from trihybrid_torch.antennas.orientation import frame_of, turned
from trihybrid_torch.antennas.spectrum import side_by_side
from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.coupling.base import Coupling
from trihybrid_torch.channel.coupling.overlaps import sphere
from trihybrid_torch.channel.coupling.ports import ArrayPorts, Radiators
from trihybrid_torch.helpers.errors import require, warn
from trihybrid_torch.helpers.matrices import identity

_COARSE, _TOO_COARSE = 0.02, 0.06
"""Shares of a port's power that is lost half-way between samples. They cost about 0.7% and 1.5% of a rate."""


class ExportedArray(NamedTuple):
    """A whole array before its loads are chosen.

    Attributes:
        element: its middle antenna, with all other antennas' ports open.
        array: the antennas, each at the phase centre of its feed. Paths refer to the export's origin.
    """

    element: Multiport
    array: AntennaArray
    ports: ArrayPorts


def load_array(
    path: str | Path,
    ports: Sequence[Any],
    *,
    antennas: Sequence[Sequence[int]] | None = None,
    boresight: str | None = None,
    roll_deg: float = 0.0,
    subcarrier_hz: Tensor | None = None,
    port_ohm: float | Sequence[float] | None = None,
    **reading: Any,
) -> tuple[Library, AntennaArray, Coupling]:
    """Read the export of a whole array, for ``Link(scene.paths(array), library, coupling=coupling)``.

    The library is that of its middle antenna with the others' ports open. It stands for the isolated element wherever
    a method ignores coupling. See docs/hardware.md.

    Args:
        path, boresight, roll_deg, subcarrier_hz, reading: as for ``load_multiport``.
        ports: what is connected to each port of one antenna, as in ``library.ports``.
        antennas: each antenna's ports in that order, counted from 1. By default they follow each other in blocks.
        port_ohm: the resistance that ended the ports while their patterns were computed, if it is not the Touchstone
            file's reference: one number, or [ports of the whole export] in that file's order.

    Returns:
        The library, with a state for each setting of one antenna's switches; the array, with its positions
        [antennas, 3] in wavelengths; and the exact coupling, on each subcarrier if ``subcarrier_hz`` is given.

    Example:
        >>> import trihybrid_torch as th
        >>> ports = ["feed", ["open", "short"]]
        >>> library, array, coupling = th.load_array("my_array/", ports, boresight="+z")  # doctest: +SKIP
    """
    whole = load_multiport(path, subcarrier_hz=subcarrier_hz, port_ohm=port_ohm, **reading)
    wiring = Wiring.of(ports, whole.frequency_ghz)
    element, array, of_array = exported_array(
        whole, wiring, antennas, frame_of(boresight or "+x", roll_deg), subcarrier_hz
    )
    alone = Ports.of(element, subcarrier_hz)
    return alone.states(wiring).polarised(), array, of_array.coupling(wiring.impedances(alone.scale))


def exported_array(
    whole: Multiport,
    wiring: Wiring,
    antennas: Sequence[Sequence[int]] | None,
    frame: Tensor,
    subcarrier_hz: Tensor | None,
) -> ExportedArray:
    """From a multiport in the frame of its export. Only patterns about their own centres can be turned to another."""
    members = _members(len(whole.patterns), len(wiring.loads), antennas)
    whole = whole.reordered(members.flatten().tolist())
    blocks = torch.arange(members.numel()).view_as(members)
    positions = torch.cat([phase_centres(_alone(whole, own[[wiring.feed]]).patterns) for own in blocks])
    middle = int((positions - positions.mean(0)).norm(dim=1).round(decimals=1).argmin())

    element = _alone(whole, blocks[middle])
    assumed = f"an element alone is antenna {middle + 1} of the export, with the others' ports open"
    placed = "the export sets the array, in place of array.shape and array.spacing_wavelengths"
    patterns = turned(referred_to(element.patterns, positions[middle, None]), frame)
    element.patterns, element.feed = (
        replace(patterns, assumptions=(*patterns.assumptions, assumed, placed)),
        wiring.feed,
    )
    radiators, scattering, overlap = _radiators(whole, positions, frame, subcarrier_hz)
    ports = ArrayPorts(scattering, radiators, overlap, whole.reference_ohm.view_as(members), wiring.feed)
    return ExportedArray(element, AntennaArray(positions @ frame.T, whole.frequency_ghz), ports)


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


def _alone(whole: Multiport, own: Tensor) -> Multiport:
    """The multiport of these ports, with all others open."""

    def reduced(scattering: Tensor) -> tuple[Tensor, Tensor]:
        eye = identity(scattering)
        waves = torch.linalg.inv(eye - (1 - eye[own].sum(0))[:, None] * scattering)[..., own]
        return scattering[..., own, :] @ waves, waves

    scattering, waves = reduced(whole.scattering)
    spectrum = whole.spectrum
    if spectrum:
        spectrum = Spectrum(spectrum.frequency_ghz, reduced(torch.from_numpy(spectrum.scattering))[0].numpy())
    return Multiport(
        scattering, summed(whole.patterns, waves.T), whole.frequency_ghz, 0, whole.reference_ohm[own], spectrum
    )


def _radiators(
    whole: Multiport, positions: Tensor, frame: Tensor, subcarrier_hz: Tensor | None
) -> tuple[Radiators, Tensor, Tensor]:
    """The radiators, and S and W on each subcarrier.

    A radiator is one port at one frequency. The paths' delays move it with its antenna as the frequency changes.
    """
    is_flat = subcarrier_hz is None or not subcarrier_hz.any()
    subcarrier_hz = positions.new_zeros(1) if subcarrier_hz is None or is_flat else subcarrier_hz
    carried, antennas = Carried.of(whole, subcarrier_hz), len(positions)
    homes = positions.repeat_interleave(len(whole.patterns) // antennas, 0)
    scales = 1 + subcarrier_hz / (1e9 * whole.frequency_ghz)
    patterns, offsets, excitations = [], [], []
    for exported, known, weight in zip(carried.patterns, carried.known, carried.weights.T, strict=True):
        held = replace(summed(exported, torch.linalg.pinv(carried.held(known)).T), names=exported.names)
        centres = phase_centres(held)
        patterns.append(centred := referred_to(held, centres))
        _check_sampling(centred)
        offsets.append(centres - homes * (exported.frequency_ghz or 0) / whole.frequency_ghz)
        own, *there = _overlaps(centred, torch.cat([centres[None], offsets[-1] + scales[:, None, None] * homes]))
        carry = identity(own)[None] if is_flat else carried.excitation(known, own, torch.stack(there))
        excitations.append(weight[:, None, None] * carry)

    order = torch.arange(len(patterns) * len(homes)).view(len(patterns), antennas, -1).transpose(0, 1).flatten()
    centred, offset, excitation = (
        side_by_side(patterns).subset(order.tolist()),
        torch.cat(offsets)[order],
        torch.cat(excitations, 1)[:, order],
    )
    overlap = _overlaps(centred, offset + scales[:, None, None] * homes.repeat(len(patterns), 1)[order])
    radiators = Radiators(turned(centred, frame), (offset @ frame.T).view(antennas, -1, 3), excitation)
    return radiators, carried.scattering, excitation.mH @ overlap @ excitation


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


def _overlaps(centred: Library, centres: Tensor) -> Tensor:
    """W of these patterns, for each set of ``centres`` [sets, patterns, 3]."""
    overlap = torch.zeros(len(centres), len(centred), len(centred), dtype=torch.complex128)
    for rings in sphere(2 * float(torch.cdist(centres, centres).max()), 2 * len(centred), centres.device):
        fields = centred.vector(rings.theta_rad, rings.phi_rad) * rings.weight.sqrt()[:, None, None, None]
        for total, places in zip(overlap, centres, strict=True):
            placed = (fields * rings.steering(places)[..., None]).mT.flatten(0, 2)
            total += placed.mH @ placed
    return overlap
