"""One precoder for a whole ensemble of channels: that of the highest mean objective over draws from a belief."""

import math
from functools import partial
from typing import NamedTuple

import torch
from jaxtyping import Complex
from torch import Tensor

from trihybrid_torch.channel.links.belief import Belief
from trihybrid_torch.channel.links.ensembles import by_member, flatten_ensembles
from trihybrid_torch.channel.links.flat_links import flatten_batch, unflatten_batch
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import reached, with_listeners
from trihybrid_torch.channel.objectives.judging import judged
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.helpers.batches import best_candidate, flat, stacked
from trihybrid_torch.helpers.matrices import TINY, abs2, cholesky, energy, identity, tolerance_for_dtype
from trihybrid_torch.helpers.shapes import PerDrop, PerUser
from trihybrid_torch.precoding.analog.networks import Digital, Network
from trihybrid_torch.precoding.common.lbfgs import lbfgs_maximise
from trihybrid_torch.precoding.common.power_limit import smooth_load
from trihybrid_torch.precoding.common.solution import Hybrid
from trihybrid_torch.precoding.dual.zero_forcing import regularised_zero_forcing
from trihybrid_torch.precoding.general.bases import AnalogBasis, Columns
from trihybrid_torch.precoding.general.gram_form import own_streams
from trihybrid_torch.precoding.mean_rate import is_exact_for, mean_rate_precoder

_SHARPNESS = 8, 32, 128
"""Of the smooth maxima, in each round."""
_STEPS, _TOLERANCE = 18, 1e-4


class _Draws(NamedTuple):
    """Of each drop. ``level`` is the share of the budget that the nominal design uses, which ``channel`` includes."""

    channel: Complex[Tensor, "drops draws subcarriers rows antennas"]
    weights: PerUser
    reached: Tensor
    level: PerDrop


class _Frame(NamedTuple):
    """The coordinates of one round: b = origin + whitening x, in which the curvature is about even."""

    draws: _Draws
    basis: AnalogBasis
    origin: Columns
    whitening: Complex[Tensor, "drops subcarriers streams inputs inputs"]
    unit: PerDrop

    def at(self, x: Tensor) -> Columns:
        move = torch.complex(*x.chunk(2, 1)).view(*self.whitening.shape[:-1], 1)
        return self.origin + (self.whitening @ move)[..., 0].mT


@torch.no_grad()
def robust_design(network: Network, belief: Belief, nominal: Hybrid) -> Hybrid:
    """The best design that it finds for a belief whose patterns are chosen.

    The digital precoder is ``mean_rate_precoder``. Where that is only a stand-in, the objective is ascended from it,
    from ``nominal``, the design for the estimate, and from one that serves every user. The best is split. Where that
    is inexact, F_BB is ascended again: behind that F_RF, and behind the nominal one.
    """
    if belief.is_certain:
        return nominal
    estimate = belief.estimate
    link = flatten_batch(estimate)
    members = with_listeners(flatten_ensembles(belief.draws)).to(link.per_pattern)
    channel = by_member(link.system.channels(members.channel), members.members)
    nominal = Hybrid(*(flat(part, estimate.batch, 2, link.per_pattern) for part in nominal))
    level = link.system.load(nominal.precoder).clamp(TINY, 1)
    level = level if link.objective.is_general else torch.ones_like(level)
    nominal = Hybrid(nominal.f_rf, nominal.f_bb / level.sqrt())
    draws = _Draws(
        channel * level.sqrt()[..., None, None], link.weights[:, None], reached(link)[:, None], level[:, 0, 0]
    )

    def best_of(designs: list[Hybrid]) -> Hybrid:
        values = [_mean_value(link, draws, link.system.precoders(design.precoder)) for design in designs]
        return best_candidate(torch.stack(values, 1), stacked(designs, 1))

    digital = flat(mean_rate_precoder(belief), estimate.batch, 2, link.per_pattern)
    if not is_exact_for(link):
        starts = nominal.precoder, regularised_zero_forcing(link), digital
        digital = best_of([_ascend(Digital(), link, draws, Digital().split(link, start)) for start in starts]).precoder
    designs = [network.split(link, digital), nominal]
    error = energy(designs[0].precoder - digital)
    if (error > tolerance_for_dtype(1e-12, error, 100)).any():
        designs += [_ascend(network, link, draws, design) for design in designs]
    f_rf, f_bb = best_of(designs)
    return unflatten_batch(estimate, Hybrid(f_rf, f_bb * level.sqrt()))


