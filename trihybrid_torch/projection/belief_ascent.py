"""Choosing states for a belief: for the mean rate over its draws, under one precoder.

Several draws under one precoder have no dual uplink, so this ascent mixes the states' fields, and not their outer
products. Each state is first turned into phase with its antenna's strongest, so that no reference phase counts.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.channel.links.band_sample import subsample_band
from trihybrid_torch.channel.links.belief import Belief
from trihybrid_torch.channel.links.ensembles import by_member, flatten_ensembles, member_mean, unflatten_choice
from trihybrid_torch.channel.links.flat_links import blocks_of_drops
from trihybrid_torch.helpers.batches import best_candidate, where
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import TINY, abs2
from trihybrid_torch.helpers.shapes import PerState, States
from trihybrid_torch.precoding.mean_rate import MeanRate, stream_rows
from trihybrid_torch.projection.mixture_ascent import span
from trihybrid_torch.projection.soft import SoftProjection, schedule

Starts: TypeAlias = Float[Tensor, "drops starts antennas states"]

STEPS = 60
SUBCARRIERS = 4
_SOFTMAX = SoftProjection(temperature=1.0)
_HEAD_START = 2.0
"""By how much a start's own states are cheaper than the others."""
_PACE, _COOLING = 2.8, 2.2
"""Over the root of the steps, Adam's learning rate; and over the steps, by how much the last one scales the costs."""
_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.99
_POLISH_STEPS, _POLISH_DRAWS, _POLISH_SPAN = 20, 12, 3.0
_BLOCK_VALUES = 2**20


class _Options(NamedTuple):
    """Each antenna's column of every draw in each state, as real numbers, for quick matrix products."""

    packed: Float[Tensor, "drops antennas states subcarriers*streams*draws*2"]
    rate: MeanRate
    members: int

    def mixed(self, shares: Starts) -> MeanRate:
        columns = torch.view_as_complex((shares.transpose(1, 2) @ self.packed).unflatten(-1, (-1, 2)))
        channel = columns.permute(0, 2, 3, 1).contiguous().unflatten(2, self.rate.channel.shape[2:-1])
        return self.rate._replace(channel=channel)

    def gains(self, slope: Tensor) -> Starts:
        """What each state's share adds to the rate, as the mean over an ensemble."""
        by_antenna = torch.view_as_real(slope.flatten(2, -2).permute(0, 3, 1, 2).contiguous()).flatten(-2)
        return member_mean((by_antenna @ self.packed.mT).transpose(1, 2), self.members)

    def value(self, cost: Starts) -> Float[Tensor, "drops starts"]:
        """Of the cheapest states."""
        rate = self.mixed(torch.nn.functional.one_hot(cost.argmin(-1), cost.shape[-1]).to(cost))
        return member_mean(rate.reached(), self.members)


@torch.no_grad()
def states_for_belief(
    belief: Belief, state: States, steps: int = STEPS, projection: SoftProjection = _SOFTMAX
) -> States:
    """The best of these states, of an ascent from near them, and of one from equal shares."""
    count = belief.estimate.per_pattern.shape[-1]
    near = -_HEAD_START * torch.nn.functional.one_hot(state, count).to(belief.estimate.weights)
    found = []
    for block, options in _blocks(belief):
        start = _flat(belief, near)[block].to(options.packed)
        ends = _ascend(options, torch.cat([start, torch.zeros_like(start)], 1), steps, projection)
        costs = torch.cat([start, ends], 1)
        found.append(best_candidate(options.value(costs), costs.argmin(-1)))
    return unflatten_choice(belief.estimate, torch.cat(found))


@torch.no_grad()
def polish_for_belief(belief: Belief, cost: PerState) -> PerState:
    """A head's costs [..., antennas, states] after a short ascent on a few draws, at the same span.

    The steps know no coupling. Where there is any, a drop keeps its old costs if their states are better.
    """
    start = _flat(belief, cost * (_POLISH_SPAN / span(-cost)))
    blocks = _blocks(Belief(belief.estimate, belief.draws[:_POLISH_DRAWS]))
    ends = [_ascend(options, start[block].to(options.packed), _POLISH_STEPS, _SOFTMAX) for block, options in blocks]
    polished = unflatten_choice(belief.estimate, torch.cat(ends)[:, 0])
    polished = polished * (span(-cost) / span(-polished))
    if not belief.estimate.model.couples:
        return polished
    both = MeanRate.of(belief.with_states(torch.stack([cost, polished]).argmin(-1)))
    before, after = both.reached()
    return where(after > before, polished, cost)


def _flat(belief: Belief, cost: PerState) -> Starts:
    return cost.expand(*belief.estimate.batch, -1, -1).flatten(0, -3)[:, None]


def _ascend(options: _Options, cost: Starts, steps: int, projection: SoftProjection) -> Starts:
    """Adam on the costs, while they are scaled up so that the shares cool. The precoder takes one step with each."""
    beams = None
    mean = mean_square = torch.zeros_like(cost)
    for step, cooled in enumerate(schedule(projection, steps), 1):
        with torch.enable_grad():
            shares = cooled(cost.requires_grad_())
        rate = options.mixed(shares.detach())
        beams = rate.stepped(rate.first_beams() if beams is None else beams)
        gains = options.gains(rate.slope(beams)).detach()
        with torch.enable_grad():  # of a scalar: for grad_outputs, torch first spends most of a second on imports
            (gradient,) = torch.autograd.grad((shares * gains).sum(), cost)
        mean = mean.lerp(gradient, 1 - _MOMENTUM)
        mean_square = mean_square.lerp(gradient.square(), 1 - _SQUARES_MOMENTUM)
        size = (mean_square / (1 - _SQUARES_MOMENTUM**step)).sqrt()
        direction = mean / (1 - _MOMENTUM**step) / (size + 1e-12 * size.amax((-2, -1), keepdim=True) + TINY)
        cost = (1 + _COOLING * step / steps**2) * cost.detach() + _PACE / steps**0.5 * direction
    return cost


def _blocks(belief: Belief) -> Iterator[tuple[slice, _Options]]:
    """A few drops at a time, which stay in the processor's cache. Coupling is left out."""
    estimate = belief.estimate
    require(estimate.shared_axis in (None, -1), "a belief's drops can share their states along its last axis only")
    link = subsample_band(flatten_ensembles(estimate.isolated()), SUBCARRIERS)
    draws = subsample_band(flatten_ensembles(belief.draws.isolated()), SUBCARRIERS)
    per_pattern = by_member(draws.per_pattern, draws.members)  # [drops, draws, rows, antennas, states]
    weights = link.weights.repeat_interleave(link.system.streams, -1)
    for block in blocks_of_drops(link, per_pattern[0].numel(), _BLOCK_VALUES):
        rows = stream_rows(link, per_pattern[block].flatten(-2)).unflatten(-1, (link.antennas, -1))
        columns = _in_phase(rows.flatten(1, 3).permute(0, 2, 3, 1), link.members)
        rate = MeanRate(rows[:, None, ..., 0], weights[block, None].to(columns.real), link.objective.serves_all)
        yield block, _Options(torch.view_as_real(columns.contiguous()).flatten(-2), rate, link.members)


def _in_phase(columns: Tensor, members: int) -> Tensor:
    """Columns [drops, antennas, states, rows], each turned towards that of its antenna's strongest state."""
    strongest = member_mean(abs2(columns).sum(-1), members).argmax(-1)
    overlap = columns @ columns.take_along_dim(strongest[..., None, None], -2).mH
    return columns * torch.exp(-1j * member_mean(overlap, members).angle())
