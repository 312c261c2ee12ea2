"""An estimate of coupling that needs nothing but the isolated patterns."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import torch
from torch import Tensor

from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.channel import Channel, combine, selected
from trihybrid_torch.channel.coupling.band import over_band
from trihybrid_torch.channel.coupling.base import Coupling, Linearised, Options, Scores, Solved, Sources, once_each
from trihybrid_torch.channel.coupling.overlaps import Overlaps
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.helpers.errors import require, warn
from trihybrid_torch.helpers.matrices import diagonal, identity, inner, quadratic, times
from trihybrid_torch.helpers.shapes import ChannelMatrix, Coefficients, PerDrop, Precoder, StateChannel, States

_MOST_TABLE_BYTES = 2**32
_LOSSLESS, _SINGULAR = 1.02, 1.9
"""Efficiencies: what a grid's quadrature may make of 1, and where M can lose its inverse."""


class PatternCoupling(Coupling):
    r"""Resistive coupling between minimum-scattering antennas, estimated from their isolated patterns.

    .. math:: H = H_\mathrm{isolated} \big(I + \tfrac12 (W - \mathrm{diag}\, W)\big)^{-1}

    W holds the patterns' overlaps. The array cannot radiate more than it is fed, and antennas that do not overlap
    keep their isolated channels. Reactive near fields and the neighbours' scattering are not in it.

    Args:
        patterns: those of the link.
        array: the one that the link's paths were made for.

    Example:
        >>> import torch
        >>> import trihybrid_torch as th
        >>> array, library = th.PlanarArray((2, 1), spacing_wavelengths=0.25), th.isotropic_library()
        >>> in_phase = torch.ones(2, 1, dtype=torch.complex128) / 2**0.5
        >>> print(f"{th.PatternCoupling(library, array).radiated(torch.tensor([0, 0]), in_phase):.2f}")
        0.94

    References:
        The manual's page "Physical arrays, networks and energy".
    """

    name = "patterns"
    mixes_cheaply = True
    _like = torch.empty(0, dtype=torch.float64)
    assumptions = ("the coupling is estimated from the patterns' overlaps, without near fields or scattering",)

    def __init__(self, patterns: Library | SphericalHarmonics, array: AntennaArray) -> None:
        self.overlaps = Overlaps.of(patterns, array)
        require(
            self.overlaps.table_bytes <= _MOST_TABLE_BYTES,
            f"coupling {array.antennas} antennas of {self.overlaps.count} patterns needs too large a table; "
            "take fewer of either",
        )
        if isinstance(patterns, Library) and (most := float(patterns.mean_gain().detach().max())) > _LOSSLESS:
            finding = f"a state radiates {most:.0%} of what it is fed, which no coupling makes physical"
            require(most < _SINGULAR, f"{finding}. Check its unit, or set library.normalise=true")
            warn(f"{finding}. Check its unit, or set library.normalise=true")

    @classmethod
    def of_overlaps(cls, overlaps: Overlaps) -> Self:
        coupling = cls.__new__(cls)
        coupling.overlaps = overlaps
        return coupling

    def per_subcarrier(self) -> Coupling:
        """For a library with a ``band``, the model in which W follows it. Otherwise this one."""
        return over_band([self.of_overlaps(part) for part in self.overlaps.parts])

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, self.overlaps.count

    @property
    def size(self) -> int:
        return len(self.overlaps.position_wavelengths)

    @property
    def table_bytes(self) -> float:
        return self.overlaps.table_bytes

    def for_patterns(self, patterns: Library | SphericalHarmonics) -> Coupling:
        return self.of_overlaps(self.overlaps.of_patterns(patterns)).per_subcarrier()

    def sources(self, channel: Channel, paths: Paths, per_pattern: StateChannel) -> Sources:
        follows = isinstance(self.overlaps.patterns, Library) and self.overlaps.patterns.band
        slants = (one.each_slant(self.size) for one in (paths.mounting, self.overlaps.mounting))
        require(next(slants) == next(slants), "the coupling and the paths were made for arrays with different slants")
        require(not follows, "this library changes over the band; give the link coupling.per_subcarrier()")
        return per_pattern

    def solve(self, state: Tensor) -> Solved:
        """M^-1, for states or for coefficients."""
        w = self.overlaps.matrix(state, self._like)
        eye = identity(w)
        return torch.linalg.inv_ex(eye + w * (1 - eye) / 2).inverse

    def channel(self, sources: Sources, state: States) -> ChannelMatrix:
        return times(selected(sources, state).to(self._like.dtype.to_complex()), once_each(self.solve, state))

    def options(self, sources: Sources, state: States, solved: Solved, antenna: int) -> Options:
        """Take the antenna out of M^-1, and put it back in each state by a Schur complement.

        With X the inverse of the others, b the antenna's column of M and h its isolated channel, it gets the column
        c = (h - H X b) / (1 - b^H X b), and the others have H X - c (X b)^H.
        """
        own = solved[..., antenna, None]
        others = solved - own @ (own.mH / own[..., antenna, None, :])
        b = self.overlaps.columns(state, state.new_tensor([antenna]), solved)[..., 0, :] / 2
        induced, without = others @ b, times(selected(sources, state).to(others), others)
        column = (sources[..., antenna, :] - times(without, b)) / (1 - (b.conj() * induced).real.sum(-2, keepdim=True))
        spread = identity(solved)[antenna] - induced.mH
        return torch.addcmul(without.unsqueeze(-3), column.mT[..., None], spread[..., None, :])

    def scores(self, sources: Sources, at: Linearised, antennas: Tensor) -> Scores:
        """As in ``options``, with Y = H X and u = X b. Then H' = Y + c s, where s is -u^H with a 1 for the antenna, and
        the score is Re(c^H Gamma (c s D s^H - 2 Y D u)). No option's channel is built.
        """
        own = at.solved[..., antennas, :] / diagonal(at.solved)[..., antennas, None].real
        place = antennas, torch.arange(len(antennas), device=antennas.device)

        def without_antenna(columns: Tensor) -> Tensor:
            """v' with M^-1 v' = X v and H v' = Y v. It overwrites the columns v [..., antennas, some, states]."""
            columns[..., *place, :] -= (own[..., None, :] @ columns.transpose(-3, -2))[..., 0, :]
            return columns.flatten(-2)

        b = without_antenna(self.overlaps.columns(at.state, antennas, at.solved).div_(2))
        some = len(antennas), -1  # splits an axis of all options into antennas and their states
        u = at.solved @ b
        isolated = sources.index_select(-2, antennas).flatten(-2)
        c = times(at.channel, b).neg_().add_(isolated)  # h - Y b, which ``size`` scales to the antenna's column
        size = (1 - inner(b, u)).reciprocal().unflatten(-1, some)
        du = u * at.scale[..., None]
        length = inner(u, du).unflatten(-1, some) + at.scale[..., antennas, None]  # s D s^H
        ydu = times(at.channel, without_antenna(du.unflatten(-1, some)))
        gamma_c = at.sloped(c)
        own_term = inner(c, gamma_c).unflatten(-1, some)
        cross_term = inner(ydu, gamma_c).unflatten(-1, some)
        return size * (size * length * own_term - 2 * cross_term)

    def solved_channel(self, sources: Sources, state: States, solved: Solved) -> ChannelMatrix:
        return times(selected(sources, state), solved)

    def mixture(self, sources: Sources, coefficients: Coefficients) -> ChannelMatrix:
        """The summed patterns couple as any others do."""
        return combine(sources, coefficients) @ self.solve(coefficients)

    def radiated(self, state: Tensor, precoder: Precoder) -> PerDrop:
        solved = self.solve(state) if state.is_floating_point() else once_each(self.solve, state)
        return quadratic(self.overlaps.matrix(state, solved), solved @ precoder.to(solved))

    def subset(self, states: Sequence[int]) -> Self:
        return self.of_overlaps(self.overlaps.subset(states)).placed(self._like)

    def placed(self, like: Tensor) -> Self:
        if (like.device, like.dtype.to_real()) == (self._like.device, self._like.dtype):
            return self
        moved = copy(self)
        moved._like = like.real.new_empty(0)
        return moved
