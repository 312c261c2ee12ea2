"""Exact coupling: the whole array as one multiport."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from trihybrid_torch.antennas.directions import unit_vector
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.antennas.multiport.loads import reflection_of
from trihybrid_torch.channel.channel import Channel, mixed
from trihybrid_torch.channel.coupling.band import over_band
from trihybrid_torch.channel.coupling.base import Coupling, Linearised, Options, Scores, Solved, Sources, once_each
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import blocks, identity, is_on_host, placed, quadratic, times
from trihybrid_torch.helpers.shapes import ChannelMatrix, PerDrop, Precoder, StateChannel, States

_SMALL_CHANNEL = 64
"""With so few entries for each array, the options' channels are quicker to build than L."""


@dataclass(frozen=True, eq=False)
class Radiators:
    """What a wave into each port of an array sends into space, with the other ports matched.

    Attributes:
        patterns: of each antenna's radiators in turn, or one that all share. Each one's phases refer to its own centre.
        offset_wavelengths: from its antenna's position to that centre.
        excitation: what the wave drives into each radiator, on each subcarrier or on all.
    """

    patterns: Library
    offset_wavelengths: Float[Tensor, "antennas radiators 3"]
    excitation: Complex[Tensor, "#subcarriers antennas*radiators antennas*ports"]

    def channels(self, channel: Channel, paths: Paths) -> Sources:
        """H_ports."""
        require(
            not paths.mounting.is_slanted, "the ports' fields are those of the array as it was solved, with no slants"
        )
        paths = paths.in_antennas_frames(channel.along)
        theta, phi, offsets = paths.theta_rad, paths.phi_rad, self.offset_wavelengths.to(paths.theta_rad)
        fields = self.patterns.vector(theta, phi)
        if len(self.patterns) > 1:
            require(theta.shape[-1] == 1, "the patterns of a whole array need plane waves, not angles for each antenna")
            fields = fields[..., 0, :, :].unflatten(-2, offsets.shape[:2])
        ahead = (unit_vector(theta, phi)[..., None, :] * offsets).sum(-1)
        each = channel.of_fields(paths, fields * torch.exp(2j * math.pi * ahead)[..., None])
        return mixed(each.flatten(-2).unsqueeze(-2), self.excitation).reshape(*each.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class PortCoupling(Coupling):
    r"""Exact coupling, with the whole array as one multiport.

    .. math:: H = H_\mathrm{ports} (I - \Gamma S)^{-1} E

    The antennas' states set the reflections :math:`\Gamma`, and :math:`E` drives the feeds.

    Mismatch, coupling and losses are all in it. ``WireArray`` and ``load_array`` make one. To differentiate with
    respect to the loads, put in a ``reflection`` of your own with ``dataclasses.replace``.

    Attributes:
        scattering: S, antenna by antenna.
        radiators: the ports' fields.
        overlap: W, so that waves a radiate a^H W a.
        reflection: Gamma. At the feed it is that of the source.
        drive: the wave that a source of unit available power sends.
        feed: its place among an antenna's ports.

    Example:
        >>> import trihybrid_torch as th
        >>> coupling = th.WireArray.parasitic().coupling(th.PlanarArray((2, 1)))
        >>> coupling.scattering.shape, coupling.reflection.shape
        (torch.Size([14, 14]), torch.Size([2, 64, 7]))
    """

    name = "ports"

    scattering: Complex[Tensor, "antennas*ports antennas*ports"]
    radiators: Radiators
    overlap: Complex[Tensor, "antennas*ports antennas*ports"]
    reflection: Complex[Tensor, "antennas states ports"]
    drive: Complex[Tensor, " states"]
    feed: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.reflection.shape[0], self.reflection.shape[1]

    @property
    def size(self) -> int:
        return len(self.scattering)

    @property
    def radiator_count(self) -> int:
        return self.radiators.excitation.shape[1]

    def sources(self, channel: Channel, paths: Paths, per_pattern: StateChannel) -> Sources:
        return self.radiators.channels(channel, paths)

    def solve(self, state: States) -> Solved:
        """A = (I - Gamma S)^-1."""
        return torch.linalg.inv_ex(self._loop(state)).inverse

    def waves(self, state: States) -> Complex[Tensor, "*batch antennas*ports antennas"]:
        """Into every port, for unit power from each source: A E."""
        loop = self._loop(state)
        return torch.linalg.solve_ex(loop, self._driven(identity(loop), state)).result

    def channel(self, sources: Sources, state: States) -> ChannelMatrix:
        return times(sources.flatten(-2).to(self.scattering), once_each(self.waves, state))

    def options(self, sources: Sources, state: States, solved: Solved, antenna: int) -> Options:
        """By Woodbury's identity, with a system of the size of one antenna for each state.

        Let the antenna's reflections change by D and its drive by d. With Z the block of S A at its own ports, and
        b the waves that now leave them, H changes by H_ports A (I - D Z)^-1 (D b + d).
        """
        own, reflection = self._ports_of(state.new_tensor([antenna])), self.reflection[antenna]
        change = reflection - reflection[state[..., antenna, None]]
        through, leaving = times(sources.flatten(-2).to(solved), solved), self.scattering[own] @ solved
        loop = identity(change) - change[..., None] * leaving[..., None, :, own]
        reach = torch.linalg.solve_ex(loop.mT, through[..., None, :, own].mT).result.mT

        reflected = times((reach * change[..., None, :]).flatten(-3, -2), self._driven(leaving, state))
        options = reflected.unflatten(-2, reach.shape[-3:-1]) + self._driven(through, state).unsqueeze(-3)
        options[..., antenna] += reach[..., self.feed] * (self.drive - self.drive[state[..., antenna, None]])[..., None]
        return options

    def scores(self, sources: Sources, at: Linearised, antennas: Tensor) -> Scores:
        """As in ``options``, H changes by T L B: T = H_ports A at the antenna's ports, B = [b; its row of I], and
        L = (I - D Z)^-1 [D, d]. The score is a quadratic form in the small matrix L. No option's channel is built.
        """
        arrays = at.state.shape[:-1].numel()
        if at.channel.numel() <= _SMALL_CHANNEL * arrays and is_on_host(antennas, at.state):
            return super().scores(sources, at, antennas)
        own, some = self._ports_of(antennas), (len(antennas), -1)
        leaving, now = self.scattering[own] @ at.solved, at.state[..., antennas]
        change = self.reflection[antennas] - self.reflection[antennas, now].unsqueeze(-2)
        loop = identity(change) - change[..., None] * blocks(leaving[..., own], len(antennas)).unsqueeze(-3)
        fed = (self.drive - self.drive[now][..., None])[..., None] * identity(change)[self.feed]
        small = torch.linalg.solve_ex(loop, torch.cat([torch.diag_embed(change), fed[..., None]], -1)).result
        waves = self._driven(leaving, at.state).unflatten(-2, some)
        waves = torch.cat([waves, identity(waves)[antennas, None].expand_as(waves[..., :1, :])], -2)
        through = times(sources.flatten(-2), at.solved[..., own])
        sloped, scaled = at.sloped(through), (waves * at.scale[..., None, None, :]).mH
        cross = (sloped.mH @ at.channel).unflatten(-2, some) @ scaled
        square = blocks(sloped.mH @ through, len(antennas))
        spread = torch.einsum("...rqs,...st,...rpt->...rpq", small, waves @ scaled, small.conj())
        linear_term = torch.einsum("...rpt,...pt->...r", small.conj(), cross)
        return (2 * linear_term + torch.einsum("...rpq,...pq->...r", spread, square)).real

    def solved_channel(self, sources: Sources, state: States, solved: Solved) -> ChannelMatrix:
        return times(sources.flatten(-2), self._driven(solved, state))

    def switched(self, solved: Solved, before: States, after: States, antenna: int | Tensor) -> Solved:
        """By the same identity, A changes by A (I - D Z)^-1 D S A, through these antennas' ports."""
        antennas = torch.as_tensor(antenna, device=solved.device).reshape(-1)
        own = self._ports_of(antennas)
        change = (
            self.reflection[antennas, after[..., antennas]] - self.reflection[antennas, before[..., antennas]]
        ).flatten(-2)
        reflected = change[..., None] * (self.scattering[own] @ solved)
        return (
            solved[..., own] @ torch.linalg.inv_ex(identity(change) - reflected[..., own]).inverse @ reflected
        ).add_(solved)

    def placed(self, like: Tensor) -> Self:
        if (like.device, like.dtype.to_complex()) == (self.scattering.device, self.scattering.dtype):
            return self
        moved: dict[str, Any] = {
            key: placed(value, like) for key, value in vars(self).items() if isinstance(value, Tensor)
        }
        return replace(self, **moved)

    def radiated(self, state: States, precoder: Precoder) -> PerDrop:
        waves = once_each(self.waves, state) @ precoder.to(self.scattering)
        return quadratic(self.overlap.to(waves), waves)

    def subset(self, states: Sequence[int]) -> Self:
        return replace(self, reflection=self.reflection[:, list(states)], drive=self.drive[list(states)])

    def numbers(self) -> list[Tensor]:
        return [self.scattering, self.radiators.patterns.gain_dbi.round(decimals=2) + 0]

    def _ports_of(self, antennas: Tensor) -> Tensor:
        count = self.reflection.shape[-1]
        return (count * antennas[:, None] + torch.arange(count, device=antennas.device)).flatten()

    def _loop(self, state: States) -> Tensor:
        antenna, scattering = torch.arange(self.shape[0], device=state.device), self.scattering
        return identity(scattering) - self.reflection[antenna, state].flatten(-2)[..., None] * scattering

    def _driven(self, matrix: Tensor, state: States) -> Tensor:
        """The matrix times E."""
        return matrix[..., self.feed :: self.reflection.shape[-1]] * self.drive[state].unsqueeze(-2)


@dataclass(frozen=True, eq=False)
class ArrayPorts:
    """An array's ports on each subcarrier or on all, before anything is connected to them."""

    scattering: Complex[Tensor, "#subcarriers antennas*ports antennas*ports"]
    radiators: Radiators
    overlap: Complex[Tensor, "#subcarriers antennas*ports antennas*ports"]
    reference_ohm: Float[Tensor, "antennas ports"]
    feed: int

    def coupling(self, ohm: Complex[Tensor, "states subcarriers ports"]) -> Coupling:
        """With these loads on every antenna, and matched sources."""
        is_load = torch.arange(ohm.shape[-1], device=ohm.device) != self.feed
        reflection = reflection_of(ohm.transpose(0, 1)[:, None], self.reference_ohm.to(ohm.device)[:, None]) * is_load
        drive = torch.ones_like(ohm[:, 0, 0])
        if len(self.scattering) == 1 and (reflection == reflection[0]).all():
            reflection = reflection[:1]
        each = (values.expand(len(reflection), -1, -1) for values in (self.scattering, self.overlap))
        return over_band(
            [
                PortCoupling(s, self.radiators, w, gamma, drive, self.feed)
                for s, w, gamma in zip(*each, reflection, strict=True)
            ]
        )