@torch.inference_mode(False)
@torch.no_grad()
def _ascend(network: Network, link: Link, draws: _Draws, start: Hybrid) -> Hybrid:
    """Over F_BB, at the full budget."""
    system = link.system
    f_rf = start.f_rf
    each_chain_alone = Hybrid(f_rf, identity(f_rf).expand(len(f_rf), -1, -1))
    basis = AnalogBasis.of(f_rf, f_rf if system.per_antenna else network.fed(each_chain_alone))
    draws = draws._replace(channel=draws.channel @ basis.whitened[:, None, None])
    b = basis.coordinates(system.precoders(start.f_bb))
    for sharpness in _SHARPNESS:
        b = b * _load(link, basis, b).rsqrt()
        frame = _frame_at(link, draws, basis, b)
        origin = b.real.new_zeros(len(b), 2 * b[0].numel())
        b = frame.at(
            lbfgs_maximise(partial(_normalised_objective, link, sharpness), origin, (frame,), _STEPS, _TOLERANCE)
        )
    return Hybrid(f_rf, system.stacked(basis.baseband(b * _load(link, basis, b).rsqrt())))


def _frame_at(link: Link, draws: _Draws, basis: AnalogBasis, b: Columns) -> _Frame:
    """A stream's curvature is what it costs in power, and in interference at the other users' antennas."""
    amplitudes = draws.channel @ b[:, None]
    is_own = own_streams(amplitudes, link.system)
    signal = (abs2(amplitudes) * is_own).sum(-1, keepdim=True)
    rest = 1 + (abs2(amplitudes) * ~is_own).sum(-1, keepdim=True)
    price = torch.where(is_own, 1 / (signal + rest), 1 / rest - 1 / (signal + rest))  # [..., rows, streams]
    weighted = draws.channel[..., None, :, :] * price.mT[..., None].sqrt()  # [drops, draws, subcarriers, streams, :, :]
    rows = weighted.movedim(1, -3).flatten(-3, -2)
    power_price = (signal / (rest * (signal + rest))).sum((-2, -1)).mean((1, 2)) + TINY
    curvature = rows.mH @ rows / draws.channel.shape[1] + power_price[:, None, None, None, None] * identity(rows)
    root = cholesky(curvature / link.system.subcarriers)
    whitening = torch.linalg.solve_triangular(root.mH, identity(root).expand_as(root), upper=True)
    nats = torch.log1p(signal / rest).sum((-2, -1)).mean((1, 2))
    unit = _mean_value(link, draws, b).abs() / (nats + TINY)  # of the objective, for each nat of the rates
    return _Frame(draws, basis, b, whitening, torch.where(unit > TINY, unit, 1 / math.log(2)))


def _normalised_objective(link: Link, sharpness: float, x: Tensor, frame: _Frame) -> PerDrop:
    b = frame.at(x)
    return _mean_value(link, frame.draws, b * _load(link, frame.basis, b, sharpness).rsqrt(), sharpness) / frame.unit


def _mean_value(link: Link, draws: _Draws, precoders: Columns, sharpness: float | None = None) -> PerDrop:
    sent = draws.level * abs2(precoders).sum((-2, -1)).mean(1)
    reception = Reception.of(
        draws.channel @ precoders[:, None], draws.weights, draws.reached, link.system, sent[:, None]
    )
    return judged(link.objective, reception, sharpness).value.mean(1)


def _load(link: Link, basis: AnalogBasis, b: Columns, sharpness: float | None = None) -> Tensor:
    """The share of the budget that it spends. With a ``sharpness``, the hottest antenna's is a smooth maximum."""
    if not link.system.per_antenna:
        return abs2(b).sum((-2, -1), keepdim=True).mean(1, keepdim=True) + TINY
    loads = link.antennas * abs2(basis.precoder(b)).sum(-1).mean(1) + TINY
    hottest = loads.amax(-1) if sharpness is None else smooth_load(loads, torch.ones_like(loads), sharpness)
    return hottest[:, None, None, None]
