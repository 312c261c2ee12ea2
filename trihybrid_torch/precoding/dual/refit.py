"""The best linear precoder for a given channel, by uplink-downlink duality.

``Uplink`` gives the uplink's rate and ``system_uplink`` its variables; ``ascent`` improves them, and ``starts``
does so from several starts. This module maps the best of them back to the downlink.
"""

import torch

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.objectives.uplink import Uplink
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.matrices import TINY, abs2, gram, inverse, needs_gradient, unit_power, zero_with_gradient
from trihybrid_torch.helpers.shapes import BandChannel, ChannelMatrix, PerDrop, PerUser, Precoder
from trihybrid_torch.precoding.common.balancing import final_scale
from trihybrid_torch.precoding.common.rate import objective_value, within_budget
from trihybrid_torch.precoding.dual.ascent import ascend
from trihybrid_torch.precoding.dual.starts import best_uplink
from trihybrid_torch.precoding.dual.system_uplink import SystemUplink, UplinkVariables

_ROUGH_STEPS = 6
_CONVERGED = 1000, 1e-10
"""The most steps, and the tolerance."""


def dual_solution(link: Link, level: bool = True, converge: bool = False) -> tuple[Precoder, PerDrop]:
    """For a flat link: the precoder, and the objective's value. Without ``level``, beams stay stationary."""
    system = link.system
    variables = best_uplink(link)
    channel = system.channels(link.channel)
    if converge:
        variables, _ = ascend(variables.uplink(channel.detach()), channel.detach(), system, *_CONVERGED)
    precoder = _downlink(variables, channel, system)
    if not (system.per_antenna or link.objective.serves_all):
        return precoder, objective_value(link, precoder)
    precoder = _level_antennas(link, precoder) if level and system.per_antenna else precoder
    precoder = precoder * final_scale(link, precoder) if level else precoder
    value = objective_value(link, precoder)
    if needs_gradient(channel, link.weights):  # the hottest antenna and the least rate have kinks; the uplink has none
        weights = link.weights.repeat_interleave(system.streams, -1)[:, None]
        value = value.detach() + zero_with_gradient(variables._replace(weights=weights).uplink(channel).rate())
    return precoder, value


def rough_precoder(link: Link) -> Precoder:
    """For a flat link: a few steps from equal powers, at about a tenth of the cost, and a few per cent short."""
    if link.objective.serves_all:  # a fair objective has one start as it is
        return dual_solution(link)[0]
    system = link.system
    channel = link.system.channels(link.channel)
    g = gram(channel)
    even = torch.ones_like(link.weights) / link.users
    start = SystemUplink(g, UplinkVariables.of(g, even, link.weights, system, link.antennas, link.objective))
    precoder = _downlink(ascend(start, channel, system, _ROUGH_STEPS)[0], channel, system)
    return _level_antennas(link, precoder) if system.per_antenna else precoder


def _downlink(variables: UplinkVariables, channel: BandChannel, system: System) -> Precoder:
    whitened = downlink_precoder(variables.stream_channel(channel), variables.power)
    return within_budget(system.stacked(variables.limit.whiten(whitened.mT).mT), system)


def downlink_precoder(channel: ChannelMatrix, power: PerUser) -> Precoder:
    """The precoder that gives every user its uplink SINR with the same total power.

    The beams are the uplink filters H^H X. With T = G X, beam k is scaled by sqrt(p_k b_k), where
    T_kk X_kk b_k - sum over j != k of p_j |T_kj|^2 b_j = 1.
    """
    uplink = Uplink(gram(channel), power, torch.ones_like(power))
    own = uplink.own * uplink.mse
    boost = inverse(torch.diag_embed(own.masked_fill(own <= TINY, 1)) - uplink.leakage * power.unsqueeze(-2)).sum(-1)
    amplitude = power.sqrt() * boost.clamp_min(TINY).sqrt()
    return unit_power(channel.mH @ uplink.resolvent * amplitude[..., None, :]) * power.sum(-1).sqrt()[..., None, None]


def _level_antennas(link: Link, precoder: Precoder) -> Precoder:
    """The antennas' powers are nearly level. Making them so may cost less than backing off to the hottest."""
    power = link.system.pooled(abs2(precoder).sum(-1))[..., None]
    even = within_budget(precoder * torch.where(power > TINY, power, 1).rsqrt(), link.system)
    gains = objective_value(link, even) > objective_value(link, precoder)
    return torch.where(gains[:, None, None], even, precoder)
