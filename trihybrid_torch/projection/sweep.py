"""One pass of coordinate ascent, in which the antennas in turn take their best states.

One antenna of many changes G = H H^H only a little, so the objective is nearly linear in the change. Its states are
then ranked by trace(C G), with C the objective's slope. Among few antennas, each option is scored exactly.

The passes take channels and variables [searches, members, ...], and one choice of states for each search.
"""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from trihybrid_torch.channel.coupling.base import ISOLATED, Linearised, Scores, Solved
from trihybrid_torch.channel.links.ensembles import by_member
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import in_states
from trihybrid_torch.helpers.batches import cheapest, each, take
from trihybrid_torch.helpers.matrices import TINY, gram, is_on_host
from trihybrid_torch.helpers.shapes import BandChannel, States
from trihybrid_torch.precoding.common.local_search import Drops, Sweep
from trihybrid_torch.precoding.common.solver import Variables
from trihybrid_torch.precoding.digital import solver_of
from trihybrid_torch.projection.budget import BUDGET


def after_one_sweep(link: Link, state: States, exact: bool) -> States:
    """From these states of a flat link, with their best precoder."""
    best = solver_of(link.objective).initial_variables(in_states(link, state))
    drops = torch.arange(len(state), device=state.device)
    return sweep_of(link, exact)(drops, state, each(lambda value: value[:, 0], best))[0]


def sweep_of(link: Link, exact: bool) -> Sweep:
    """Passes over the antennas of a flat link."""
    members = link.members
    ensembles = by_member(link, members)
    if exact and not link.model.couples:
        run: Sweep = _RankOneSweep(ensembles)
    else:
        run = partial(_exact_sweep if exact else _linear_sweep, ensembles)

    def sweep(drop: Drops, state: States, variables: Variables) -> tuple[States, BandChannel, Variables]:
        ensemble = drop[::members] // members
        shared_state, channel, variables = run(ensemble, state[::members], by_member(variables, members))
        flat_variables = each(lambda value: value.flatten(0, 1), variables)
        return shared_state.repeat_interleave(members, 0), channel.flatten(0, 1), flat_variables

    return sweep


def linearise(link: Link, state: States, solved: Solved, variables: Variables) -> tuple[Linearised, Variables]:
    """The objective's slope in these states, and the variables after they have followed them by one step."""
    channel = link.model.solved_channel(link.sources, state, solved)
    variables, slope = variables.follow(link.system.channels(channel))
    one_for_each_antenna = link.weights.new_ones(*state.shape, 1)
    inverse_noise = variables.limit.per_noise(one_for_each_antenna)[..., 0]
    return Linearised(state, solved, channel, slope, inverse_noise), variables


def first_order_gains(
    link: Link, at: Linearised, antennas: Tensor, mean: Callable[[Scores], Scores] = lambda scores: scores
) -> Scores:
    """What the objective gains if one of these antennas alone takes each state. ``mean`` may pool the members' scores.

    Under a limit per antenna, that antenna's noise follows its gain, so that only the root of its own score counts.
    """
    now = at.state[..., antennas, None]
    scores = mean(link.model.scores(link.sources, at, antennas))
    if link.system.per_antenna and link.model.couples:
        own = mean(ISOLATED.scores(at.channel[..., None], at, antennas))
        alone = mean(ISOLATED.scores(link.per_pattern, at, antennas)).clamp_min(0) + TINY
        amplitude_ratio = (alone / alone.take_along_dim(now, -1)).sqrt()
        scores = scores - own * (amplitude_ratio - 1).square()
    return scores - scores.take_along_dim(now, -1)


def antenna_groups(link: Link, count: int) -> list[Tensor]:
    """Antennas that are scored together. They are scattered over the array, so that few are neighbours."""
    if count == 1:
        return [torch.arange(link.antennas, device=link.per_pattern.device)]
    order = torch.randperm(link.antennas, generator=torch.Generator().manual_seed(0))
    return list(order.to(link.per_pattern.device).tensor_split(min(count, link.antennas)))


def _linear_sweep(
    link: Link, drop: Drops, state: States, variables: Variables
) -> tuple[States, BandChannel, Variables]:
    model = link.model
    mean = partial(torch.mean, dim=1, keepdim=True)  # over the members
    link = link if len(link) == len(drop) == 1 else take(link, drop)  # a large channel is not copied
    solved = model.solve(state)
    for group in antenna_groups(link, BUDGET.groups):
        at, variables = linearise(link, state[:, None], solved[:, None], variables)
        at = at._replace(scale=1 / mean(1 / at.scale))  # with one noise, the array's part of the score is found once
        cost = -first_order_gains(link, at, group, mean)[:, 0]
        cost = cost / (cost.abs().amax((-2, -1), keepdim=True) + TINY)  # ties are judged at a scale of 1
        before, state = state, state.clone()
        state[:, group] = cheapest(cost.flatten(0, 1), state[:, group].flatten()).view(len(state), -1)
        solved = model.switched(solved, before, state, group)
    channel = model.solved_channel(link.sources, state[:, None], solved[:, None])
    return state, link.system.channels(channel), variables


def _exact_sweep(link: Link, drop: Drops, state: States, variables: Variables) -> tuple[States, BandChannel, Variables]:
    """Score every option's whole channel.

    Under a limit per antenna, a state can also move its neighbours' signals to antennas whose noise is low. Held still,
    that noise would lure them all there, so it follows after each antenna.
    """
    sources = link.sources[drop]
    solved = link.model.solve(state)
    following = variables
    for antenna in range(link.antennas):
        options = link.model.options(sources, state[:, None], solved[:, None], antenna)
        best = cheapest(following.option_costs(link.system.channels(options)).mean(1), state[:, antenna])
        moved = best != state[:, antenna]
        before = state
        state = state.clone()
        state[:, antenna] = best
        if is_on_host(moved):
            solved[moved] = link.model.switched(solved[moved], before[moved], state[moved], antenna)
        else:  # finding those that moved would wait for the device
            solved = link.model.switched(solved, before, state, antenna)
        channel = link.system.channels(options.take_along_dim(best[:, None, None, None, None], 2)[:, :, 0])
        following = following.follow_limit(channel)
    return state, channel, variables


class _RankOneSweep:
    """Without coupling G is a sum over the antennas, so each state is a change of rank one."""

    def __init__(self, link: Link) -> None:
        by_subcarrier = link.per_pattern.unflatten(2, (link.system.subcarriers, -1))
        self.columns = by_subcarrier.movedim(4, 0).contiguous()  # [antennas, drops, members, subcarriers, rows, states]

    def __call__(self, drop: Drops, state: States, variables: Variables) -> tuple[States, BandChannel, Variables]:
        state = state.clone()
        held = variables.stream_channel(self._channel(drop, state))
        g = gram(held)
        for antenna, columns in enumerate(self.columns):
            options = variables.stream_channel(columns[drop], antenna)
            others = g - gram(held[..., antenna, None])
            state[:, antenna] = cheapest(variables.cost_of_adding(options, others).mean(1), state[:, antenna])
            chosen = options.take_along_dim(state[:, antenna, None, None, None, None], -1)
            g = others + gram(chosen)
        return state, self._channel(drop, state), variables

    def _channel(self, drop: Drops, state: States) -> BandChannel:
        antenna = torch.arange(len(self.columns), device=drop.device)
        return self.columns[antenna, drop[:, None], :, :, :, state].movedim(1, -1)
