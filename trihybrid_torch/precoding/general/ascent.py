"""Ascending the augmented Lagrangian over a design, round after round."""

import math
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.channel.objectives.judging import Verdict
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.batches import best_candidate, each, repeat_while, stacked, where
from trihybrid_torch.helpers.matrices import TINY, abs2, gram
from trihybrid_torch.helpers.shapes import BandChannel, PerDrop
from trihybrid_torch.precoding.common.lbfgs import lbfgs_maximise, on_grid
from trihybrid_torch.precoding.common.power_limit import PerAntenna, smooth_load
from trihybrid_torch.precoding.general.bases import AnalogBasis, Columns, DigitalBasis
from trihybrid_torch.precoding.general.gram_form import GramForm
from trihybrid_torch.precoding.general.lagrangian import Amplitudes, Lagrangian

Phases = Float[Tensor, "drops antennas chains"]
Basis = DigitalBasis | AnalogBasis
BasisOf = Callable[[Phases, PerAntenna], Basis]

_LEAST_BACK_OFF = 0.03
"""Each round tries a little less, so that the ascent can find out whether less power is better."""
_MOST_BACK_OFF = 14.0
"""That is 115 dB."""
_FREE_BACK_OFF = 0.5
"""That is 1 dB."""
_LEVELS_DB = range(0, -100, -5)
_LEAST_NOISE = 1e-2
_TOLERANCE, _CONVERGED = 2e-5, 5e-4
_MOST_ROUNDS, _SHARPEST = 10, 256


class RoundPlan(NamedTuple):
    """How many steps a round takes, how hard its penalties are, and how sharp its smooth maxima."""

    steps: int
    stiffness: float = 20.0
    sharpness: float = 8.0


class Point(NamedTuple):
    """Designs, each with the state of its ascent.

    Attributes:
        baseband: F_BB, or F itself, within the budget.
        free: the step in each phase for a unit step of the ascent; 0 holds it.
        back_off: the design has the largest amplitude that the budget allows, over the cosh of this. That is flat
            at the full power, and linear in dB far below it.
        sent: its share of the total budget.
        noise: under a limit per antenna, what each one's power costs.
    """

    baseband: Columns
    phases: Phases
    free: Phases
    back_off: PerDrop
    sent: PerDrop
    noise: PerAntenna
    lagrangian: Lagrangian
    verdict: Verdict

    @property
    def penalised_value(self) -> PerDrop:
        return self.lagrangian.penalised_value(self.verdict)

    @property
    def level(self) -> PerDrop:
        """The power of its baseband in its basis: what it sends, unless the antennas' limits have prices."""
        return torch.where((self.noise == 1).all(-1) & (self.back_off > 0), self.sent, self.back_off.cosh() ** -2)


def digital(phases: Phases, noise: PerAntenna) -> DigitalBasis:
    return DigitalBasis.of(noise)


def initial_point(
    channel: BandChannel,
    baseband: Columns,
    lagrangian: Lagrangian,
    basis: BasisOf = digital,
    phases: Phases | None = None,
    noise: PerAntenna | None = None,
    back_off: PerDrop | None = None,
) -> Point:
    """With a baseband at any scale. Its phases are held. Without a ``back_off``, it takes the best of a coarse grid."""
    noise = torch.ones_like(channel[:, 0, 0].real) if noise is None else noise
    phases = noise[..., None][..., :0] if phases is None else phases  # a digital array has none
    now = basis(phases, noise)
    system = lagrangian.system
    b = now.coordinates(baseband)
    b = b * _load(now, b, system).rsqrt()[:, None, None, None]
    if back_off is None:
        back_off, lagrangian = _best_back_off(lagrangian, now.seen(channel) @ b, _sent(now, b, system))
    b = b / back_off.cosh()[:, None, None, None]
    sent = _sent(now, b, system)
    verdict = lagrangian.verdict(now.seen(channel) @ b, sent)
    return Point(now.baseband(b), phases, 0 * phases.real, back_off, sent, noise, lagrangian, verdict)


def _best_back_off(lagrangian: Lagrangian, amplitudes: Amplitudes, sent: PerDrop) -> tuple[PerDrop, Lagrangian]:
    """Of a design at the full power, and the Lagrangian in the units that it has there."""
    scales = sent.new_tensor([10 ** (level / 20) for level in _LEVELS_DB])
    at_each = each(lambda value: value[:, None], lagrangian)
    verdicts = at_each.verdict(amplitudes[:, None] * scales[:, None, None, None], sent[:, None] * scales.square())
    scale = best_candidate(verdicts.merit(), scales.expand(len(sent), -1))
    backs_off = scale < 1
    if backs_off.any():
        afresh = lagrangian._replace(unit=0 * lagrangian.unit)
        lower = afresh.in_units_at(amplitudes * scale[:, None, None, None], sent * scale.square())
        lagrangian = where(backs_off, lower, lagrangian)
    return scale.reciprocal().acosh(), lagrangian


