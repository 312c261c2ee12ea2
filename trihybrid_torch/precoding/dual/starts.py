"""The dual uplink from several starts. Its rate is not concave in the powers: whom to serve makes local optima."""

from dataclasses import replace

import torch
from jaxtyping import Float, Int
from torch import Tensor

from trihybrid_torch.channel.links.ensembles import by_member, member_mean
from trihybrid_torch.channel.links.flat_links import solved_untraced
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import in_states
from trihybrid_torch.channel.objectives.base import Objective
from trihybrid_torch.channel.objectives.uplink import Uplink
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.batches import best_candidate, cheapest, each, joined
from trihybrid_torch.helpers.matrices import TINY, abs2, diagonal, gram, identity
from trihybrid_torch.helpers.shapes import BandChannel, BandGram, PerDrop, PerUser
from trihybrid_torch.precoding.common.power_limit import TotalLimit
from trihybrid_torch.precoding.common.solver import Variables
from trihybrid_torch.precoding.common.strategy import Strategy, strategy
from trihybrid_torch.precoding.dual.ascent import ascend
from trihybrid_torch.precoding.dual.system_uplink import SystemUplink, UplinkVariables
from trihybrid_torch.precoding.dual.two_users import best_split

_FAIR_STEPS = 100
_LEAST_SHARE = 0.02
WIDE_ROWS = 64
"""A channel with more rows than this is wide. Local methods take fewer starts there."""
_MODERATE_GAIN, _MODERATE_STEPS = 100, 10


def best_uplink(link: Link) -> UplinkVariables:
    """The best variables that are found for a flat link with one pattern for each antenna."""

    def solve(link: Link) -> UplinkVariables:
        channel = link.system.channels(link.channel)
        return _best_of_starts(gram(channel), channel, link.weights, link.system, link.objective)

    return solved_untraced(solve, link)


@torch.no_grad()
def _best_of_starts(
    g: BandGram, channel: BandChannel, weights: PerUser, system: System, objective: Objective
) -> UplinkVariables:
    drops, subcarriers = g.shape[:2]
    even = UplinkVariables.of(g, user_subsets(weights)[0], weights, system, channel.shape[-1], objective)
    if objective.serves_all:
        return ascend(SystemUplink(g, even), channel, system, _FAIR_STEPS)[0]
    if system.is_papers and weights.shape[-1] == 2:
        return even._replace(power=best_split(g[:, 0], even.weights[:, 0])[:, None])

    # Each subcarrier chooses its own users, as if it were a drop with an equal share of the power.
    plan = strategy(system)
    carrier_gram = g.flatten(0, 1)[:, None]
    carrier_channel = channel.flatten(0, 1)[:, None]
    carrier_weights = weights.repeat_interleave(subcarriers, 0)
    carrier = replace(system, subcarriers=1)
    has_many_users = weights.shape[-1] >= plan.set_users.stop  # short trials cannot tell their plain starts apart
    trial_plan = strategy(carrier) if has_many_users else plan
    best = _best_trial(carrier_gram, carrier_channel, carrier_weights, carrier, objective, trial_plan)
    if subcarriers > 1:

        def over_band(value: Tensor) -> Tensor:
            return value[:, 0].unflatten(0, (drops, subcarriers))

        best = even._replace(power=over_band(best.power), beams=each(over_band, best.beams))
    if not plan.final_steps:
        return best
    start = best.uplink(channel) if system.per_antenna else SystemUplink(g, best)
    return ascend(start, channel, system, plan.final_steps)[0]


def _best_trial(
    g: BandGram, channel: BandChannel, weights: PerUser, system: System, objective: Objective, plan: Strategy
) -> UplinkVariables:
    """On one subcarrier. The first start serves all users."""

    def trial(starts: UplinkVariables, steps: int) -> tuple[UplinkVariables, PerDrop]:
        start = starts.uplink(channel[:, None]) if system.per_antenna else SystemUplink(g[:, None], starts)
        return ascend(start, channel[:, None], system, steps)

    shares = user_subsets(weights).expand(len(g), -1, -1)
    if system.receivers == 1 and weights.shape[-1] in plan.set_users:  # else a set's rate depends on its directions
        shares = torch.cat([shares[:, :1], best_sets(g, weights, every_set(weights), plan.tried_sets)], 1)
    starts = UplinkVariables.of(g[:, None], shares, weights[:, None], system, channel.shape[-1], objective)
    if system.receivers > 1 and weights.shape[-1] > 1:
        starts = joined([_with_aligned_beams(each(lambda value: value[:, :1], starts), g[:, None], system), starts], 1)
    ends, rate = trial(starts, plan.trial_steps)
    if weights.shape[-1] in plan.swapping_users:
        swapped = user_swaps(best_candidate(rate, ends), g)
        swapped_ends, swapped_rate = trial(swapped, plan.trial_steps)
        ends = joined([ends, swapped_ends], 1)
        rate = torch.cat([rate, swapped_rate], 1)
    rate[:, 0] *= 1 + plan.late_gain
    return best_candidate(rate, ends)


