"""The dual uplink of a whole system: its variables, and the steps that improve them. See docs/bound.md."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.channel.system import System
from trihybrid_torch.matrices import TINY, abs2, block_diagonal, blocks, diagonal, gram, identity, inverse
from trihybrid_torch.precoding.dual.gram_form import Uplink
from trihybrid_torch.precoding.water_filling import water_fill
from trihybrid_torch.shapes import BandChannel, BandGram, Directions, PerDrop, PerStream, PerUser

_SHIFT = 1e-6
_BALANCE = 0.3
_LEAST_NOISE = 1e-4


class Senders(NamedTuple):
    """Every stream is a user of one antenna, which sends along a direction of its real user's antennas.

    Attributes:
        power: p, which sums to 1 on an average subcarrier.
        weights: each stream has its user's.
        directions: V, of unit columns. None for users of one antenna.
        noise: mu, the noise at each of the base station's antennas, of mean 1. None under a total limit.
    """

    power: PerStream
    weights: PerStream
    directions: Directions | None = None
    noise: Float[Tensor, "*batch antennas"] | None = None

    @classmethod
    def of(cls, g: BandGram, shares: PerUser, weights: PerUser, system: System, antennas: int) -> "Senders":
        """Users with these shares of the power, along their strongest directions in G."""
        batch = torch.broadcast_tensors(g[..., 0, 0, :1], shares, weights)[0].shape[:-1]
        power, weights = (
            value.repeat_interleave(system.streams, -1)[..., None, :].expand(*batch, system.subcarriers, -1)
            for value in (shares / system.streams, weights)
        )
        directions = None
        if system.receivers > 1:
            strongest = torch.linalg.eigh(blocks(g.detach(), shares.shape[-1])).eigenvectors.flip(-1)
            directions = strongest[..., : system.streams].expand(*batch, -1, -1, -1, -1)
        return cls(power, weights, directions, power.new_ones(*batch, antennas) if system.per_antenna else None)

    def each(self, change: Callable[..., Tensor], *others: "Senders") -> "Senders":
        return Senders._make(None if parts[0] is None else change(*parts) for parts in zip(self, *others, strict=True))

    def seen(self, rows: Tensor) -> Tensor:
        """V^H times a matrix with a row for each of the users' antennas."""
        return rows if self.directions is None else block_diagonal(self.directions).mH @ rows

    def whitened(self, channel: BandChannel) -> BandChannel:
        return channel if self.noise is None else channel * self.noise.rsqrt()[..., None, None, :]

    def over(self, channel: BandChannel) -> "DualUplink":
        return DualUplink(gram(self.whitened(channel)), self)

    def balanced(self, scores: Float[Tensor, "*batch antennas"]) -> "Senders":
        """Raise the noise of the hot antennas. An antenna's downlink power goes as its score h^H C h over mu^2."""
        assert self.noise is not None
        load = scores.clamp_min(0) / self.noise.square() + TINY
        noise = self.noise * (load / (load * self.noise).mean(-1, keepdim=True)) ** _BALANCE
        noise = noise.clamp_min(_LEAST_NOISE)
        return self._replace(noise=noise / noise.mean(-1, keepdim=True))