@torch.inference_mode(False)
@torch.no_grad()
def lagrangian_round(
    point: Point, channel: BandChannel, basis: BasisOf, plan: RoundPlan, moves_phases: bool = False
) -> Point:
    """One round: L-BFGS with the multipliers held, and then their step.

    The baseband is b = E^H (G + Lambda)^-1 (Z - E B) + B, with E its channel. The ascent moves Z, in which the
    curvature is even, and as the phases move, the nulls follow. B matters under a limit per antenna alone.
    """
    point, channel = each(lambda value: value.detach().clone(), (point, channel))  # they may be inference tensors
    system = point.lagrangian.system
    frame = _Frame.at(point, channel, basis(point.phases, point.noise))
    basis_of_phases = basis if moves_phases else None
    origin = point.noise.new_zeros(len(channel), sum(frame.sizes(moves_phases)))
    height = partial(_lagrangian_in_units, basis_of_phases, plan)
    x = lbfgs_maximise(height, origin, (frame,), plan.steps, _TOLERANCE)
    found = frame.design_at(x, basis_of_phases)

    back_off = found.back_off.abs().clamp_max(_MOST_BACK_OFF)
    back_off = back_off * (back_off > _LEAST_BACK_OFF)
    noise = point.noise
    if system.per_antenna:  # the antennas that send most become dearer
        antennas = noise.shape[-1]
        loads = _antenna_loads(found.basis, found.b, system)
        log_noise = noise.log() + on_grid(plan.sharpness * loads.log())
        noise = antennas * log_noise.softmax(-1).clamp_min(_LEAST_NOISE / antennas)

        # Below the limits, every antenna's power costs the same, and the design keeps the level that was ascended.
        excess = smooth_load(loads, point.noise, plan.sharpness) / loads.amax(-1)
        back_off = (back_off > 0) * (back_off.cosh() * excess.sqrt()).clamp_min(1).acosh()
        noise = torch.where(back_off[:, None] > _FREE_BACK_OFF, 1, noise)
    lagrangian = frame.point.lagrangian
    end = initial_point(channel, found.basis.baseband(found.b), lagrangian, basis, found.phases, noise, back_off)
    return end._replace(free=point.free, lagrangian=lagrangian.repriced(end.verdict.margins, plan.stiffness))


class _Finishing(NamedTuple):
    now: Point
    best: Point
    goes_on: Tensor


def solve_to_convergence(
    point: Point, channel: BandChannel, basis: BasisOf, steps: int, moves_phases: bool = False
) -> Point:
    """Ever stiffer and sharper rounds, until the limits hold and nothing changes. The best design that it passes."""
    rounds = count()
    objective = point.lagrangian.objective

    def one_round(state: _Finishing, drops: Tensor) -> _Finishing:
        done = next(rounds)
        plan = RoundPlan(steps, stiffness=40 * 1.6**done, sharpness=min(8 * 2**done, _SHARPEST))
        now = lagrangian_round(state.now, channel[drops], basis, plan, moves_phases)
        best = best_point(stacked([state.best, now], 1))
        last_gain = now.penalised_value - state.now.penalised_value
        gain_in_reach = now.penalised_value - best.verdict.value
        is_still = last_gain.maximum(gain_in_reach) < _CONVERGED * now.lagrangian.unit
        has_converged = best.verdict.is_met & is_still & (plan.sharpness == _SHARPEST or objective.is_smooth)
        if point.lagrangian.system.per_antenna or objective.has_limits:  # the multipliers need some rounds
            has_converged &= done > 0
        is_stuck = now.lagrangian.is_at_its_highest() & (now.verdict.shortfall > 0.98 * state.now.verdict.shortfall)
        return _Finishing(now, best, ~(has_converged | is_stuck))

    start = _Finishing(point, point, torch.ones_like(point.verdict.is_met))
    return repeat_while(lambda state: state.goes_on, one_round, start, _MOST_ROUNDS).best


def best_point(points: Point) -> Point:
    """Of each drop's candidates."""
    return best_candidate(points.verdict.merit(), points)


