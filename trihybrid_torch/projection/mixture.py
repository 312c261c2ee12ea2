"""Mixtures of outer products, over which the choice of states relaxes to a concave problem."""

from typing import NamedTuple

import torch
from jaxtyping import Complex, Float, Int
from torch import Tensor

from trihybrid_torch.channel.system import PAPER, System
from trihybrid_torch.errors import require
from trihybrid_torch.precoding.rate import user_weights
from trihybrid_torch.precoding.wmmse.iteration import flat
from trihybrid_torch.shapes import BandChannel, BandGram, PerUser, StateChannel


def flat_problem(channel: StateChannel, weights: PerUser | None, system: System = PAPER) -> tuple[Tensor, Tensor]:
    """Check a per-state channel and its weights, and give both one drop axis and double precision."""
    require(channel.ndim >= 3, "the per-state channel must have the axes [..., users, antennas, states]")
    batch = channel.shape[:-3]
    return flat(channel, batch, 3), flat(user_weights(weights, channel.sum(-1), system), batch, 1)


class OuterProducts(NamedTuple):
    """h h^H for every antenna and state, where h is that antenna's column of the channel.

    A Hermitian matrix is stored as the real matrix Re + Im. That loses nothing, since one part is symmetric and
    the other antisymmetric, and it turns trace(A B) into a dot product. So mixing and scoring are each one real
    matrix product, shared by any number of candidates.
    """

    packed: Float[Tensor, "drops subcarriers*rows*rows antennas states"]
    subcarriers: int

    @classmethod
    def of(cls, channel: Complex[Tensor, "drops rows antennas states"], subcarriers: int = 1) -> "OuterProducts":
        by_subcarrier = channel.unflatten(1, (subcarriers, -1))
        real, imaginary = by_subcarrier.real.contiguous(), by_subcarrier.imag.contiguous()
        packed = real[:, :, :, None] * (real - imaginary)[:, :, None]
        return cls(packed.addcmul_(imaginary[:, :, :, None], (real + imaginary)[:, :, None]).flatten(1, 3), subcarriers)

    def mix(self, shares: Float[Tensor, "drops candidates antennas states"], noise: Tensor | None = None) -> BandGram:
        """G = sum over n and r of shares[n, r] h h^H / noise[n]."""
        shares = shares if noise is None else shares / noise[..., None]
        return self._unpack(shares.flatten(2) @ self.packed.flatten(2).mT)

    def score(self, slope: BandGram) -> Float[Tensor, "drops candidates antennas states"]:
        """h^H C h, summed over the subcarriers: what each state adds to trace(C G)."""
        scores = (slope.real + slope.imag).flatten(2).to(self.packed.dtype) @ self.packed.flatten(2)
        return scores.unflatten(2, self.packed.shape[2:])

    def _unpack(self, packed: Tensor) -> Tensor:
        rows = round((packed.shape[-1] / self.subcarriers) ** 0.5)
        half = packed.double().unflatten(-1, (self.subcarriers, rows, rows)) / 2
        return torch.complex(half + half.mT, half - half.mT)


def picked(channel: StateChannel, state: Int[Tensor, "drops candidates antennas"], system: System) -> BandChannel:
    return system.channels(channel[:, None].take_along_dim(state[:, :, None, :, None], -1)[..., 0])
