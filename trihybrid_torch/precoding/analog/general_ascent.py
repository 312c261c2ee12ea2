"""A hybrid design for any objective. Its limits hold for F_RF F_BB, and not just for a digital precoder."""

import math
from copy import copy
from functools import partial
from typing import Protocol

import torch
from torch import Tensor

from trihybrid_torch.channel.links.flat_links import flatten_batch, unflatten_batch
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import in_states, with_listeners
from trihybrid_torch.helpers.batches import best_candidate, best_candidates, cheapest, flat, joined, stacked
from trihybrid_torch.helpers.matrices import identity, tolerance_for_dtype
from trihybrid_torch.helpers.shapes import BandChannel, Precoder, States
from trihybrid_torch.precoding.analog.rounding import ROUNDED_SHARES, fix_nearest
from trihybrid_torch.precoding.common.local_search import step_states
from trihybrid_torch.precoding.common.power_limit import PerAntenna
from trihybrid_torch.precoding.common.solution import Hybrid
from trihybrid_torch.precoding.digital import best_precoder
from trihybrid_torch.precoding.general.ascent import (
    Phases,
    Point,
    RoundPlan,
    best_point,
    initial_point,
    lagrangian_round,
    solve_to_convergence,
)
from trihybrid_torch.precoding.general.bases import AnalogBasis
from trihybrid_torch.precoding.general.lagrangian import Lagrangian
from trihybrid_torch.precoding.general.starts import (
    at_best_level,
    built_in_links,
    even_start,
    revive_streams,
    side_by_side,
)
from trihybrid_torch.precoding.general.variables import DownlinkVariables

_TRIAL, _FINAL_STEPS, _FINALISTS = RoundPlan(18), 30, 2
_PASSES = 2


class AnalogNetwork(Protocol):
    """What this ascent asks of a ``Network``, which in turn calls it."""

    phase_bits: int | None

    @property
    def has_phases(self) -> bool: ...
    def analog(self, phase: Phases) -> Tensor: ...
    def phases(self, f_rf: Tensor) -> Phases: ...
    def fed(self, hybrid: Hybrid) -> Precoder: ...
    def split(self, link: Link, precoder: Precoder) -> Hybrid: ...
    def refit(self, link: Link) -> Hybrid: ...
    def adapt(self, link: Link, state: States, passes: int | None = None) -> tuple[States, Hybrid]: ...


