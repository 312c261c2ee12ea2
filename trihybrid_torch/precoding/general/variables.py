"""A general design as the searches over states hold it. See ``Variables``."""

from typing import NamedTuple

import torch
from jaxtyping import Complex
from torch import Tensor

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import with_listeners
from trihybrid_torch.channel.objectives.base import Costs
from trihybrid_torch.helpers.batches import best_candidates, each, flat
from trihybrid_torch.helpers.matrices import gram
from trihybrid_torch.helpers.shapes import BandChannel, BandGram, PerDrop
from trihybrid_torch.precoding.common.power_limit import AntennaLimits, TotalLimit
from trihybrid_torch.precoding.general.ascent import BasisOf, Point, RoundPlan, digital, initial_point, lagrangian_round
from trihybrid_torch.precoding.general.gram_form import GramForm
from trihybrid_torch.precoding.general.lagrangian import Lagrangian
from trihybrid_torch.precoding.general.starts import trials

_SETTLING, _FOLLOWING = RoundPlan(10), RoundPlan(4)
_HELD_STIFFNESS, _HELD_SHARPNESS = 3.0, 16.0
"""Both are mild, since the design will follow any change of states."""


class DownlinkVariables(NamedTuple):
    """A design's ``GramForm``, with the multipliers of its limits and of the antennas' powers."""

    form: GramForm
    back_off: PerDrop
    level: PerDrop
    sent: PerDrop
    lagrangian: Lagrangian
    limit: TotalLimit

    @classmethod
    def of(cls, point: Point, channel: BandChannel, basis: BasisOf = digital) -> "DownlinkVariables":
        system = point.lagrangian.system
        now = basis(point.phases, point.noise)
        form = GramForm.of(now.seen(channel), now.coordinates(point.baseband), system, point.level)
        limit = AntennaLimits(point.noise, system) if system.per_antenna and basis is digital else TotalLimit()
        return cls(form, point.back_off, point.level, point.sent, point.lagrangian, limit)

    @classmethod
    def best_trials(cls, link: Link, count: int) -> "DownlinkVariables":
        """The best few [drops, count] that a short ascent finds on a flat link whose patterns are chosen."""
        channel = link.system.channels(with_listeners(link).channel)
        _, ends = trials(link)
        best = best_candidates(ends.penalised_value, ends, count)
        drops, count = best.penalised_value.shape
        found = cls.of(each(lambda value: value.flatten(0, 1), best), channel.repeat_interleave(count, 0))
        return each(lambda value: value.unflatten(0, (drops, count)), found)

    def stream_channel(self, channel: BandChannel, antenna: int | None = None) -> BandChannel:
        return self.limit.whiten(channel, antenna)

    def precoders(self, channel: BandChannel) -> Tensor:
        """On each subcarrier, at any scale."""
        return self.limit.whiten(self.form.precoder(self.limit.whiten(channel)).mT).mT

    def lagrangian_at(
        self, g: BandGram, stiffness: float = _HELD_STIFFNESS, sharpness: float = _HELD_SHARPNESS
    ) -> PerDrop:
        """The Lagrangian with these variables held, for the Gram matrix of the ``stream_channel``."""
        amplitudes = self.form.amplitudes(g) * self.level.sqrt()[..., None, None, None]
        return self.lagrangian(amplitudes, self.sent, stiffness, sharpness)

    def settle(self, channel: BandChannel) -> tuple["DownlinkVariables", PerDrop]:
        """After a short ascent on this channel, with its ``rank_key`` there. Limits need a second round."""
        rounds = 2 if self.lagrangian.objective.has_limits else 1
        return self._ascend(channel, [_SETTLING] * rounds)

    def follow(self, channel: BandChannel) -> tuple["DownlinkVariables", BandGram]:
        """With the slope in G. Multipliers must follow each change of states; the design alone can wait."""
        if not (self.lagrangian.objective.has_limits or self.lagrangian.system.per_antenna):
            return self, self.slope(channel)
        moved, _ = self._ascend(channel, [_FOLLOWING])
        return moved, moved.slope(channel)

    def follow_limit(self, channel: BandChannel) -> "DownlinkVariables":
        """Nothing moves, since the antennas' costs take a whole round here."""
        return self

    def _ascend(self, channel: BandChannel, rounds: list[RoundPlan]) -> tuple["DownlinkVariables", PerDrop]:
        batch = self.back_off.shape
        own = each(lambda value: value.flatten(0, len(batch) - 1), self)
        channel = flat(channel, batch, 3)
        noise = own.limit.noise if isinstance(own.limit, AntennaLimits) else None
        point = initial_point(channel, own.precoders(channel), own.lagrangian, noise=noise, back_off=own.back_off)
        for plan in rounds:
            point = lagrangian_round(point, channel, digital, plan)
        rank_key = point.lagrangian.rank_key(point.verdict).view(batch)
        return each(lambda value: value.unflatten(0, batch), self.of(point, channel)), rank_key

    @torch.inference_mode(False)
    @torch.enable_grad()
    def slope(self, channel: BandChannel) -> BandGram:
        """C, by autograd."""
        g = gram(self.stream_channel(channel)).detach().clone().requires_grad_()
        value = each(Tensor.clone, self).lagrangian_at(g)
        slope = torch.autograd.grad(value.sum(), g)[0].nan_to_num(0, 0, 0)
        return (slope + slope.mH) / 2

    def option_costs(self, options: Complex[Tensor, "*batch options subcarriers rows antennas"]) -> Costs:
        held = each(lambda value: value.unsqueeze(options.ndim - 4), self)
        return held._costs(gram(held.stream_channel(options)))

    def cost_of_adding(self, options: Complex[Tensor, "*batch subcarriers rows options"], others: BandGram) -> Costs:
        columns = options.movedim(-1, -3)[..., None]
        held = each(lambda value: value.unsqueeze(options.ndim - 3), self)
        return held._costs(torch.addcmul(others.unsqueeze(-4), columns, columns.mH))

    def _costs(self, g: BandGram) -> Costs:
        return (-self.lagrangian_at(g) / self.lagrangian.unit).nan_to_num(torch.inf)