def _with_aligned_beams(start: UplinkVariables, g: BandGram, system: System) -> UplinkVariables:
    """With the users' directions from an ascent on a weaker channel.

    At a high SNR the directions creep, since each must keep the others' nulls. At a moderate one they settle in a few
    steps, and near where they belong.
    """
    user_gain = diagonal(g).real.unflatten(-1, (-1, system.receivers)).mean(-1)
    amplitude = (_MODERATE_GAIN / user_gain.clamp_min(_MODERATE_GAIN)).sqrt().repeat_interleave(system.receivers, -1)
    weaker = amplitude[..., None] * g * amplitude[..., None, :]
    uplink = SystemUplink(weaker, start._replace(limit=TotalLimit()))
    end, _ = ascend(uplink, weaker, replace(system, power_limit="total"), _MODERATE_STEPS)  # it reads no channel
    return start._replace(beams=end.beams)


def user_subsets(like: PerUser) -> Float[Tensor, "starts users"]:
    """Equal powers over all users, then each user alone, then all but each user, without repeats."""
    alone = identity(like)
    users = like.shape[-1]
    subsets = torch.cat([torch.ones_like(alone[:1]), alone, 1 - alone][: min(users, 3)])
    return subsets / subsets.sum(-1, keepdim=True)


def with_least_share(shares: PerUser) -> PerUser:
    """The same shares of the power, but none so small that the ascent could not bring that user back."""
    raised = shares + _LEAST_SHARE * shares.amax(-1, keepdim=True)
    return raised / raised.sum(-1, keepdim=True)


def user_swaps(best: UplinkVariables, g: BandGram) -> UplinkVariables:
    """One start for each user, in the paper's system: it is dropped or, if it is not served, takes its rival's place.

    The rival is the served user whose channel is most like its own. The ascent takes it back if there is room.
    """
    users = g.shape[-1]
    is_own = identity(g.real) > 0
    starts = each(lambda value: value[:, None].repeat_interleave(users, 1), best)
    power = starts.power[:, :, 0]
    served = power >= 0.01 / users
    likeness = abs2(g[:, 0]) / (diagonal(g).real + TINY)
    is_rival = is_own[(likeness * served).argmax(-1)]
    power = torch.where(is_own, ~served / users, power.masked_fill(is_rival, 0)) + 1e-9
    return starts._replace(power=(power / power.sum(-1, keepdim=True))[:, :, None])


def every_set(like: PerUser) -> Float[Tensor, "sets users"]:
    """Equal powers over each of the 2^K - 2 sets of some users, but not all."""
    users = like.shape[-1]
    is_member = torch.arange(1, 2**users - 1)[:, None] >> torch.arange(users) & 1
    shares = is_member.to(like) + 1e-9
    return shares / shares.sum(-1, keepdim=True)


@torch.no_grad()
def best_sets(g: BandGram, weights: PerUser, sets: Tensor, count: int) -> Float[Tensor, "drops count users"]:
    """Those of these shares of the power that do best on G, in the paper's system."""
    groups = sets.split(3 * weights.shape[-1])  # a few at a time, for the memory
    rate = torch.cat([-(weights[:, None] * Uplink(g, group, weights).mse.log()).sum(-1) for group in groups], 1)
    return sets[rate.argsort(dim=1, descending=True, stable=True)[:, :count]]


def starts_from_best_sets(g: BandGram, link: Link) -> UplinkVariables:
    """Starts with the K best sets of users."""
    shares = best_sets(g, link.weights, every_set(link.weights), link.users)
    return UplinkVariables.of(g[:, None], shares, link.weights[:, None], link.system, link.antennas, link.objective)


def start_count(users: int, rows: int) -> int:
    """How many ``spread_starts`` a local method takes unless told otherwise.

    Over a wide band each subcarrier serves its own users, so a start that favours some of them gains little.
    """
    usual = {1: 1, 2: 4, 3: 8}.get(users, 10)
    return min(usual, 2) if rows > WIDE_ROWS else usual


def spread_starts(g: BandGram, link: Link, count: int) -> UplinkVariables:
    """Starts for methods that also move the patterns. They favour different users, and starve none.

    First come equal powers and the best ones for ``g``, then the other ``user_subsets`` if they all fit, then
    random ones. Those are the same for every drop, so that a drop's result does not depend on its batch.
    """
    weights = link.weights
    system = link.system
    subsets = user_subsets(weights)
    draws = torch.rand(count, link.users, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    equal = subsets[:1]
    uneven = draws.to(weights) ** 3
    shares = torch.cat([equal, subsets if len(subsets) < count else equal, uneven])  # the second is replaced below
    starts = UplinkVariables.of(g[:, None], shares[:count], weights[:, None], system, link.antennas, link.objective)
    power = starts.power.clone()
    best = _best_of_starts(g, g, weights, replace(system, power_limit="total"), link.objective)  # reads no channel
    power[:, 1:2] = best.power[:, None]
    return starts._replace(power=system.subcarriers * with_least_share(power.flatten(-2)).view_as(power))


def best_single_state(link: Link, variables: Variables, most: int | None = None) -> Int[Tensor, " drops"]:
    """Each drop's best state for all antennas, with the uplink's variables held.

    With ``most``, only so many are tried with the coupling: those that are best without it.
    """
    members = link.members
    by_state = link.system.channels(link.per_pattern.movedim(-1, 1))
    states = torch.arange(by_state.shape[1], device=by_state.device)[:, None]
    if most:
        states = member_mean(variables.option_costs(by_state), members)[::members].argsort(stable=True)[:, :most].T
    ensembles = by_member(link, members)
    channels = torch.stack([in_states(ensembles, state[:, None, None]).channel.flatten(0, 1) for state in states], 1)
    best = cheapest(member_mean(variables.option_costs(link.system.channels(channels)), members))[::members]
    return states.expand(-1, len(best)).gather(0, best[None])[0].repeat_interleave(members)
