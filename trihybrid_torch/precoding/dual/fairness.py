"""The objective as the dual uplink sees it. At its optimum, each is a weighted sum rate with some weights."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.channel.objectives import geometric_mean, least, priorities
from trihybrid_torch.matrices import TINY, abs2, diagonal, identity, variation
from trihybrid_torch.precoding.dual.gram_form import Uplink
from trihybrid_torch.shapes import BandGram, PerDrop, PerStream, PerUser

LogErrors = Float[Tensor, "*batch subcarriers users*streams options"]
Costs = Float[Tensor, "*batch options"]

_LEAST_NATS = 1e-12
_LEAST_WEIGHT = 1e-12
_LONGEST_STEP = 2.0


@dataclass(frozen=True, eq=False)
class SumRate:
    """The weights are given, so there is nothing to adjust."""

    serves_all: ClassVar[bool] = False
    """If so, whom to serve is no question, and the powers have one optimum."""

    def weighted(self, streams: Uplink) -> Uplink:
        """With the weights for which the weighted sum rate has the objective's slope."""
        return streams

    def value(self, streams: Uplink) -> PerDrop:
        return streams.rate().mean(-1)

    def powers(self, streams: Uplink, grown: PerStream) -> tuple[PerStream, "SumRate"]:
        """The next powers at any scale, from those that a step on the weighted sum rate gives."""
        return grown, self

    def cost(self, log_errors: LogErrors, weights: PerStream) -> Costs:
        """Of options that leave the streams these errors at the present powers. Less is better."""
        return (log_errors * weights[..., None]).sum((-3, -2))


@dataclass(frozen=True, eq=False)
class _Fair(SumRate):
    priority: PerUser

    serves_all = True

    def _rates(self, streams: Uplink) -> PerUser:
        """In nats."""
        return self._by_user(torch.log1p(streams.power * streams.gain))

    def _by_user(self, values: PerStream) -> PerUser:
        return values.mean(-2).unflatten(-1, (self.priority.shape[-1], -1)).sum(-1)

    def _by_stream(self, values: PerUser, like: PerStream) -> PerStream:
        return values.repeat_interleave(like.shape[-1] // values.shape[-1], -1).unsqueeze(-2).expand_as(like)

    def _with_weights(self, streams: Uplink, weights: PerUser) -> Uplink:
        weights = (weights / (weights.mean(-1, keepdim=True) + TINY)).detach().clamp_min(_LEAST_WEIGHT)
        return streams.reweighted(self._by_stream(weights, streams.gain))

    def _option_rates(self, log_errors: LogErrors) -> Float[Tensor, "*batch users options"]:
        by_user = log_errors.mean(-3).unflatten(-2, (self.priority.shape[-1], -1)).sum(-2)
        return by_user.neg().clamp_min(_LEAST_NATS)


@dataclass(frozen=True, eq=False)
class ProportionalFair(_Fair):
    """The sum of the logarithms of the rates, whose weights are 1 / rate."""

    def weighted(self, streams: Uplink) -> Uplink:
        return self._with_weights(streams, self.priority / (self._rates(streams) + TINY))

    def value(self, streams: Uplink) -> PerDrop:
        return geometric_mean(self._rates(streams), self.priority) / math.log(2)

    def cost(self, log_errors: LogErrors, weights: PerStream) -> Costs:
        return -(self.priority[..., None] * self._option_rates(log_errors).log()).sum(-2)


@dataclass(frozen=True, eq=False)
class MaxMin(_Fair):
    """The least rate. Newton's method on the users' powers makes the rates equal, and its multipliers are the weights.

    Attributes:
        need: what each user's SINR costs in power. The powers will follow any change of states, so an option is
            judged by the sum of need / SINR. Without interference that is exactly the power that equal rates take.
    """

    need: PerUser

    def weighted(self, streams: Uplink) -> Uplink:
        """With J the rates' slopes in the logarithms of the users' powers P, the weights solve J^T w = P."""
        weights = torch.linalg.solve_ex(self._slopes(streams).mT, self._by_user(streams.power)[..., None]).result[
            ..., 0
        ]
        return self._with_weights(streams, weights.nan_to_num(1).clamp_min(0) * (self.priority > 0))

    def value(self, streams: Uplink) -> PerDrop:
        rates, weights = self._rates(streams), self._by_user(streams.weights)
        level = (weights * rates).sum(-1) / ((weights * self.priority).sum(-1) + TINY)
        return (least(rates, self.priority).detach() + variation(level)) / math.log(2)

    def powers(self, streams: Uplink, grown: PerStream) -> tuple[PerStream, SumRate]:
        rates, is_served = self._rates(streams) + TINY, self.priority > 0
        count, worth = streams.power.shape[-1] // rates.shape[-1], self._by_user(streams.weights) * is_served
        excess = (rates / self.priority.clamp_min(TINY)).log() * is_served
        level = (worth * rates * excess).sum(-1, keepdim=True) / ((worth * rates).sum(-1, keepdim=True) + TINY)
        step = torch.linalg.solve_ex(self._slopes(streams), (rates * (level - excess) * is_served)[..., None]).result[
            ..., 0
        ]
        step = step.nan_to_num(0) / (step.nan_to_num(0).abs().amax(-1, keepdim=True) / _LONGEST_STEP).clamp_min(1)
        total = torch.where(is_served, self._by_user(streams.power) * step.exp(), TINY)
        need = worth * -torch.expm1(-rates / count) * torch.expm1(self.priority * level.exp() / count)
        power = grown * self._by_stream(total / (self._by_user(grown) + TINY**2), grown)
        return power, replace(self, need=need / (need.sum(-1, keepdim=True) + TINY))

    def cost(self, log_errors: LogErrors, weights: PerStream) -> Costs:
        count = log_errors.shape[-2] // self.need.shape[-1]
        return ((self.need[..., None] / torch.expm1(self._option_rates(log_errors) / count)).sum(-2) + TINY).log()

    def _slopes(self, streams: Uplink) -> Float[Tensor, "*batch users users"]:
        power, users = streams.power, self.priority.shape[-1]
        leakage = abs2(streams.coupling).mT * (1 - identity(streams.mse)) * (power / streams.mse)[..., None]
        slopes = (torch.diag_embed(streams.gain * streams.mse) - leakage) * power[..., None, :]
        by_user = slopes.mean(-3).unflatten(-1, (users, -1)).sum(-1).unflatten(-2, (users, -1)).sum(-2)
        return by_user + torch.diag_embed(1e-9 * diagonal(by_user) + (self.priority == 0) + TINY)


def aim_of(objective: str, g: BandGram, weights: PerUser, batch: torch.Size) -> SumRate:
    if objective == "sum_rate":
        return SumRate()
    reached = diagonal(g.detach()).real.sum(-2).unflatten(-1, (weights.shape[-1], -1)).sum(-1) > 0
    priority = priorities(weights, reached).expand(*batch, -1)
    return MaxMin(priority, priority) if objective == "max_min" else ProportionalFair(priority)