class HybridAscent:
    """Ascends over the phases and F_BB together. Of a network without ``analog``, F_RF is held.

    Quantised phases are first left free, then rounded a share at a time, and then stepped one by one.
    """

    def __init__(self, network: AnalogNetwork, link: Link) -> None:
        self.network = network
        self.unflattened = link
        self.link = flatten_batch(link)
        self.unrounded = copy(network)
        self.unrounded.phase_bits = None

    @torch.no_grad()
    def design(self, precoder: Precoder) -> Hybrid:
        """From a digital precoder, and from the network's designs for the built-in objectives."""
        link = self.link
        network = self.network
        split = network.split(link, flat(precoder, self.unflattened.batch, 2, link.per_pattern))
        best = self._best_from(link, [split, *(network.refit(other) for other in built_in_links(at_best_level(link)))])
        return unflatten_batch(self.unflattened, self._hybrid(best))

    @torch.no_grad()
    def adapt(self, state: States, passes: int | None) -> tuple[States, Hybrid]:
        """From these states, and from what the network makes of them for each built-in objective."""
        link = self.link
        network = self.network
        state = state.expand(*self.unflattened.batch, link.antennas).reshape(-1, link.antennas)
        chosen = in_states(link, state)
        starts = [(state, network.split(chosen, best_precoder(chosen)))]
        starts += [network.adapt(other, state, passes) for other in built_in_links(link)]
        states = torch.stack([one for one, _ in starts], 1)
        ends = stacked([self._best_from(in_states(link, one), [hybrid]) for one, hybrid in starts], 1)
        state = best_candidate(ends.verdict.merit(), states)
        best = best_point(ends)
        for _ in range(_PASSES):
            moved = self._step_states(state, best)
            redesigned = self._best_from(in_states(link, moved), [self._hybrid(best)], best.lagrangian)
            both = stacked([best, redesigned], 1)
            state = best_candidate(both.verdict.merit(), stacked([state, moved], 1))
            best = best_point(both)
        return unflatten_batch(self.unflattened, (state, self._hybrid(best)))

    def basis(self, phases: Phases, noise: PerAntenna) -> AnalogBasis:
        f_rf = self._f_rf(phases)
        if self.link.system.per_antenna:
            return AnalogBasis.of(f_rf, noise.sqrt()[..., None] * f_rf)
        each_chain_alone = Hybrid(f_rf, identity(f_rf).expand(len(f_rf), -1, -1))
        return AnalogBasis.of(f_rf, self.network.fed(each_chain_alone))

    def _f_rf(self, phases: Phases) -> Tensor:
        """Where F_RF is held, it stands in for its phases."""
        return phases if phases.is_complex() else self.unrounded.analog(phases)

    def _hybrid(self, point: Point) -> Hybrid:
        return Hybrid(self._f_rf(point.phases), self.link.system.stacked(point.baseband))

    def _best_from(self, link: Link, starts: list[Hybrid], lagrangian: Lagrangian | None = None) -> Point:
        system = link.system
        channel = link.system.channels(with_listeners(link).channel)
        moves = self.network.has_phases
        lagrangian = lagrangian or Lagrangian.of(link, channel @ even_start(link))
        points = []
        for f_rf, f_bb in starts:
            phases = self.network.phases(f_rf) if moves else f_rf
            points.append(initial_point(channel, system.precoders(f_bb), lagrangian, self.basis, phases))

        def trial(point: Point, channel: BandChannel) -> Point:
            basis = self.basis(point.phases, point.noise)
            matched = basis.baseband(basis.seen(channel).mH[..., : system.receivers * link.users])
            matched = matched.unflatten(-1, (link.users, -1))[..., : system.streams].flatten(-2)  # one for each stream
            baseband = revive_streams(point.baseband, matched)
            point = initial_point(channel, baseband, point.lagrangian, self.basis, point.phases)
            phase_step = math.sqrt(point.free[0].numel() / 2 / link.users) if moves else 0
            point = point._replace(free=point.free + phase_step)
            for _ in range(2):
                point = lagrangian_round(point, channel, self.basis, _TRIAL, moves)
            return self._quantise(point, channel) if moves and self.network.phase_bits else point

        def finish(point: Point, channel: BandChannel) -> Point:
            return solve_to_convergence(point, channel, self.basis, _FINAL_STEPS, moves and not self.network.phase_bits)

        first = stacked(points, 1)
        trials = side_by_side(trial, first, channel)
        if moves and self.network.phase_bits:  # rounding may lose more than the ascent has won
            with_phases_held = partial(lagrangian_round, basis=self.basis, plan=_TRIAL)
            trials = joined([trials, side_by_side(with_phases_held, first, channel)], 1)
        finalists = best_candidates(trials.penalised_value, trials, _FINALISTS)
        return best_point(joined([first, side_by_side(finish, finalists, channel)], 1))

    def _quantise(self, point: Point, channel: BandChannel) -> Point:
        step = 2 * math.pi / 2 ** (self.network.phase_bits or 0)
        for share in ROUNDED_SHARES:
            rounded = (point.phases / step + tolerance_for_dtype(1e-9, point.phases)).round() * step
            is_fixed = fix_nearest(point.phases, rounded, point.free == 0, share)
            point = self._with_phases(point, channel, torch.where(is_fixed, rounded, point.phases))
            point = point._replace(free=point.free * ~is_fixed)
            point = lagrangian_round(point, channel, self.basis, _TRIAL, moves_phases=share < 1)
        for _ in range(_PASSES):
            point = self._with_phases(point, channel, self._step_phases(point, channel, step))
            point = lagrangian_round(point, channel, self.basis, _TRIAL)
        return point

    def _with_phases(self, point: Point, channel: BandChannel, phases: Phases) -> Point:
        """The baseband follows, so that the nulls stay."""
        held = DownlinkVariables.of(point, channel, self.basis)
        basis = self.basis(phases, point.noise)
        return point._replace(phases=phases, baseband=basis.baseband(held.form.precoder(basis.seen(channel))))

    def _step_phases(self, point: Point, channel: BandChannel, step: float) -> Phases:
        """Each antenna in turn moves the one of its phases that gains most, by one step."""
        held = DownlinkVariables.of(point, channel, self.basis)
        phases = point.phases
        one = step * identity(phases)
        changes = torch.cat([0 * one[:1], one, -one])
        for is_this_antenna in torch.eye(phases.shape[1]).to(phases):
            options = phases[:, None] + is_this_antenna[:, None] * changes[:, None]
            basis = self.basis(options.flatten(0, 1), point.noise.repeat_interleave(len(changes), 0))
            seen = basis.seen(channel.repeat_interleave(len(changes), 0)).unflatten(0, options.shape[:2])
            phases = options.take_along_dim(cheapest(held.option_costs(seen))[:, None, None, None], 1)[:, 0]
        return phases

    def _step_states(self, state: States, point: Point) -> States:
        """Each antenna in turn takes its best state behind these phases."""
        link = with_listeners(self.link)
        held = DownlinkVariables.of(point, link.system.channels(in_states(link, state).channel), self.basis)
        return step_states(link, state, self.basis(point.phases, point.noise).whitened, held)
