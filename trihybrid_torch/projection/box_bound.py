"""The bound on one box of uplink powers, in nats. docs/bound.md derives it."""

from typing import NamedTuple

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from trihybrid_torch.channel.objectives.uplink import Uplink
from trihybrid_torch.helpers.matrices import abs2, diagonal, gram, identity

_TINY = 1e-100
_BISECTIONS = 8
_STEP_SIZES = (1, 0.4, 0.15, 0.04)
_MARGIN = 1e-13
"""Of every term that is summed or cancelled: far above the round-off of a few dozen operations."""
_EPSILON = torch.finfo(torch.float64).eps
_PerUser = Float[Tensor, "drops boxes users"]


class Boxes(NamedTuple):
    """Boxes of powers, each with its bound and the point (G, p, lambda) at which to linearise next.

    ``excess`` is how far each user's term lay above its true value at the point. ``reached`` is the rate of some
    selection that was met on the way.
    """

    low: _PerUser
    high: _PerUser
    bound: Float[Tensor, "drops boxes"]
    gram: Complex[Tensor, "drops boxes users users"]
    power: _PerUser
    level: Float[Tensor, "drops boxes 1"]
    excess: _PerUser
    reached: Float[Tensor, "drops boxes"]


class _Terms(NamedTuple):
    """Each user's part of the bound as a function of its power, for a price lambda.

    It is beta (log(1 + p t) - alpha t) + e / p - lambda p, at most. ``served`` maximises that over every t, which
    needs p > 0. ``faint`` keeps t from ``least`` to ``most`` and takes e / p by its chord, which is better at low SNR.
    """

    low: Tensor
    high: Tensor
    beta: Tensor
    alpha: Tensor
    leakage: Tensor
    least: Tensor
    most: Tensor

    def served(self, power: Tensor, level: Tensor) -> Tensor:
        own = (power / self.alpha).log() - 1 + self.alpha / power
        return self.beta * own + self.leakage / power - level * power

    def maxima(self, level: Tensor) -> tuple[Tensor, Tensor]:
        """The largest values, and their powers. A served user's is at the low end, or at a quadratic's larger root."""
        low = self.low.clamp_min(_TINY)
        beta = self.beta
        root = (beta + (beta.square() - 4 * level * (beta * self.alpha + self.leakage)).clamp_min(0).sqrt()) / (
            2 * level
        )
        root = root.clamp(low, self.high)
        at_low = self.served(low, level)
        at_root = self.served(root, level)
        faint, faint_power = self.faint(level)
        value = at_low.maximum(at_root)
        tighter = (self.low > 0) & (value < faint)
        return torch.where(tighter, value, faint), torch.where(
            tighter, torch.where(at_low > at_root, low, root), faint_power
        )

    def faint(self, level: Tensor) -> tuple[Tensor, Tensor]:
        """The maximum over the rectangle of (p, t) lies on an edge, or where 1 + p t solves a quadratic."""
        low = self.low.clamp_min(_TINY)
        alpha = self.alpha.clamp_min(_TINY)
        chord = self.leakage / (low * self.high)
        price = (level + chord) / self.beta
        inside = (1 + (1 - 4 * alpha * price).clamp_min(0).sqrt()) / (2 * alpha)
        ends = self.least, self.most, 1 / alpha - 1 / low, 1 / alpha - 1 / self.high
        t = torch.stack(torch.broadcast_tensors(inside, *ends)).clamp(self.least, self.most)
        power = (1 / price - 1 / t).clamp(self.low, self.high)
        value, best = (torch.log1p(power * t) - self.alpha * t - price * power).max(0, keepdim=True)
        return self.beta * value[0] + chord * (low + self.high), power.gather(0, best)[0]