class _Design(NamedTuple):
    """The phases, their basis and its channel, the baseband b in that basis at any scale, and the back-off."""

    phases: Phases
    basis: Basis
    seen: BandChannel
    b: Columns
    back_off: PerDrop


class _Frame(NamedTuple):
    """The coordinates of one round, with the origin at its start. The symbols are those of ``lagrangian_round``.

    Attributes:
        form: Z and Lambda.
        reach: how far a unit step moves each entry of Z.
        seen: E.
        beams: E^H (G + Lambda)^-1.
        rest: B, which has no columns under a total limit.
    """

    point: Point
    channel: BandChannel
    basis: Basis
    form: GramForm
    reach: Tensor
    seen: BandChannel
    beams: Tensor
    rest: Columns

    @classmethod
    def at(cls, point: Point, channel: BandChannel, basis: Basis) -> "_Frame":
        system = point.lagrangian.system
        seen = basis.seen(channel)
        b = basis.coordinates(point.baseband)
        amplitudes = seen @ b
        level = point.level
        form = GramForm.of(seen, b, system, level)
        point = point._replace(
            lagrangian=point.lagrangian.in_units_at(amplitudes, point.sent),
            back_off=point.back_off.clamp_min(0.7 * _LEAST_BACK_OFF),  # at 0, its cosh has no slope
        )
        beams = seen.mH @ form.resolvent(gram(seen))
        rest = b - form.precoder(seen) if system.per_antenna else b[..., :0]
        return cls(point, channel, basis, form, form.reach(seen, amplitudes, system, level), seen, beams, rest)

    def sizes(self, moves_phases: bool) -> list[int]:
        """How many real unknowns the phases, Z, B and the back-off have."""
        return [moves_phases * self.point.phases[0].numel(), 2 * self.reach[0].numel(), 2 * self.rest[0].numel(), 1]

    def design_at(self, x: Tensor, basis_of_phases: BasisOf | None) -> _Design:
        """Without ``basis_of_phases``, the phases are held."""
        point, channel, basis, form, reach, seen, beams, rest = self
        phase_change, z_change, rest_change, back_off_change = x.split(self.sizes(basis_of_phases is not None), 1)
        phases = point.phases
        streams = reach.shape[-1]
        if basis_of_phases:
            phases = phases + point.free * phase_change.view_as(phases)
            basis = basis_of_phases(phases, point.noise)
            seen = basis.seen(channel)
            beams = seen.mH @ form.resolvent(gram(seen))
        b = beams @ (form.wanted + reach * _complex(z_change, reach))
        if rest.numel():
            step = math.sqrt(rest.shape[1] / streams) / point.back_off.cosh()[:, None, None, None]
            rest = rest + step * _complex(rest_change, rest)
            b = b + rest - beams @ (seen @ rest)
        return _Design(phases, basis, seen, b, point.back_off + back_off_change[:, 0] / math.sqrt(streams))


def _lagrangian_in_units(basis_of_phases: BasisOf | None, plan: RoundPlan, x: Tensor, frame: _Frame) -> PerDrop:
    """Of the design at x, scaled to its budget. The hottest antenna's load is a smooth maximum."""
    design = frame.design_at(x, basis_of_phases)
    lagrangian = frame.point.lagrangian
    system = lagrangian.system
    if system.per_antenna:
        load = smooth_load(_antenna_loads(design.basis, design.b, system), frame.point.noise, plan.sharpness)
    else:
        load = _load(design.basis, design.b, system)
    scale = load.rsqrt() / design.back_off.cosh()
    amplitudes = design.seen @ design.b * scale[:, None, None, None]
    sent = _sent(design.basis, design.b, system) * scale.square()
    return lagrangian(amplitudes, sent, plan.stiffness, 8 * plan.sharpness) / lagrangian.size


def _complex(parts: Tensor, like: Tensor) -> Tensor:
    return torch.complex(*parts.chunk(2, 1)).view(like.shape)


def _antenna_loads(basis: Basis, b: Columns, system: System) -> PerAntenna:
    """Each antenna's power, over its limit."""
    power = system.pooled(abs2(basis.precoder(b)).sum(-1).mean(1))
    return power * power.shape[-1] + TINY


def _sent(basis: Basis, b: Columns, system: System) -> PerDrop:
    return abs2(basis.precoder(b) if system.per_antenna else b).sum((-2, -1)).mean(1)


def _load(basis: Basis, b: Columns, system: System) -> PerDrop:
    if system.per_antenna:
        return _antenna_loads(basis, b, system).amax(-1)
    return _sent(basis, b, system) + TINY
