"""The dual uplink, whose rate depends on the channel through G = H H^H alone. See docs/bound.md."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch

from trihybrid_torch.helpers.matrices import abs2, diagonal, identity, inverse
from trihybrid_torch.helpers.shapes import Gram, PerDrop, PerUser

_LEAST_MSE = 1e-20


@dataclass(frozen=True, eq=False)
class Uplink:
    """On one subcarrier, users or single streams send with powers p, and the base station has MMSE filters.

    Everything follows from X = (I + P G)^-1. No square root of a power appears, so all of it is smooth where
    a user gets none.
    """

    gram: Gram
    power: PerUser
    weights: PerUser

    @cached_property
    def resolvent(self) -> Gram:
        """X."""
        return inverse(identity(self.gram) + self.power[..., None] * self.gram)

    @cached_property
    def coupling(self) -> Gram:
        """G X, whose entry (k, j) is what user j's filter picks up from user k."""
        return self.gram @ self.resolvent

    @cached_property
    def mse(self) -> PerUser:
        """X_kk = 1 / (1 + SINR_k)."""
        return diagonal(self.resolvent).real.clamp_min(_LEAST_MSE)

    @cached_property
    def gain(self) -> PerUser:
        """SINR_k / p_k, which does not depend on p_k."""
        return diagonal(self.coupling).real.clamp_min(0) / self.mse

    @cached_property
    def benefit(self) -> PerUser:
        """How fast user k's weighted rate rises with p_k, in nats."""
        return self.weights * self.gain * self.mse

    @cached_property
    def price(self) -> PerUser:
        """How fast the other users' weighted rates fall with p_k, in nats."""
        leakage = abs2(self.coupling) * (1 - identity(self.mse))
        return (leakage * (self.weights * self.power / self.mse)[..., None, :]).sum(-1)

    def reweighted(self, weights: PerUser) -> "Uplink":
        """It keeps what has been computed and does not depend on the weights."""
        new = Uplink(self.gram, self.power, weights)
        vars(new).update(
            {key: value for key, value in vars(self).items() if key in ("resolvent", "coupling", "mse", "gain")}
        )
        return new

    def with_gram(self, gram: Gram) -> "Uplink":
        return Uplink(gram, self.power, self.weights)

    def rate(self, own_power: PerUser | None = None) -> PerDrop:
        """f(G, p) in bit/s/Hz. With ``own_power``, each user sends that much but interferes with only p."""
        own = self.power if own_power is None else own_power
        return (self.weights * torch.log1p(own * self.gain)).sum(-1) / math.log(2)

    def slope(self, own_power: PerUser | None = None) -> Gram:
        """The Hermitian C with d rate = trace(C dG)."""
        own = self.power if own_power is None else own_power
        strength = self.weights * own / ((1 + own * self.gain) * self.mse.square() * math.log(2))
        return (self.resolvent * strength[..., None, :]) @ self.resolvent.mH
