"""Sharing the power among the users of a finished precoder, for an objective that wants them equal."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.channel.links.flat_links import solved_untraced
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import received
from trihybrid_torch.helpers.batches import repeat_while, take, where
from trihybrid_torch.helpers.matrices import identity, needs_gradient, tolerance_for_dtype, zero_with_gradient
from trihybrid_torch.helpers.shapes import PerUser, Precoder
from trihybrid_torch.precoding.common.rate import budget_scale, objective_value

_MOST_STEPS, _TOLERANCE, _PROBE = 30, 1e-6, 1e-3


def final_scale(link: Link, precoder: Precoder) -> Float[Tensor, "drops 1 #columns"]:
    """Factors on the columns of a flat link's precoder that remove the objective's ``imbalance``.

    Their gradient is implicit: they move so as to keep the balance. Only then has the least rate no kink.
    """
    if link.objective.imbalance(received(link, precoder)) is None:
        return torch.ones_like(precoder[:, :1, :1].real)
    amplitude, slopes = solved_untraced(_balanced, link, precoder)
    scale = torch.where(amplitude.any(-1)[:, None, None], _scale(link, precoder, amplitude).detach(), 1)
    if not needs_gradient(link.per_pattern, link.weights, precoder):
        return scale
    amplitude = amplitude - _newton_move(slopes, zero_with_gradient(_imbalance(link, precoder, amplitude)))
    return scale + zero_with_gradient(_scale(link, precoder, amplitude))


@torch.no_grad()
def _balanced(link: Link, precoder: Precoder) -> tuple[PerUser, Tensor]:
    """The logarithms of the users' amplitudes by Newton's method, or 0 if that fails; and the slopes there."""
    zero = torch.zeros_like(link.weights)
    first = _imbalance(link, precoder, zero)
    tolerance = tolerance_for_dtype(_TOLERANCE, first, 200)

    def step(now: _Balance, drops: Tensor) -> _Balance:
        their_link = take(link, drops)
        their_precoder = precoder[drops]
        move = _newton_move(_slopes(their_link, their_precoder, now), now.imbalance)
        amplitude = now.amplitude - move / move.abs().amax(-1, keepdim=True).clamp_min(1)
        return _Balance(amplitude, _imbalance(their_link, their_precoder, amplitude))

    start = _Balance(zero, first)
    end = repeat_while(lambda now: now.imbalance.abs().amax(-1) > tolerance, step, start, _MOST_STEPS)
    value = objective_value(link, precoder * _scale(link, precoder, end.amplitude))
    gains = value >= objective_value(link, precoder) * (1 - 10 * tolerance)
    kept = where(gains, end, start)
    return kept.amplitude, _slopes(link, precoder, kept)


def _scale(link: Link, precoder: Precoder, amplitude: PerUser) -> Tensor:
    """At the full budget."""
    system = link.system
    scale = amplitude.exp().repeat_interleave(system.streams, -1).tile(system.subcarriers)[..., None, :]
    return scale * budget_scale(precoder * scale, system)


def _imbalance(link: Link, precoder: Precoder, amplitude: PerUser) -> PerUser:
    found = link.objective.imbalance(received(link, precoder * _scale(link, precoder, amplitude)))
    assert found is not None
    return found


def _slopes(link: Link, precoder: Precoder, at: "_Balance") -> Float[Tensor, "drops users users"]:
    """Of the imbalance in the amplitudes, by finite differences."""
    probed = _imbalance(link, precoder, at.amplitude + _PROBE * identity(at.amplitude)[:, None])
    return (probed - at.imbalance).permute(1, 2, 0) / _PROBE


def _newton_move(slopes: Tensor, imbalance: PerUser) -> PerUser:
    """A common factor changes nothing, so that direction is pinned."""
    eye = identity(imbalance)
    move = torch.linalg.solve_ex(slopes + 1 / len(eye) + 1e-4 * eye, imbalance[..., None]).result[..., 0]
    return move.nan_to_num(0, 0, 0)


class _Balance(NamedTuple):
    amplitude: PerUser
    imbalance: PerUser
