"""Running a head's rounds on a link: from each of its starts, and then on with any coupling or objective."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from trihybrid_torch.channel.links.band_sample import subsample_band
from trihybrid_torch.channel.links.ensembles import member_mean
from trihybrid_torch.channel.links.flat_links import blocks_of_drops
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import with_listeners
from trihybrid_torch.helpers.batches import best_candidates, each, where
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import TINY, abs2, diagonal, identity, is_transformed
from trihybrid_torch.helpers.shapes import BandGram, PerState
from trihybrid_torch.precoding.dual.starts import best_sets, every_set, user_subsets, with_least_share
from trihybrid_torch.precoding.dual.system_uplink import SystemUplink, UplinkVariables
from trihybrid_torch.projection.any_objective import for_any_objective
from trihybrid_torch.projection.candidates import score_candidates
from trihybrid_torch.projection.head_round import AnyRound, ArrayFacts
from trihybrid_torch.projection.logit_ascent import Rounded, StepRule, ascend_logits
from trihybrid_torch.projection.mixture_ascent import Factor, Memory, ascend_mixture, rounded_rate, span
from trihybrid_torch.projection.outer_products import OuterProducts

_FINAL_SPAN = 30.0
"""Of the costs that a head returns. At a fixed span the softmax cannot saturate, so that training keeps a gradient."""
_MOST_USERS_FOR_ALL_SETS = 8
_BLOCK_VALUES = 2_400_000
"""How many entries of outer products are held at once."""


class _End(NamedTuple):
    """The best start's costs [drops, 1, antennas, states], and the rounds as step rules on the exact slope."""

    cost: PerState
    rules: list[StepRule]


def shares_of(cost: PerState) -> PerState:
    """The rounds need no temperature, since they learn to scale the costs."""
    return (-cost).softmax(-1)


def run_rounds(rounds: Sequence[AnyRound], starts: int, stride: int, link: Link, cost: PerState) -> PerState:
    """The costs [drops, antennas, states] after all rounds, on a flat link."""
    link = subsample_band(link)
    cost = member_mean(cost, link.members)
    values_per_drop = link.rows // link.system.subcarriers * link.per_pattern.shape[1:].numel()
    needs_graph = torch.is_grad_enabled() or is_transformed(cost, link.per_pattern)
    ends = []
    with nullcontext() if needs_graph else torch.inference_mode():  # each small operation then costs less
        for block in blocks_of_drops(link, values_per_drop, _BLOCK_VALUES):
            ascend = partial(_ascend, rounds, starts, stride, cost[block, None])
            ends.append(for_any_objective(link[block], ascend, _polish_best).cost[:, 0])
    return at_final_span(torch.cat(ends))


def at_final_span(cost: PerState) -> PerState:
    return cost * (_FINAL_SPAN / span(-cost))


def _ascend(rounds: Sequence[AnyRound], starts: int, stride: int, cost: PerState, link: Link) -> _End:
    """For an objective with a dual form. Where the antennas couple, the rounds run twice: without that, and with it."""
    products = OuterProducts.of(link)
    facts = ArrayFacts(products.peak()[:, None], link.antennas)
    # Over a band, or for a fair objective, every user is served somewhere, and one start is enough.
    chooses_users = starts > 1 and link.system.is_papers and not link.objective.serves_all
    first_gram = products.mix(shares_of(cost))
    variables = _first_uplinks(link, first_gram, facts, starts if chooses_users else 1)
    cost = cost.expand(-1, variables.power.shape[1], -1, -1)

    is_easy = chooses_users and link.users <= 2 and link.members == 1 and not link.model.couples
    steps = [(shares_of, partial(one_round, facts)) for one_round in rounds[:: stride if is_easy else 1]]
    for now in ascend_mixture(products, cost, variables, steps, link.members):
        cost = now.cost

    variables, gram = each(Tensor.detach, (now.variables, now.gram))
    if chooses_users:
        rate = rounded_rate(link.isolated(), cost.argmin(-1), variables)
        cost, variables, gram, rate = best_candidates(rate, (cost, variables, gram, rate), 1)
        cost = _or_one_user_alone(link, facts, cost, rate) if link.members == 1 else cost
    rules: list[StepRule] = [partial(_steer, one_round, facts, SystemUplink(gram, variables)) for one_round in rounds]
    if link.model.couples:
        cost = -ascend_logits(link, -cost, variables, rules).logits
    return _End(cost, rules)


def _first_uplinks(link: Link, gram: BandGram, facts: ArrayFacts, starts: int) -> UplinkVariables:
    """The first start's powers are in the ratio of the weights. Each other start favours a promising set of users."""
    weights = link.weights / link.weights.mean(-1, keepdim=True)
    shares = weights[:, None] / link.users
    if starts > 2 == link.users:  # there is room for all sets
        shares = torch.cat([shares, with_least_share(identity(weights)).expand(len(link), -1, -1)], 1)
    elif starts > 1 and link.users > 2:
        # The first mixture is weaker than the last will be, so the sets are judged at each user's peak gain.
        boost = (facts.peak_gain / (diagonal(gram).real + TINY)).sqrt()
        boosted = (gram * boost[..., None] * boost[..., None, :])[:, 0].detach()
        sets = every_set(weights) if link.users <= _MOST_USERS_FOR_ALL_SETS else user_subsets(weights)[1:]
        shares = torch.cat([shares, with_least_share(best_sets(boosted, weights.detach(), sets, starts - 1))], 1)
    return UplinkVariables.of(gram, shares, weights[:, None], link.system, link.antennas, link.objective)


def _or_one_user_alone(link: Link, facts: ArrayFacts, cost: PerState, rate: Tensor) -> PerState:
    """To serve one user, each antenna's strongest state for it is the optimum. Take that where it beats the rounds."""
    weights = link.weights / link.weights.mean(-1, keepdim=True)
    rate_alone, user = (weights * torch.log1p(facts.peak_gain[:, 0, 0]) / math.log(2)).max(-1, keepdim=True)
    gain = abs2(link.per_pattern.take_along_dim(user[..., None, None], 1))
    return where(rate_alone > rate, -gain, cost)


def _polish_best(link: Link, ends: list[_End]) -> _End:
    """Go on from that end for a built-in objective which suits the link's own objective best."""
    costs = torch.cat([end.cost for end in ends], 1)
    require(
        torch.compiler.is_compiling() or not is_transformed(costs, link.per_pattern),
        "under torch.func, a head's rounds take the built-in objectives only. Give the head a link with one "
        "of those, and judge its shares on a link with yours",
    )
    candidates = score_candidates(link, costs.argmin(-1))
    cost, variables = best_candidates(candidates.value, (costs, candidates.variables), 1)
    rules = ends[0].rules
    return _End(-ascend_logits(with_listeners(link), -cost, variables, rules).logits, rules)


def _steer(
    one_round: AnyRound, facts: ArrayFacts, last: SystemUplink, now: Rounded, memory: Memory
) -> tuple[Factor, Factor, Memory]:
    """A round as a step rule on the exact slope. The general solver has no uplink, so it then reads the ``last``."""
    uplink = now.variables.uplink(now.channel) if isinstance(now.variables, UplinkVariables) else last
    return one_round.steer(facts, uplink, memory)
