"""Coordinate search over the quantised phases of a fully connected network.

The users see F_RF only through its range: G = H Q Q^H H^H, with Q an orthonormal basis. A chain's column adds the
direction in which it leaves the range of the others, so each step of one phase is a change of rank one in G.
"""

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import in_states
from trihybrid_torch.helpers.batches import cheapest, each, take
from trihybrid_torch.helpers.matrices import abs2, energy, gram, unit_power
from trihybrid_torch.helpers.shapes import AnalogPrecoder, BandChannel, PerDrop, States
from trihybrid_torch.precoding.common.local_search import Candidates, Drops, local_search, step_states, until_no_gain
from trihybrid_torch.precoding.common.power_limit import TotalLimit
from trihybrid_torch.precoding.dual.ascent import ascend
from trihybrid_torch.precoding.dual.starts import best_uplink
from trihybrid_torch.precoding.dual.system_uplink import UplinkVariables

_DEPENDENT = 1e-4
"""The least that a column of unit phasors must have outside the range of the others."""
_PASSES, _SETTLING_STEPS, _TOLERANCE = 8, 4, 1e-5
_STEPS_PER_CHAIN = 3


class _Setting(NamedTuple):
    state: States
    phasors: AnalogPrecoder


def independent(phasors: AnalogPrecoder) -> AnalogPrecoder:
    """Negate one entry of each column that lies in the range of the earlier ones. The range can only grow by that."""
    basis = phasors[..., :0]
    columns = []
    for column in phasors.split(1, -1):
        is_dependent = energy(_outside(basis, column)) < _DEPENDENT * column.shape[-2]
        freest = abs2(basis).sum(-1, keepdim=True).round(decimals=4).argmin(-2, keepdim=True)
        columns.append(column.scatter(-2, freest, column.gather(-2, freest) * (1 - 2 * is_dependent)))
        basis = torch.cat([basis, unit_power(_outside(basis, columns[-1]))], -1)
    return torch.cat(columns, -1)


@torch.no_grad()
def search_phases(link: Link, state: States, phasors: AnalogPrecoder, bits: int) -> tuple[States, AnalogPrecoder]:
    """Improve the phasors of a flat link, and the states too if it has a choice of them.

    Under a limit per antenna, each antenna's power keeps the price that it has for the digital precoder.
    """
    system = replace(link.system, power_limit="total")
    digital = best_uplink(in_states(link, state))
    ones = torch.ones_like(phasors[:, None, None, :, 0])
    root_of_price = digital.limit.whiten(ones)[:, 0, 0, :, None].reciprocal()
    turn = cmath.exp(2j * math.pi / 2**bits)
    changes = phasors.new_tensor([turn - 1] if bits == 1 else [turn - 1, 1 / turn - 1])

    def sweep(drops: Drops, now: _Setting, variables: UplinkVariables) -> tuple[_Setting, BandChannel, UplinkVariables]:
        own = take(link, drops)
        scale = root_of_price[drops]
        state, phasors = now
        channel = variables.stream_channel(system.channels(in_states(own, state).channel / scale.mT))
        for chain in range(phasors.shape[-1]):
            phasors = _step_chain(channel, phasors, scale, chain, changes, variables)
        behind = torch.linalg.qr(scale * phasors).Q / scale
        if own.per_pattern.shape[-1] > 1:
            state = step_states(own, state, behind, variables)
        return _Setting(state, phasors), system.channels(in_states(own, state).channel @ behind), variables

    def settle(variables: UplinkVariables, channel: BandChannel) -> tuple[UplinkVariables, PerDrop]:
        return ascend(variables.uplink(channel), channel, system, _SETTLING_STEPS)

    first = _Setting(state, independent(phasors))
    start = Candidates.of(first, digital._replace(limit=TotalLimit()), phasors.real.new_zeros(len(phasors)))
    end = local_search(each(lambda value: value[:, None], start), sweep, settle, until_no_gain(_TOLERANCE), _PASSES)
    return end.choice.state[:, 0], end.choice.phasors[:, 0]


def _step_chain(
    channel: BandChannel,
    phasors: AnalogPrecoder,
    scale: Tensor,
    chain: int,
    changes: Tensor,
    variables: UplinkVariables,
) -> AnalogPrecoder:
    """A few times, step the one phase of this chain that gains most."""
    scaled = scale * phasors
    antennas = phasors.shape[-2]
    basis = torch.linalg.qr(torch.cat([scaled[..., :chain], scaled[..., chain + 1 :]], -1)).Q
    seen = channel @ basis[:, None]
    column = phasors[..., chain]
    others = gram(seen)
    left = (channel - seen @ basis[:, None].mH) * scale.mT[:, None]
    room = (1 - abs2(basis).sum(-1)) * abs2(scale[..., 0])
    for _ in range(_STEPS_PER_CHAIN):
        outside = _outside(basis, scale * column[..., None])
        step = changes[:, None] * column[:, None]
        growth = 2 * (step.conj() * (scale * outside).mT).real + abs2(step) * room[:, None]
        length = energy(outside)[:, 0] + pad(growth.flatten(1), (1, 0))
        options = left @ column[:, None, :, None] + pad((left[..., None, :] * step[:, None, None]).flatten(-2), (1, 0))
        cost = variables.cost_of_adding(options * length.clamp_min(_DEPENDENT).rsqrt()[:, None, None], others)
        best = cheapest(cost.masked_fill(length < _DEPENDENT * antennas, math.inf))
        column = column + (one_hot(best, cost.shape[1])[:, 1:].view_as(step) * step).sum(1)
    return torch.cat([phasors[..., :chain], column[..., None], phasors[..., chain + 1 :]], -1)


def _outside(basis: Tensor, column: Tensor) -> Tensor:
    return column - basis @ (basis.mH @ column)
