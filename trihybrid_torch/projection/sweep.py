"""One pass of coordinate ascent: each antenna in turn takes its best state, while the uplink's variables are held."""

from collections.abc import Callable
from functools import partial

import torch
from jaxtyping import Float, Int
from torch import Tensor

from trihybrid_torch.channel.link import Link, sources_of
from trihybrid_torch.matrices import TINY, abs2, gram
from trihybrid_torch.precoding.dual.gram_form import Uplink
from trihybrid_torch.precoding.dual.system_uplink import UplinkVariables
from trihybrid_torch.projection.coupled import option_costs
from trihybrid_torch.shapes import BandChannel, States

Drops = Int[Tensor, " searches"]
"""The drop that each search belongs to. Several searches of one drop share its channels."""
Sweep = Callable[[Drops, States, UplinkVariables], tuple[States, BandChannel]]
"""Gives the states after one pass, and their channel."""


def sweep_of(link: Link) -> Sweep:
    """Passes over the antennas of a flattened link."""
    return partial(_coupled_sweep, link) if link.coupling else _RankOneSweep(link)


def _coupled_sweep(link: Link, drop: Drops, state: States, variables: UplinkVariables) -> tuple[States, BandChannel]:
    """Score every option's whole channel."""
    assert link.coupling
    sources, solved = sources_of(link)[drop], link.coupling.solve(state)
    for antenna in range(link.antennas):
        options = link.coupling.options(sources, state, solved, antenna)
        best = _cheapest(option_costs(options, variables, link.system), state[:, antenna])
        moved, before, state = best != state[:, antenna], state, state.clone()
        state[:, antenna] = best
        solved[moved] = link.coupling.switched(solved[moved], before[moved], state[moved], antenna)
    return state, link.system.channels(options.take_along_dim(best[:, None, None, None], 1)[:, 0])


class _RankOneSweep:
    """Without coupling G is a sum over the antennas, so each state is a change of rank one."""

    def __init__(self, link: Link) -> None:
        by_subcarrier = link.per_pattern.unflatten(1, (link.system.subcarriers, -1))
        self.columns = by_subcarrier.movedim(3, 0).contiguous()  # [antennas, drops, subcarriers, rows, states]

    def __call__(self, drop: Drops, state: States, variables: UplinkVariables) -> tuple[States, BandChannel]:
        state = state.clone()
        held = variables.stream_channel(self._channel(drop, state))
        g = gram(held)
        for antenna, columns in enumerate(self.columns):
            options = variables.stream_channel(columns[drop], antenna)
            g = g - gram(held[..., antenna, None])
            cost = _cost_of_adding(options, Uplink(g, variables.power, variables.weights))
            state[:, antenna] = _cheapest(cost, state[:, antenna])
            g = g + gram(options.take_along_dim(state[:, antenna, None, None, None], -1))
        return state, self._channel(drop, state)

    def _channel(self, drop: Drops, state: States) -> BandChannel:
        antenna = torch.arange(len(self.columns), device=drop.device)
        return self.columns[antenna, drop[:, None], :, :, state].movedim(1, -1)


def _cost_of_adding(options: Tensor, others: Uplink) -> Float[Tensor, "searches states"]:
    """The sum of beta_k log(error_k), which is minus the rate, if each column of ``options`` joins the other antennas.

    With X = (I + P G)^-1 of the others and y = X^H h, the column h leaves stream k the error
    X_kk - p_k |y_k|^2 / (1 + y^H P h). The search spends most of its time here, so the steps work in place.
    """
    power, weights = others.power[..., None], others.weights[..., None]
    y = others.resolvent.mH @ options
    overlap = (y.real * options.real).addcmul_(y.imag, options.imag)
    denominator = overlap.mul_(power).sum(-2, keepdim=True).add_(1)
    error = abs2(y).mul_(-power).div_(denominator).add_(others.mse[..., None])
    return error.clamp_min_(TINY).log_().mul_(weights).sum((1, 2))


def _cheapest(cost: Float[Tensor, "searches states"], current: Int[Tensor, " searches"]) -> Int[Tensor, " searches"]:
    """The current state stays, unless another gains more than round-off."""
    least, best = cost.min(-1)
    return torch.where(least < cost.gather(-1, current[:, None])[:, 0] - 1e-12, best, current)
