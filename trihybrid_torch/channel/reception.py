"""Received amplitudes H F on each subcarrier, and the users' rates."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Bool, Complex, Float
from torch import Tensor

from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import abs2, diagonal, identity, log_det
from trihybrid_torch.helpers.shapes import PerDrop, PerUser


@dataclass(frozen=True, eq=False)
class Reception:
    """The signals and rates that a design delivers, at unit noise and unit power. An objective is a function of this.

    A *listener* is an antenna that has no stream of its own, such as a radar target or an eavesdropper.

    Attributes:
        amplitudes: H F on each subcarrier: what each of the users' antennas gets of each stream.
        weights: the users'.
        reached: the users that any path reaches.
        system: how the users' antennas and streams are stacked.
        listener_amplitudes: what each listener gets of each stream.
        known_rates: in place of those of the amplitudes, where only the rates were kept.
        known_sent: ``sent``, unless that is all of the budget.

    Example:
        >>> import trihybrid_torch as th
        >>> link = th.Link.from_array([[3.0, 0.0], [0.0, 1.0]], "users antennas")
        >>> reception = link.reception([[0.6, 0.0], [0.0, 0.8]])
        >>> reception.amplitudes.shape, reception.rates.round(decimals=2).tolist()
        (torch.Size([1, 2, 2]), [2.08, 0.71])
    """

    amplitudes: Complex[Tensor, "*batch subcarriers users*receivers users*streams"]
    weights: PerUser
    reached: Bool[Tensor, "*#batch users"]
    system: System
    listener_amplitudes: Complex[Tensor, "*batch subcarriers listeners users*streams"]
    known_rates: PerUser | None = None
    known_sent: PerDrop | None = None

    @classmethod
    def of(
        cls, rows: Tensor, weights: PerUser, reached: Tensor, system: System, sent: PerDrop | None = None
    ) -> "Reception":
        """From the amplitudes of the users' antennas and then of the listeners."""
        own = rows.shape[-1] // system.streams * system.receivers
        return cls(rows[..., :own, :], weights, reached, system, rows[..., own:, :], None, sent)

    @classmethod
    def of_rates(cls, rates: PerUser, weights: PerUser, reached: Tensor, system: System) -> "Reception":
        nothing = rates.new_zeros(*rates.shape[:-1], 0, 0, 0) + 0j
        return cls(nothing, weights, reached, system, nothing, rates)

    @cached_property
    def rates(self) -> PerUser:
        """Each user's, in bit/s/Hz."""
        return rates_of(self.amplitudes, self.system) if self.known_rates is None else self.known_rates

    @property
    def sent(self) -> PerDrop:
        """The share of the total power budget that the precoder sends, as the mean over the band."""
        batch = self.amplitudes.shape[:-3]
        return self.amplitudes.real.new_ones(batch) if self.known_sent is None else self.known_sent.expand(batch)

    @cached_property
    def listener_power(self) -> Float[Tensor, "*batch listeners"]:
        """What each listener receives of all streams, over its noise, as the mean over the band."""
        return self._listened().sum(-1).mean(-2)

    @cached_property
    def listener_rates(self) -> Float[Tensor, "*batch listeners users"]:
        """The rate at which each listener could decode each user's data, with the other users' as noise."""
        power = self._listened().unflatten(-1, (-1, self.system.streams)).sum(-1)
        return torch.log1p(power / (1 + power @ (1 - identity(power)))).mean(-3) / math.log(2)

    def _listened(self) -> Tensor:
        advice = "Give the Link listeners=objective.listeners(...); in a run, an Objective's method listeners does"
        require(self.listener_amplitudes.shape[-2], f"the objective reads listeners, and there are none. {advice}")
        return abs2(self.listener_amplitudes)


def rates_of(received: Tensor, system: System) -> PerUser:
    """Each user's rate in bit/s/Hz at unit noise, as the mean over the subcarriers."""
    if system.receivers == 1:
        signal, rest = received_powers(received)
        return torch.log1p(signal / rest).mean(-2) / math.log(2)
    total, rest = covariances(received, system)
    return (log_det(total) - log_det(rest)).clamp_min(0).mean(-2) / math.log(2)


def received_powers(received: Tensor) -> tuple[PerUser, PerUser]:
    """Each user's signal, and its interference plus noise, from the entries h_k f_i."""
    power = abs2(received)
    return diagonal(power), 1 + (power * (1 - identity(power))).sum(-1)


def covariances(received: Tensor, system: System) -> tuple[Tensor, Tensor]:
    """At each user's antennas: of all that arrives, and of its interference plus noise."""
    rows = received.unflatten(-2, (-1, system.receivers))
    others = 1 - identity(rows[..., 0, 0].real).repeat_interleave(system.streams, -1)[:, None]
    noise = identity(rows[..., 0])
    return noise + rows @ rows.mH, noise + (rows * others) @ rows.mH
