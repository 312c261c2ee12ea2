"""The beams along which the users' streams send in the dual uplink."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from trihybrid_torch.channel.objectives.uplink import Uplink
from trihybrid_torch.helpers.batches import Pytree
from trihybrid_torch.helpers.matrices import (
    TINY,
    abs2,
    block_diagonal,
    blocks,
    diagonal,
    identity,
    inverse,
    tolerance_for_dtype,
)
from trihybrid_torch.helpers.shapes import BandGram, Directions, PerStream

_SHIFT = 1e-6
"""So much of the old direction stays, for a stream that has no power to steer by."""


@dataclass(frozen=True, eq=False)
class SingleAntennas:
    """Users of one antenna. Each is its own stream, so V is the identity and there is nothing to adjust."""

    longest_step: ClassVar[float] = 1
    """In units of the way to a proposal."""

    def project(self, rows: Tensor) -> Tensor:
        """V^H A: from a row for each of the users' antennas to a row for each stream."""
        return rows

    def apply(self, gram: BandGram) -> Tensor:
        """G V."""
        return gram

    def lift(self, slope: Tensor) -> BandGram:
        """V C V^H: from a slope in the streams' Gram matrix to one in G."""
        return slope

    def per_stream(self, most: Tensor, gram: BandGram, streams: Uplink, floor: float) -> PerStream:
        """What each stream's gain could be, if that of each of the users' antennas could be ``most``."""
        return most

    def improved(self, gram_times_beams: Tensor, streams: Uplink, level: Tensor) -> "SingleAntennas":
        return self

    def towards(self, other: "SingleAntennas", step: Tensor) -> "SingleAntennas":
        return self


@dataclass(frozen=True, eq=False)
class UserBeams(SingleAntennas, Pytree):
    """Users of several antennas. V is block-diagonal, with a unit column for each of a user's streams."""

    directions: Directions

    longest_step = 8

    @classmethod
    def strongest(cls, gram: BandGram, users: int, streams: int, batch: torch.Size) -> "UserBeams":
        """Each user's leading eigenvectors, as if it were alone."""
        eigenvectors = torch.linalg.eigh(blocks(gram.detach(), users)).eigenvectors.flip(-1)
        return cls(eigenvectors[..., :streams].expand(*batch, -1, -1, -1, -1))

    @cached_property
    def matrix(self) -> Tensor:
        """V."""
        return block_diagonal(self.directions)

    def project(self, rows: Tensor) -> Tensor:
        return self.matrix.mH @ rows

    def apply(self, gram: BandGram) -> Tensor:
        return gram @ self.matrix

    def lift(self, slope: Tensor) -> BandGram:
        return self.matrix @ slope @ self.matrix.mH

    def per_stream(self, most: Tensor, gram: BandGram, streams: Uplink, floor: float) -> PerStream:
        users, receivers, count = self.directions.shape[-3:]
        could, now = (gains.unflatten(-1, (users, receivers)).sum(-1) for gains in (most, diagonal(gram).real))
        return diagonal(streams.gram).real * (could / (now + floor)).repeat_interleave(count, -1)

    @torch.no_grad()
    def improved(self, gram_times_beams: Tensor, streams: Uplink, level: Tensor) -> "UserBeams":
        """One orthogonal iteration towards each user's best directions.

        They are the leading solutions of Gamma v = g (level + Pi) v, where Gamma is the user's gain past the others'
        interference, and Pi the price of its own. With B = G V X, Gamma V is B_kk X_kk^-1.
        """
        users = self.directions.shape[-3]
        leakage = gram_times_beams @ streams.resolvent
        gain = blocks(leakage, users) @ inverse(blocks(streams.resolvent, users))
        cost = self._cost(leakage, streams, level)
        new = inverse(cost) @ gain
        new = new * (abs2(new).sum((-2, -1), keepdim=True) + TINY).rsqrt() + _SHIFT * self.directions
        return UserBeams(_orthogonalise(new, cost))

    def towards(self, other: SingleAntennas, step: Tensor) -> "UserBeams":
        assert isinstance(other, UserBeams)
        turn = other.directions - self.directions
        return UserBeams(_unit_columns(self.directions + step[:, None, None, None, None] * turn))

    def _cost(self, leakage: Tensor, streams: Uplink, level: Tensor) -> Tensor:
        """Each user's level + Pi, at a trace of about 1. Pi sums what it leaks into the other users' streams."""
        users, _, count = self.directions.shape[-3:]
        others = 1 - identity(self.directions[..., 0, 0].real).repeat_interleave(count, -1)
        stream_price = (streams.weights * streams.power / streams.mse)[..., None, None, :] * others[:, None]
        rows = leakage.unflatten(-2, (users, -1))
        price = (rows * stream_price) @ rows.mH
        scale = diagonal(price).real.sum(-1) + level + TINY
        ridge = level / scale + tolerance_for_dtype(1e-12, scale)
        return price / scale[..., None, None] + ridge[..., None, None] * identity(price)


def _orthogonalise(matrix: Tensor, metric: Tensor) -> Tensor:
    """Gram-Schmidt in the inner product u^H metric v, to columns of unit length."""
    columns: list[Tensor] = []
    for column in matrix.split(1, -1):
        for earlier in columns:
            image = (metric * earlier.mT).sum(-1, keepdim=True).conj()
            overlap, length = ((image * vector).sum(-2, keepdim=True) for vector in (column, earlier))
            column = column - earlier * overlap / length
        columns.append(_unit_columns(column))
    return torch.cat(columns, -1)


def _unit_columns(matrix: Tensor) -> Tensor:
    matrix = matrix + 1e-18  # a column that has vanished still needs a direction
    return matrix * abs2(matrix).sum(-2, keepdim=True).rsqrt()