def tightened(boxes: Boxes, h: Complex[Tensor, "drops users antennas states"], beta: Tensor, steps: int) -> Boxes:
    """Bound each box at ``steps`` points. Any point is valid; Frank-Wolfe steps in G and in 1 / p find better ones."""
    low, high, bound, g, power, level, excess, reached = boxes
    served = low > 0
    users, antennas, states = h.shape[1:]
    power = power.clamp(low, high) * served
    mean_log = power.clamp_min(_TINY).log()
    mean_power = power
    strength = abs2(h).sum(1).amax(-1).sum(-1)[:, None, None]
    best = torch.full_like(bound, torch.inf)
    for _ in range(steps):
        uplink = Uplink(g, power, beta)
        apart = (1 - identity(power)) * served[..., None]
        c = uplink.resolvent / diagonal(uplink.resolvent)[..., None, :] * apart + identity(g)
        spill = abs2(c) * apart
        products = c.mH.flatten(1, 2) @ h.flatten(2)
        heard = abs2(products).view(*low.shape, antennas, states)
        least = heard.amin(-1).sum(-1)
        most = heard.amax(-1).sum(-1)
        error = (8 * users * _EPSILON) ** 2 * abs2(c).sum(-2) * strength
        error = error + 2 * (error * most).sqrt() + 4 * antennas * _EPSILON * most
        least = (least - error).clamp_min(0) + (spill / high[..., None]).sum(-2) + _TINY
        most = most + error + (spill / low.clamp_min(_TINY)[..., None]).sum(-2) + _TINY

        terms = _Terms(low, high, beta, power / (1 + power * uplink.gain), 0 * low, least, most)
        alpha = torch.where(served, terms.alpha, _faint_slope(terms, level, uplink.gain))
        terms = terms._replace(alpha=alpha, leakage=(spill * (beta * alpha)[..., None, :]).sum(-1))
        peak, state = ((beta * alpha)[..., None, :] @ heard.flatten(3)).view(*bound.shape, antennas, states).max(-1)
        level, values, sides, shares = _best_price(terms)
        parts = torch.cat([level, peak, values, beta * alpha * error], -1)
        cancelled = beta * (
            alpha * most + served * (2 + alpha.clamp_min(_TINY).log().abs())
        ) + terms.leakage / low.clamp_min(_TINY)
        here = parts.sum(-1) + _MARGIN * (parts.abs().sum(-1) + cancelled.sum(-1))
        true = torch.where(served, terms.served(power, level), -beta * alpha * uplink.gain)
        excess = torch.where((here < best)[..., None], values - true, excess)
        best = torch.fmin(best, here)

        corner = gram(h[:, None].take_along_dim(state[:, :, None, :, None], -1)[..., 0])
        target = (shares * sides).sum(0)
        feasible = target / (target.sum(-1, keepdim=True) + _TINY)
        reached = torch.fmax(reached, (beta * torch.log1p(feasible * Uplink(corner, feasible, beta).gain)).sum(-1))
        sizes = power.new_tensor(_STEP_SIZES)[:, None, None, None]
        sides = sides.clamp_min(_TINY)
        inverse = torch.lerp(1 / power.clamp_min(_TINY), (shares / sides).sum(0), sizes)
        logs = torch.lerp(mean_log, (shares * sides.log()).sum(0), sizes)
        means = torch.lerp(mean_power, target, sizes)
        trials = Uplink(g + sizes[..., None] * (corner - g), served / inverse.clamp_min(1), beta)
        worth = torch.where(
            served, beta * ((trials.gain + inverse).log() + logs) - level * means, beta * alpha * trials.gain
        )
        pick = worth.sum(-1, keepdim=True).nan_to_num(-torch.inf).argmax(0, keepdim=True)
        power, mean_log, mean_power = (value.take_along_dim(pick, 0)[0] for value in (trials.power, logs, means))
        g = trials.gram.take_along_dim(pick[..., None], 0)[0]
    return Boxes(low, high, torch.fmin(bound, best), g, power, level, excess.nan_to_num(0), reached)


def _faint_slope(terms: _Terms, level: Tensor, gain: Tensor) -> Tensor:
    """For a box from zero, the best of a few alpha: the slope at the point, and chords from the least t."""
    price = level / terms.beta
    least = terms.least
    t = torch.stack([least, gain.clamp(least, terms.most), (gain + terms.most) / 2, terms.most])
    power = (1 / price - 1 / t).clamp_min(0).minimum(terms.high)
    value = torch.log1p(power * t) - price * power
    alpha = torch.cat([(power / (1 + power * t))[1:2], ((value[1:] - value[0]) / (t[1:] - least + _TINY)).clamp_min(0)])
    cost = terms._replace(alpha=alpha).faint(level)[0] + terms.beta * alpha * gain
    return alpha.gather(0, cost.argmin(0, keepdim=True))[0]


def _best_price(terms: _Terms) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Bisect for lambda, and end where the two sides' tangents cross.

    Gives it, the terms there, and the powers on its two sides with the shares of them that spend 1.
    """
    above = 3 * (terms.beta * terms.most.clamp_max(1)).sum(-1, keepdim=True)
    below = 1e-9 * above
    for _ in range(_BISECTIONS):
        middle = (below + above) / 2
        spends = terms.maxima(middle)[1].sum(-1, keepdim=True) > 1
        below = torch.where(spends, middle, below)
        above = torch.where(spends, above, middle)
    levels = torch.stack([below, above])
    values, sides = _Terms._make(part[None] for part in terms).maxima(levels)
    more, less = sides.sum(-1, keepdim=True)
    first, last = levels + values.sum(-1, keepdim=True)
    kink = (below + (first - last + (1 - less) * (above - below)) / (more - less + _TINY)).clamp(below, above)
    share = ((1 - less) / (more - less + _TINY)).clamp(0, 1)
    return kink, terms.maxima(kink)[0], sides, torch.stack([share, 1 - share])
