"""Choosing whom to serve, where there are more users than may be served at once."""

import math
from dataclasses import replace

import torch
from jaxtyping import Complex, Float, Int
from torch import Tensor

from trihybrid_torch.channel.links.band_sample import subsample_band
from trihybrid_torch.channel.links.belief import Belief
from trihybrid_torch.channel.links.ensembles import by_member, flatten_ensembles
from trihybrid_torch.channel.links.flat_links import flatten_batch
from trihybrid_torch.channel.links.link import Link, bare_link
from trihybrid_torch.helpers.batches import best_candidate
from trihybrid_torch.helpers.errors import require, require_count
from trihybrid_torch.helpers.matrices import TINY, abs2, gram
from trihybrid_torch.precoding.digital import best_value
from trihybrid_torch.precoding.dual.ascent import ascend
from trihybrid_torch.precoding.dual.system_uplink import SystemUplink, UplinkVariables
from trihybrid_torch.precoding.mean_rate import MeanRate, stream_rows

Users = Int[Tensor, "*batch served"]
Sets = Int[Tensor, "drops sets served"]

SETS = 6
"""How many sets are worth choosing the states for."""
SUBCARRIERS, DRAWS = 4, 16
"""Sets are ranked on so many."""
FINALISTS = 3
_POWER_STEPS = 3


@torch.no_grad()
def user_sets(link: Link | Belief, max_users: int, count: int = SETS) -> Int[Tensor, "sets *batch served"]:
    """The most promising sets of users to serve in each drop, the best first.

    The best few sets grow by one user at a time, so the time is linear in the users. Each is ranked by its sum rate
    with the states that suit it roughly, without coupling. A solver may still give some of a set no power.

    Args:
        link: with states to choose from, or with chosen ones. For a ``Belief``, the rate is the mean over its draws.
        max_users: the size of each set.
        count: how many sets, at the most.

    Returns:
        The users' numbers [sets, ..., served], for ``Link.with_users``.

    Example:
        >>> import trihybrid_torch as th
        >>> link = th.Link(th.PathSampler(users=8)(5).normalised(20), th.beam_library())
        >>> served = link.with_users(th.user_sets(link, max_users=3))
        >>> rate = th.DualPrecoder()(served.with_states(th.CoordinateSearch()(served))).rate
        >>> rate.shape, bool(rate.amax(0).mean() > rate.mean())
        (torch.Size([6, 5]), True)
    """
    require_count("max_users", max_users)
    require_count("count", count)
    belief = link if isinstance(link, Belief) else Belief(link)
    link = belief.estimate
    require(max_users <= link.users, f"max_users={max_users} is more than the {link.users} users")
    rough = _for_ranking(belief)
    drops = link.batch.numel()
    weights = rough.weights[:: rough.members]
    newcomers = torch.arange(link.users, device=rough.weights.device)
    sets = newcomers.new_zeros(drops, 1, 0)
    for size in range(1, max_users + 1):
        added = newcomers.repeat(sets.shape[1]).expand(drops, -1)
        grown = torch.cat([sets.repeat_interleave(link.users, 1), added[..., None]], -1).sort(-1).values
        has_weight = weights[:, None].take_along_dim(grown, -1).any(-1)
        rate = _rough_rates(rough, grown).masked_fill(~(_is_new(grown) & has_weight), -torch.inf)
        best, order = rate.sort(dim=1, descending=True, stable=True)
        order = torch.where(best > -torch.inf, order, order[:, :1])[:, : min(count, math.comb(link.users, size))]
        sets = grown.take_along_dim(order[..., None], 1)
    return sets.transpose(0, 1).reshape(sets.shape[1], *link.batch, max_users)


@torch.no_grad()
def best_users(belief: Belief, max_users: int) -> Users:
    """For a belief whose patterns are chosen: of the first few ``user_sets``, that with the best digital design."""
    sets = user_sets(belief, max_users)[:FINALISTS]
    if belief.is_certain:
        value = best_value(belief.estimate.with_users(sets))
    else:
        value = MeanRate.of(belief.with_users(sets)).reached()
    by_drop = sets.reshape(len(sets), -1, max_users).transpose(0, 1)
    return best_candidate(value.reshape(len(sets), -1).T, by_drop).reshape(sets.shape[1:])


def _for_ranking(belief: Belief) -> Link:
    """A flat link without coupling. A few of any draws are its members."""
    flat = flatten_batch(belief.estimate) if belief.is_certain else flatten_ensembles(belief.draws[:DRAWS])
    flat = subsample_band(flat, SUBCARRIERS)
    per_pattern = flat.channel[..., None] if flat.per_pattern.shape[-1] == 1 else flat.per_pattern
    return bare_link(per_pattern, flat.weights, replace(flat.system, power_limit="total"))._replace(
        members=flat.members
    )


def _is_new(sets: Sets) -> Tensor:
    """Whether each sorted set has no user twice, and is the first of its kind."""
    is_same = (sets[:, :, None] == sets[:, None]).all(-1)
    return (sets.diff() != 0).all(-1) & ~is_same.tril(-1).any(-1)


def _rough_rates(link: Link, sets: Sets) -> Float[Tensor, "drops sets"]:
    """After a few steps from equal powers: of the uplink or, for draws, of one precoder for all."""
    draws = _channels_of(by_member(link, link.members), sets)
    weights = link.weights[:: link.members, None].take_along_dim(sets, -1)
    if link.members > 1:
        rate = MeanRate(stream_rows(link, draws), weights.repeat_interleave(link.system.streams, -1))
        return rate.value(rate.stepped(rate.first_beams(), _POWER_STEPS))
    channel = link.system.channels(draws[:, :, 0])
    g = gram(channel)
    shares = torch.ones_like(weights) / sets.shape[-1]
    variables = UplinkVariables.of(g, shares, weights + TINY**0.5, link.system, link.antennas)
    return ascend(SystemUplink(g, variables), channel, link.system, _POWER_STEPS)[1]


def _channels_of(link: Link, sets: Sets) -> Complex[Tensor, "drops sets members rows antennas"]:
    """Each antenna takes its state of most gain for the set, in which a user counts over the most that it could get."""
    system = link.system
    by_user = link.per_pattern.unflatten(2, (system.subcarriers, -1, system.receivers))
    gain = abs2(by_user).sum((1, 2, 4))  # [drops, users, antennas, states]
    worth = link.weights[:, 0] / (gain.amax(-1).sum(-1) + TINY)
    importance = worth.new_zeros(*sets.shape[:2], link.users).scatter(-1, sets, 1) * worth[:, None]
    state = (importance @ gain.flatten(2)).unflatten(-1, gain.shape[2:]).argmax(-1)
    drop = torch.arange(len(sets), device=sets.device)[:, None, None, None]
    antenna = torch.arange(link.antennas, device=sets.device)
    chosen = by_user[drop, :, :, sets[..., None], :, antenna, state[:, :, None]]
    return torch.einsum("dcknmsr->dcmskrn", chosen).flatten(3, 5)  # c is a set, k a user and r its antenna