@dataclass(frozen=True, eq=False)
class DualUplink:
    """f(G, senders): the mean over the subcarriers of the streams' ``Uplink``, with G = sum of h_n h_n^H / mu_n."""

    gram: BandGram
    senders: Senders

    @cached_property
    def streams(self) -> Uplink:
        power, weights, directions, _ = self.senders
        return Uplink(self.gram if directions is None else self._dense.mH @ self._along, power, weights)

    @cached_property
    def level(self) -> Float[Tensor, "*batch 1 1"]:
        """What the budget's last share is worth, in nats."""
        streams = self.streams
        return _total(streams.power * (streams.benefit - streams.price)).clamp_min(0)

    def rate(self) -> PerDrop:
        return self.streams.rate().mean(-1)

    def lifted(self, slope: Tensor) -> BandGram:
        """From a slope in the streams' Gram matrix to one in G."""
        return slope if self.senders.directions is None else self._dense @ slope @ self._dense.mH

    def slope(self) -> BandGram:
        """The Hermitian C with d rate = the mean of trace(C dG)."""
        return self.lifted(self.streams.slope())

    def scores(self, channel: BandChannel) -> Float[Tensor, "*batch antennas"]:
        """h^H C h of each antenna, summed over the subcarriers."""
        return (channel.conj() * (self.slope() @ channel)).real.sum((-3, -2))

    def growth(self) -> PerStream:
        """Benefit over cost of each stream's power: 1 for every served stream at a stationary point."""
        return (self.streams.benefit + TINY) / (self.level + self.streams.price + TINY)

    def stepped(self) -> Senders:
        """One multiplicative step of the powers. It fades streams out slowly, so patterns can still follow."""
        power = self.senders.power * self.growth()
        return self.senders._replace(power=power / _total(power), directions=self.steered())

    def proposal(self) -> tuple[Senders, PerDrop]:
        """Water-filling against the interference prices, and the first-order gain of going all the way there."""
        streams, subcarriers = self.streams, self.gram.shape[-3]
        gain, price = (subcarriers * value.flatten(-2) for value in (streams.gain, streams.price))
        target = subcarriers * water_fill(gain, streams.weights.flatten(-2), price).reshape(streams.gain.shape)
        promise = _total((streams.benefit - streams.price) * (target - streams.power))[..., 0, 0] / math.log(2)
        return self.senders._replace(power=target, directions=self.steered()), promise

    @torch.no_grad()
    def steered(self) -> Directions | None:
        """One orthogonal iteration towards each user's best directions.

        They are the leading solutions of Gamma v = g (level + Pi) v, where Gamma is the user's gain past the others'
        interference, and Pi the price of its own. With B = G V X, Gamma V is B_kk X_kk^-1.
        """
        old, streams = self.senders.directions, self.streams
        if old is None:
            return None
        users, _, count = old.shape[-3:]
        leakage = self._along @ streams.resolvent
        pull = blocks(leakage, users) @ inverse(blocks(streams.resolvent, users))
        others = 1 - identity(old[..., 0, 0].real).repeat_interleave(count, -1)
        worth = (streams.weights * streams.power / streams.mse)[..., None, None, :] * others[:, None]
        rows = leakage.unflatten(-2, (users, -1))
        cost = (rows * worth) @ rows.mH
        scale = diagonal(cost).real.sum(-1) + self.level + TINY
        cost = cost / scale[..., None, None] + (self.level / scale + 1e-12)[..., None, None] * identity(cost)
        new = inverse(cost) @ pull
        new = new * (abs2(new).sum((-2, -1), keepdim=True) + TINY).rsqrt() + _SHIFT * old
        columns: list[Tensor] = []
        for column in new.split(1, -1):
            for earlier in columns:
                image = (cost * earlier.mT).sum(-1, keepdim=True).conj()
                column = column - earlier * (image * column).sum(-2, keepdim=True) / (image * earlier).sum(
                    -2, keepdim=True
                )
            columns.append(unit_columns(column))
        return torch.cat(columns, -1)

    @cached_property
    def _dense(self) -> Tensor:
        assert self.senders.directions is not None
        return block_diagonal(self.senders.directions)

    @cached_property
    def _along(self) -> Tensor:
        return self.gram @ self._dense


def unit_columns(matrix: Tensor) -> Tensor:
    matrix = matrix + 1e-40  # a column that has vanished still needs a direction
    return matrix * abs2(matrix).sum(-2, keepdim=True).rsqrt()


def _total(values: PerStream) -> Tensor:
    """The sum over the streams, on an average subcarrier."""
    return values.sum((-2, -1), keepdim=True) / values.shape[-2]
