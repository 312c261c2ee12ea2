"""The passes of one stage of a search over states, and when they stop."""

import math
from functools import partial

import torch
from jaxtyping import Int
from torch import Tensor

from trihybrid_torch.channel.links.ensembles import member_mean
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.batches import each
from trihybrid_torch.helpers.shapes import States
from trihybrid_torch.precoding.common.local_search import (
    Candidates,
    Mask,
    StopRule,
    local_search,
    until_no_gain,
    until_steady,
)
from trihybrid_torch.precoding.common.strategy import strategy
from trihybrid_torch.precoding.dual.system_uplink import UplinkVariables
from trihybrid_torch.projection.budget import BUDGET, is_small
from trihybrid_torch.projection.candidates import settle
from trihybrid_torch.projection.sweep import sweep_of

_SAME_POWER = 0.01
"""Starts whose shares of the power differ by less count as one."""


def passes(link: Link, starts: Candidates, exact: bool, most: int) -> Candidates:
    """``local_search`` on a flat link, with the solver of its objective."""
    sweep = sweep_of(link, exact)
    search = partial(
        local_search, sweep=sweep, settle=partial(settle, link), stop_rule=_stop_rule(link, exact), passes=most
    )
    if not (link.model.couples and isinstance(starts.variables, UplinkVariables)):
        return search(starts)
    # Coupled searches are dear, so a start that repeats another takes that one's end.
    original = _originals(starts.choice, starts.variables, link.members)
    drops = torch.arange(len(original), device=original.device)
    is_needed = torch.zeros_like(starts.goes_on).scatter(1, original, True)
    ends = search(starts._replace(goes_on=is_needed))
    return each(lambda value: value[drops[:, None], original], ends)


def scores_exactly(link: Link) -> bool:
    """Under a limit per antenna the linear score loses 1%, and without coupling the exact one is cheap at any size."""
    return is_small(link) or (link.system.per_antenna and not link.model.couples)


def _stop_rule(link: Link, exact: bool) -> StopRule:
    if link.objective.is_general:
        return partial(_until_states_stay, link.objective.has_limits)
    tolerance = strategy(link.system).sweep_tolerance if exact else BUDGET.linear_tolerance
    noise_follows_each_antenna = exact and link.model.couples  # a loss is then a real one
    if link.system.per_antenna and not noise_follows_each_antenna:
        return until_steady(tolerance)
    return until_no_gain(tolerance)


def _until_states_stay(has_limits: bool, before: Candidates, after: Candidates, best: Candidates) -> tuple[Mask, Mask]:
    """The general solver's stop rule. Under limits a pass may lose only because the multipliers lag, so it goes on."""
    has_moved = (after.choice != before.choice).any(-1)
    gains = after.value > best.value
    is_same = (after.choice == best.choice).all(-1)  # its multipliers are nearer now, so its value is truer
    return gains | is_same, has_moved & (gains | has_limits)


def _originals(state: States, variables: UplinkVariables, members: int) -> Int[Tensor, "drops searches"]:
    """For each start, the first with the same states and nearly the same powers."""
    power = variables.power.flatten(2)
    has_same_states = (state[:, :, None] == state[:, None]).all(-1)
    has_same_powers = member_mean(torch.cdist(power, power, math.inf), members) < _SAME_POWER
    return (has_same_states & has_same_powers).byte().argmax(-1)
