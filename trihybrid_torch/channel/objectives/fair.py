"""The fair objectives, max-min and proportional fairness, and their forms in the dual uplink."""

import math
from dataclasses import dataclass, replace

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from trihybrid_torch.channel.objectives.base import BuiltIn, Costs, DualForm, LogErrors
from trihybrid_torch.channel.objectives.uplink import Uplink
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.helpers.matrices import TINY, abs2, diagonal, identity, tolerance_for_dtype, zero_with_gradient
from trihybrid_torch.helpers.shapes import PerDrop, PerStream, PerUser

_LEAST_NATS = 1e-12
_LEAST_WEIGHT = 1e-12
_LONGEST_STEP = 2.0


class MaxMin(BuiltIn):
    """The least of rate over weight, with the weights at a mean of 1. A user without any path is left out."""

    name, title, serves_all, is_smooth = "max_min", "least rate", True, False

    def value(self, reception: Reception) -> PerDrop:
        return least(reception.rates, priorities(reception.weights, reception.reached))

    def smoothed(self, reception: Reception, sharpness: float) -> PerDrop:
        priority = priorities(reception.weights, reception.reached)
        shares = torch.where(priority > 0, reception.rates.clamp_min(1e-30) / priority.clamp_min(1e-30), 1e30)
        return (-(-sharpness * shares.log()).logsumexp(-1) / sharpness).exp() * priority.any(-1)

    def imbalance(self, reception: Reception) -> PerUser:
        counts = reception.reached
        level = (reception.rates.clamp_min(1e-30) / reception.weights).log() * counts
        return (level - level.sum(-1, keepdim=True) / counts.sum(-1, keepdim=True).clamp_min(1)) * counts

    def dual_form(self, weights: PerUser, reached: Tensor) -> DualForm:
        priority = priorities(weights, reached)
        return _EqualRates(priority, priority)


class ProportionalFair(BuiltIn):
    """The weighted geometric mean of the rates. A user without any path is left out."""

    name, title, serves_all = "proportional_fair", "geometric mean rate", True

    def value(self, reception: Reception) -> PerDrop:
        return geometric_mean(reception.rates, priorities(reception.weights, reception.reached))

    def dual_form(self, weights: PerUser, reached: Tensor) -> DualForm:
        return _LogRates(priorities(weights, reached))


def priorities(weights: PerUser, reached: Bool[Tensor, "*batch users"]) -> PerUser:
    """The weights at a mean of 1 over the users that any path reaches, and 0 for the others."""
    counted = weights * reached
    return counted * reached.sum(-1, keepdim=True) / (counted.sum(-1, keepdim=True) + TINY)


def least(rates: PerUser, priority: PerUser) -> PerDrop:
    """The least of rate over priority."""
    return torch.where(priority > 0, rates / priority.clamp_min(TINY), torch.inf).amin(-1).nan_to_num(posinf=0)


def geometric_mean(rates: PerUser, priority: PerUser) -> PerDrop:
    """Each user counts as often as its priority says."""
    mean_log = (priority * rates.clamp_min(TINY).log()).sum(-1) / (priority.sum(-1) + TINY)
    return mean_log.exp() * priority.any(-1) * ((rates > 0) | (priority == 0)).all(-1)


@dataclass(frozen=True, eq=False)
class _Fair(DualForm):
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
class _LogRates(_Fair):
    """The sum of the logarithms of the rates, whose weights are 1 / rate."""

    def weighted(self, streams: Uplink) -> Uplink:
        return self._with_weights(streams, self.priority / (self._rates(streams) + TINY))

    def value(self, streams: Uplink) -> PerDrop:
        return geometric_mean(self._rates(streams), self.priority) / math.log(2)

    def cost(self, log_errors: LogErrors, weights: PerStream) -> Costs:
        return -(self.priority[..., None] * self._option_rates(log_errors).log()).sum(-2)


@dataclass(frozen=True, eq=False)
class _EqualRates(_Fair):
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
        return (least(rates, self.priority).detach() + zero_with_gradient(level)) / math.log(2)

    def powers(self, streams: Uplink, grown: PerStream) -> tuple[PerStream, DualForm]:
        rates, is_served = self._rates(streams) + TINY, self.priority > 0
        count, worth = streams.power.shape[-1] // rates.shape[-1], self._by_user(streams.weights) * is_served
        excess = (rates / self.priority.clamp_min(TINY)).log() * is_served
        level = (worth * rates * excess).sum(-1, keepdim=True) / ((worth * rates).sum(-1, keepdim=True) + TINY)
        step = torch.linalg.solve_ex(self._slopes(streams), (rates * (level - excess) * is_served)[..., None]).result[
            ..., 0
        ]
        step = step.nan_to_num(0) / (step.nan_to_num(0).abs().amax(-1, keepdim=True) / _LONGEST_STEP).clamp_min(1)
        total = torch.where(is_served, self._by_user(streams.power) * step.exp(), 1e-18)
        need = worth * -torch.expm1(-rates / count) * torch.expm1(self.priority * level.exp() / count)
        power = grown * self._by_stream(total / (self._by_user(grown) + TINY), grown)
        return power, replace(self, need=need / (need.sum(-1, keepdim=True) + TINY))

    def cost(self, log_errors: LogErrors, weights: PerStream) -> Costs:
        count = log_errors.shape[-2] // self.need.shape[-1]
        return ((self.need[..., None] / torch.expm1(self._option_rates(log_errors) / count)).sum(-2) + TINY).log()

    def _slopes(self, streams: Uplink) -> Float[Tensor, "*batch users users"]:
        power, users = streams.power, self.priority.shape[-1]
        leakage = abs2(streams.coupling).mT * (1 - identity(streams.mse)) * (power / streams.mse)[..., None]
        slopes = (torch.diag_embed(streams.gain * streams.mse) - leakage) * power[..., None, :]
        by_user = slopes.mean(-3).unflatten(-1, (users, -1)).sum(-1).unflatten(-2, (users, -1)).sum(-2)
        return by_user + torch.diag_embed(
            tolerance_for_dtype(1e-9, by_user) * diagonal(by_user) + (self.priority == 0) + TINY
        )
