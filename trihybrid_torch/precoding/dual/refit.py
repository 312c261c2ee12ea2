"""The refit: the best linear precoder for a given channel, by uplink-downlink duality."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from trihybrid_torch.channel.system import PAPER, System
from trihybrid_torch.edge import converting
from trihybrid_torch.matrices import (
    TINY,
    abs2,
    diagonal,
    gram,
    identity,
    inverse,
    needs_gradient,
    unit_power,
    variation,
)
from trihybrid_torch.precoding.dual.gram_form import Uplink
from trihybrid_torch.precoding.dual.starts import best_candidate, user_subsets
from trihybrid_torch.precoding.dual.system_uplink import DualUplink, Senders, unit_columns
from trihybrid_torch.precoding.rate import user_weights, weighted_rate, within_budget
from trihybrid_torch.precoding.wmmse.iteration import Solution, flat, restored
from trihybrid_torch.shapes import BandChannel, BandGram, ChannelMatrix, PerDrop, PerUser, Precoder

TOGGLED_USERS = range(4, 13)
"""Fewer have all their subsets among the starts, and more would make it dear."""
_TOLERANCE = 1e-9
_LOOSE_TOLERANCE = 1e-5
"""For directions and noise, which settle linearly."""
_MAX_STEPS = 60
_TRIAL_STEPS = 4
_LATE_GAIN = 0.005
"""What the start with all users may still gain after the trial steps: its directions take the longest to settle."""
_DIRECTION_REACH = 8


class DualPrecoder(nn.Module):
    """Maximise the dual uplink's rate over its senders, then map the optimum to the downlink.

    The powers are not concave, so the ascent starts from all users, each user alone, and all but each user. From
    4 to 12 users it then tries the best with each user dropped or swapped in.
    The senders are found without autograd. At their optimum that leaves the gradient of the rate exact; the
    precoder's own gradient holds them fixed.
    """

    @converting
    def forward(self, channel: ChannelMatrix, weights: PerUser | None = None, system: System = PAPER) -> Solution:
        batch = channel.shape[:-2]
        beta, h = flat(user_weights(weights, channel, system), batch, 1), flat(channel, batch, 2)
        precoder, rate = dual_solution(h, beta, system)
        return Solution(**restored(channel, batch, precoder=precoder, rate=rate))


def dual_solution(
    channel: ChannelMatrix, beta: PerUser, system: System = PAPER, level: bool = True
) -> tuple[Precoder, PerDrop]:
    """``DualPrecoder`` for checked input with one axis of drops. Without ``level``, the beams stay stationary."""
    h = system.channels(channel)
    senders = best_senders(gram(h), beta, system, h)
    precoders = downlink_precoder(senders.seen(senders.whitened(h)), senders.power)
    precoder = within_budget(system.stacked(senders.whitened(precoders.mT).mT), system)
    if system.per_antenna and level:  # the antennas are nearly level, and levelling them may cost less than backing off
        even = within_budget(unit_power(precoder[..., None])[..., 0], system)
        gains = weighted_rate(channel, even, beta, system) > weighted_rate(channel, precoder, beta, system)
        precoder = torch.where(gains[:, None, None], even, precoder)
    if not (system.per_antenna and needs_gradient(channel, beta)):
        return precoder, weighted_rate(channel, precoder, beta, system)
    smooth = senders._replace(weights=beta.repeat_interleave(system.streams, -1)[:, None]).over(h).rate()
    return precoder, weighted_rate(channel, precoder, beta, system).detach() + variation(smooth)  # a maximum has kinks


@torch.no_grad()
def best_senders(g: BandGram, weights: PerUser, system: System, channel: BandChannel) -> Senders:
    """The best found from several starts. Beyond the paper's system, only the leader after a few steps goes on."""
    starts = Senders.of(g[:, None], user_subsets(weights), weights[:, None], system, channel.shape[-1])
    senders, rate = compared(channel[:, None], starts, system, g[:, None])
    if system.is_papers and weights.shape[-1] in TOGGLED_USERS:
        more, more_rate = compared(channel[:, None], toggled(senders, rate, g), system, g[:, None])
        senders, rate = senders.each(lambda *parts: torch.cat(parts, 1), more), torch.cat([rate, more_rate], 1)
    rate[:, 0] *= 1 if system.is_papers else 1 + _LATE_GAIN
    best = senders.each(lambda value: best_candidate(rate, value))
    return best if system.is_papers else ascend(g, best, channel, _MAX_STEPS // 2)[0]


def compared(
    channel: BandChannel, start: Senders, system: System, g: BandGram | None = None
) -> tuple[Senders, PerDrop]:
    """``ascend`` far enough to tell candidates apart: to the top in the paper's system, where that is cheap."""
    return ascend(gram(channel) if g is None else g, start, channel, _MAX_STEPS if system.is_papers else _TRIAL_STEPS)


def toggled(senders: Senders, rate: PerDrop, g: BandGram) -> Senders:
    """The best of these candidates, with each user in turn dropped or, if it is not served, put in its rival's place.

    The rival is the served user whose channel is most like its own. The ascent takes it back if there is room.
    """
    users, own = g.shape[-1], identity(g.real)
    best = senders.each(lambda value: best_candidate(rate, value)[:, None].repeat_interleave(users, 1))
    power = best.power[:, :, 0]
    served = power >= 0.01 / users
    rival = own[(abs2(g[:, 0]) / (diagonal(g).real + TINY) * served).argmax(-1)] > 0
    power = torch.where(own > 0, ~served / users, power.masked_fill(rival, 0)) + 1e-9
    return best._replace(power=(power / power.sum(-1, keepdim=True))[:, :, None])


def start_count(users: int) -> int:
    """How many ``spread_starts`` a local method takes unless told otherwise."""
    return {1: 1, 2: 4, 3: 8}.get(users, 10)


def spread_starts(g: BandGram, weights: PerUser, count: int, system: System, antennas: int) -> Senders:
    """Senders that favour different users and starve none. Which users to serve is what makes local optima.

    First come equal powers and the best ones for ``g``, then the other ``user_subsets`` if they all fit, then
    random ones. Those are the same for every drop, so that a drop's result does not depend on its batch.
    """
    subsets = user_subsets(weights)
    draws = torch.rand(count, weights.shape[-1], dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    common = torch.cat([subsets[:1], subsets if len(subsets) < count else subsets[:1], draws.to(weights) ** 3])
    starts = Senders.of(g[:, None], common[:count], weights[:, None], system, antennas)
    power = starts.power.clone()
    power[:, 1:2] = best_senders(g, weights, replace(system, power_limit="total"), g).power[:, None]
    power += 0.02 * power.amax((-2, -1), keepdim=True)
    return starts._replace(power=power / power.sum((-2, -1), keepdim=True) * system.subcarriers)


def ascend(g: BandGram, start: Senders, channel: BandChannel, steps: int = _MAX_STEPS) -> tuple[Senders, PerDrop]:
    """Climb towards each ``proposal``, backtracking per drop. ``g`` is the Gram matrix of ``channel``.

    Under a limit per antenna, the noise descends in between, and G is formed again from the channel.
    """
    with torch.inference_mode():  # each of its many small operations then costs less
        senders, rate = _ascended(g, start, channel, steps)
    return senders.each(torch.clone), rate.clone()


def _ascended(g: BandGram, start: Senders, channel: BandChannel, steps: int) -> tuple[Senders, PerDrop]:
    batch = start.power.shape[:-2]
    senders = start.each(lambda value: value.flatten(0, len(batch) - 1).clone(memory_format=torch.contiguous_format))
    if start.noise is None:
        g = flat(g, batch, 3)
    else:
        channel = flat(channel, batch, 3)
        g = gram(senders.whitened(channel))
    here = DualUplink(g, senders)
    rate, (target, promise), plain = here.rate(), here.proposal(), start.directions is None and start.noise is None
    target, step, moved = (
        target.each(torch.clone),
        torch.ones_like(rate),
        torch.zeros_like(rate) if plain else rate.clone(),
    )
    reach = 1 if start.directions is None else _DIRECTION_REACH
    for _ in range(steps):
        live = (step * promise + moved > (_TOLERANCE if plain else _LOOSE_TOLERANCE) * rate).nonzero()[:, 0]
        if not len(live):
            break
        old, size = _take(senders, live), step[live]
        trial = DualUplink(g.index_select(0, live), _between(old, _take(target, live), size))
        gained = (reached := trial.rate()) - rate[live]
        step[live] = torch.where(gained > 0.25 * size.clamp_max(1) * promise[live], 1.5, 0.5).mul(size).clamp_max(reach)
        better = gained > 0
        if not plain:
            moved[live] = gained.abs()
        if start.noise is not None:
            trial, fallen = _rebalanced(trial, old, better, channel[live])
            g[live], moved[live] = trial.gram, moved[live] + fallen
            reached, better = trial.rate(), torch.ones_like(better)
        towards, hope = trial.proposal()
        better = better.nonzero()[:, 0]
        improved = live[better]
        for kept, new in zip(
            (*senders, *target, rate, promise), (*trial.senders, *towards, reached, hope), strict=True
        ):
            if kept is not None and new is not None:
                kept.index_copy_(0, improved, new.index_select(0, better))
    return senders.each(lambda value: value.unflatten(0, batch)), rate.reshape(batch)


def downlink_precoder(channel: ChannelMatrix, power: PerUser) -> Precoder:
    """The precoder that gives every user its uplink SINR with the same total power.

    The beams are the uplink filters H^H X. With T = G X, beam k is scaled by sqrt(p_k b_k), where
    T_kk X_kk b_k - sum over j != k of p_j |T_kj|^2 b_j = 1.
    """
    uplink = Uplink(gram(channel), power, torch.ones_like(power))
    own = diagonal(uplink.coupling).real * uplink.mse
    leakage = abs2(uplink.coupling) * (1 - identity(own)) * power[..., None, :]
    boost = inverse(torch.diag_embed(torch.where(own > TINY, own, 1)) - leakage).sum(-1)
    amplitude = power.sqrt() * boost.clamp_min(TINY).sqrt()
    return unit_power(channel.mH @ uplink.resolvent * amplitude[..., None, :]) * power.sum(-1).sqrt()[..., None, None]


def _take(senders: Senders, drops: Tensor) -> Senders:
    return senders.each(lambda value: value.index_select(0, drops))


def _between(old: Senders, new: Senders, share: Tensor) -> Senders:
    mixed = old._replace(power=torch.lerp(old.power, new.power, share.clamp_max(1)[:, None, None]))
    if old.directions is None or new.directions is None:
        return mixed
    turned = old.directions + share[:, None, None, None, None] * (new.directions - old.directions)
    return mixed._replace(directions=unit_columns(turned))


def _rebalanced(trial: DualUplink, old: Senders, better: Tensor, channel: BandChannel) -> tuple[DualUplink, Tensor]:
    """Step the noise where the trial is kept or, if not, at the old senders. Also gives how far it moved."""
    if not better.all():
        kept = trial.senders.each(lambda new, was: torch.where(better.view(-1, *[1] * (new.ndim - 1)), new, was), old)
        trial = DualUplink(trial.gram, kept)
    senders = trial.senders.balanced(trial.scores(channel))
    assert senders.noise is not None and old.noise is not None
    return senders.over(channel), 0.01 * (senders.noise / old.noise - 1).amax(-1)
