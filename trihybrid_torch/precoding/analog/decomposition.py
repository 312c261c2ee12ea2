"""Step 5: splitting a digital precoder into phase shifters and a baseband precoder."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from trihybrid_torch.channel.links.flat_links import flatten_batch, unflatten_batch
from trihybrid_torch.channel.links.link import Link, as_link
from trihybrid_torch.channel.links.unchecked import with_channel
from trihybrid_torch.channel.system import PAPER, System
from trihybrid_torch.helpers.batches import best_candidate, flat, stacked
from trihybrid_torch.helpers.coerce import converting
from trihybrid_torch.helpers.matrices import (
    TINY,
    abs2,
    diagonal,
    energy,
    identity,
    inverse,
    tolerance_for_dtype,
    unit_power,
)
from trihybrid_torch.helpers.shapes import AnalogPrecoder, ChannelMatrix, PerUser, Precoder, States
from trihybrid_torch.precoding.analog.hybrid_ascent import ascend_hybrid
from trihybrid_torch.precoding.analog.networks import Network, require_real_antennas, slack
from trihybrid_torch.precoding.analog.phase_search import independent, search_phases
from trihybrid_torch.precoding.analog.subarrays import Subarrays
from trihybrid_torch.precoding.common.balancing import final_scale
from trihybrid_torch.precoding.common.rate import budget_scale, objective_value
from trihybrid_torch.precoding.common.solution import Hybrid
from trihybrid_torch.precoding.common.strategy import strategy
from trihybrid_torch.precoding.digital import best_precoder, guarded
from trihybrid_torch.precoding.dual.refit import dual_solution
from trihybrid_torch.precoding.dual.starts import best_single_state, best_uplink

_ADMM_STEPS = 3
_ADMM_PENALTY = 0.1
_RIDGE = 1e-10
_TIE_BREAK = 1e-3
_FEW_ANTENNAS = 16


class HybridStage(Network):
    """What is common to all that design a fully connected network, in which every chain reaches every antenna.

    Args:
        rf_chains, phase_bits: as for every network.
        iterations: rounds of the alternating design.
    """

    name = "full"

    def __init__(self, rf_chains: int, phase_bits: int | None = None, iterations: int = 30) -> None:
        super().__init__(rf_chains, phase_bits)
        self.iterations = iterations

    def shifters(self, antennas: int) -> int:
        return antennas * self.rf_chains

    def fault(self, f_rf: AnalogPrecoder) -> str | None:
        even = ((f_rf.abs().square() * f_rf.shape[-2] - 1).abs() < slack(f_rf)).all()
        return self._off_grid(f_rf.angle()) if even else "f_rf is not of constant modulus"

    def analog(self, phase: Tensor) -> AnalogPrecoder:
        return torch.exp(1j * self._rounded_with_gradient(phase)) / math.sqrt(phase.shape[-2])

    def _phasors_of(self, phase: Tensor) -> Tensor:
        """The nearest phasors that the phase shifters can make."""
        phase = self._rounded(phase)
        return torch.complex(phase.cos(), phase.sin())

    def _independent(self, phasors: AnalogPrecoder) -> AnalogPrecoder:
        """Rounding can make two chains the same."""
        return independent(phasors) if self.phase_bits else phasors


class HybridDecomposition(HybridStage):
    r"""A fully connected network. It splits a precoder by minimising :math:`\|F - F_\mathrm{RF} F_\mathrm{BB}\|`.

    The result has the power of F, or is scaled back until each antenna keeps its own limit.

    With two chains for each column of F and free phases this is exact and differentiable. Otherwise it alternates
    least squares for F_BB with ADMM for F_RF (Huang et al., doi:10.1109/TCOMM.2024.3487517), and gradients hold
    F_RF fixed.

    Args:
        rf_chains, phase_bits: as for ``Network``.
        iterations: of the alternation.
        steps: the most that ``refit`` and ``ascend`` take on the rate itself.

    Returns:
        From a precoder [..., antennas, streams], or from ``refit`` of a ``Link``, a ``Hybrid``.

    Example:
        >>> import torch
        >>> import trihybrid_torch as th
        >>> precoder = torch.eye(9, 2) / 2**0.5
        >>> hybrid = th.HybridDecomposition(rf_chains=4)(precoder)
        >>> hybrid.f_rf.shape, bool((hybrid.precoder - precoder).norm() < 1e-5)
        (torch.Size([9, 4]), True)

    References:
        Zheng et al., arXiv:2505.02254, Step 5 of Algorithm 1.
    """

    def __init__(self, rf_chains: int, phase_bits: int | None = None, iterations: int = 30, steps: int = 54) -> None:
        super().__init__(rf_chains, phase_bits, iterations)
        self.steps = steps

    def is_exact(self, users: int) -> bool:
        return self.phase_bits is None and self.rf_chains >= 2 * users

    @converting
    def forward(self, precoder: Precoder, system: System = PAPER) -> Hybrid:
        """``split``, for a precoder with its system beside it."""
        require_real_antennas(system)
        antennas, columns = precoder.shape[-2:]
        self._check(columns // system.subcarriers, antennas)
        if self.is_exact(columns):
            return two_shifters_for_each(precoder, self.rf_chains)
        phasors = self._alternate(self._dominant_columns(precoder))
        baseband = _least_squares(phasors, precoder)
        baseband = baseband * ((energy(precoder) + TINY) / (energy(phasors @ baseband) + TINY)).sqrt()
        if system.per_antenna:
            baseband = baseband * system.load(phasors @ baseband).clamp_min(1).rsqrt()
        return Hybrid(phasors / antennas**0.5, baseband * antennas**0.5)

    @converting
    def split(self, link: Link, precoder: Precoder) -> Hybrid:
        """Step 5 alone: the F_RF and F_BB whose product is nearest to a precoder of this link."""
        return self(precoder, link.system)

    @converting
    def refit(
        self, channel: Link | ChannelMatrix, weights: PerUser | None = None, system: System | None = None
    ) -> Hybrid:
        """The best digital precoder, and ``ascend`` from it. A link with another kind of network gets that one's."""
        link = as_link(channel, weights, system)
        if not isinstance(link.network or self, HybridStage):
            return link.network.refit(link)
        require_real_antennas(link.system)
        exact = self.is_exact(link.system.subcarriers * link.users * link.system.streams)
        return self.ascend(link, guarded(link, best_precoder(link, level=exact)))

    @converting
    def ascend(
        self,
        channel: Link | ChannelMatrix,
        precoder: Precoder,
        weights: PerUser | None = None,
        system: System | None = None,
    ) -> Hybrid:
        """Split a precoder. Where that is inexact, ascend the rate over the phases and F_BB.

        The ascent has no gradient. At its optimum, that of the rate with respect to the channel needs none.
        """
        given = as_link(channel, weights, system)
        if self.is_exact(precoder.shape[-1]):
            return self.split(given, precoder)
        require_real_antennas(given.system)
        self._check(precoder.shape[-1] // given.system.subcarriers, given.antennas)
        return super().ascend(given, precoder)

    def _ascend_by_duality(self, given: Link, precoder: Precoder) -> Hybrid:
        link = flatten_batch(given)
        best = _best_design(
            link, self._candidate_designs(link, flat(precoder, given.batch, 2, link.per_pattern).detach())
        )
        return unflatten_batch(given, best)

    def changes_states(self, link: Link) -> bool:
        return self.phase_bits is not None and link.antennas <= _FEW_ANTENNAS

    def _adapt_by_duality(self, link: Link, state: States, passes: int | None) -> tuple[States, Hybrid]:
        """With few antennas and coarse phases, the states that suit a digital precoder may not suit this network.

        States and phases are then searched together: from the given states, from the best one for all antennas, and
        from a design for subarrays, all of whose ranges this network has too.
        """
        if not (self.phase_bits and self.changes_states(link)):
            return super()._adapt_by_duality(link, state, passes)
        whole = flatten_batch(link)
        state = state.expand(*link.batch, link.antennas).reshape(-1, link.antennas)
        fixed = best_single_state(whole, best_uplink(whole.with_states(state)))[:, None].expand_as(state)
        starts = [(one, self.refit(whole.with_states(one))) for one in (state, fixed)]
        divided, sparse = Subarrays(self.rf_chains, self.phase_bits).adapt(whole, state, passes)
        phasors = _fully_connected(sparse.f_rf)
        starts.append((divided, Hybrid(phasors, _least_squares(phasors, sparse.precoder))))
        ends = []
        for first, hybrid in starts:
            last, phasors = search_phases(whole, first, hybrid.f_rf.sgn(), self.phase_bits)
            chosen = whole.with_states(last)
            ends.append((last, _best_design(chosen, [self._with_best_baseband(chosen, phasors)])))
        states, hybrids = zip(*starts, *ends, strict=True)
        candidates = zip(states, hybrids, strict=True)
        values = [objective_value(whole.with_states(one), hybrid.precoder) for one, hybrid in candidates]
        designs = stacked(states, 1), stacked(hybrids, 1)
        return unflatten_batch(link, best_candidate(torch.stack(values, 1), designs))

    def _candidate_designs(self, link: Link, digital: Precoder) -> list[Hybrid]:
        """The ascent's end and its start, so that it can never do harm. Quantised phases are searched from both."""
        dominant = self._dominant_columns(digital)
        exact_baseband = strategy(link.system).exact_baseband
        if self.phase_bits or exact_baseband:
            phases = self._alternate(dominant).angle()
        else:  # the ascent gains as much without the alternation
            phases = self._first_phases(dominant)
        angles, f_bb = ascend_hybrid(link, digital, phases, self._rounded if self.phase_bits else None, self.steps)
        first, last = (self._phasors_of(value) / link.antennas**0.5 for value in (phases, angles))
        split = at_full_power(first, _least_squares(first, digital), link.system)
        if self.phase_bits:
            only = torch.zeros_like(first[..., 0], dtype=torch.long)
            ends = [search_phases(link, only, start.sgn(), self.phase_bits)[1] for start in (last, first)]
            return [*(self._with_best_baseband(link, phasors) for phasors in (*ends, independent(last.sgn()))), split]
        ascended = at_full_power(last, f_bb, link.system)
        if exact_baseband:
            return [_best_behind(first, link), _best_behind(last, link), ascended]
        return [ascended, split]

    def _with_best_baseband(self, link: Link, phasors: AnalogPrecoder) -> Hybrid:
        """With the best F_BB."""
        f_rf = self._phasors_of(phasors.angle()) / link.antennas**0.5
        if not link.system.per_antenna:
            return _best_behind(f_rf, link)
        digital, _ = dual_solution(link, level=False)
        _, f_bb = ascend_hybrid(link, digital, f_rf.angle(), None, self.steps, holds_phases=True)
        return at_full_power(f_rf, f_bb, link.system)

    def _dominant_columns(self, precoder: Tensor) -> Tensor:
        """At unit power, with no more columns than chains: over a band, its strongest combinations."""
        target = precoder.detach()
        if target.shape[-1] > self.rf_chains:
            left, singular, _ = torch.linalg.svd(target, full_matrices=False)
            target = (left * singular[..., None, :])[..., : self.rf_chains]
        return unit_power(target)

    def _alternate(self, target: Tensor) -> Tensor:
        phasors = best = self._independent(self._phasors_of(self._first_phases(target)))
        baseband = _least_squares(phasors, target)
        least_error = energy(target - phasors @ baseband)
        for _ in range(self.iterations):
            curvature = baseband @ baseband.mH
            pull = target @ baseband.mH
            penalty = _ADMM_PENALTY * diagonal(curvature).real.mean(-1)[..., None, None] + TINY
            resolvent = inverse(curvature + penalty * identity(curvature))
            dual = torch.zeros_like(phasors)
            for _ in range(_ADMM_STEPS):  # F_RF without its constraint, then its nearest allowed value
                free = (pull + penalty * (phasors - dual)) @ resolvent + dual
                phasors = self._phasors_of(free.angle()) if self.phase_bits else _phasor(free)
                dual = free - phasors
            phasors = self._independent(phasors)
            baseband = _least_squares(phasors, target)
            error = energy(target - phasors @ baseband)
            improved = error < least_error - tolerance_for_dtype(1e-12, error)
            best = torch.where(improved, phasors, best)
            least_error = torch.where(improved, error, least_error)
        return best

    def _first_phases(self, target: Tensor) -> Tensor:
        """Two chains for each of the strongest beams and one for the others; idle chains take DFT columns.

        Of beams with the same power, that one comes first which a single chain fits worst.
        """
        antennas, users = target.shape[-2:]
        power = abs2(target).sum(-2, keepdim=True)
        misfit = power - target.abs().sum(-2, keepdim=True).square() / antennas
        order = (power + _TIE_BREAK * misfit).argsort(dim=-1, descending=True, stable=True)
        power = power.take_along_dim(order, -1)
        beams = target.take_along_dim(order, -1)
        split = min(self.rf_chains - users, users)
        phasors = torch.cat([_two_phasors(beams[..., :split])[0], beams[..., split:]], -1)
        busy = torch.cat([power[..., :split], power], -1) > _RIDGE
        spare = (0, self.rf_chains - users - split)
        index = torch.arange(antennas).to(power)
        fourier = 2 * math.pi / antennas * index[:, None] * index[: self.rf_chains]
        return torch.where(nn.functional.pad(busy, spare), nn.functional.pad(phasors.angle(), spare), fourier)


def _best_design(link: Link, options: list[Hybrid]) -> Hybrid:
    options = [Hybrid(f_rf, f_bb * final_scale(link, f_rf @ f_bb)) for f_rf, f_bb in options]
    values = torch.stack([objective_value(link, option.precoder) for option in options], 1)
    return best_candidate(values.nan_to_num(-math.inf), stacked(options, 1))


def _fully_connected(f_rf: AnalogPrecoder) -> AnalogPrecoder:
    """Phasors with the range of a subarray network's F_RF. Each chain's common phase is arbitrary, and is taken out."""
    first = f_rf.gather(-2, (f_rf != 0).byte().argmax(-2, keepdim=True))
    signs = 1 - 2 * torch.ones_like(f_rf[0, : f_rf.shape[-1]]).triu(1)
    return ((f_rf * first.conj()) @ signs).sgn() / f_rf.shape[-2] ** 0.5


def two_shifters_for_each(precoder: Precoder, rf_chains: int) -> Hybrid:
    """The exact split, with two RF chains for each column. Any spare chains get no signal."""
    antennas, columns = precoder.shape[-2:]
    phasors, baseband = _two_phasors(precoder)
    if spare := rf_chains - 2 * columns:
        phasors = nn.functional.pad(phasors, (0, spare), value=1)
        baseband = nn.functional.pad(baseband, (0, 0, 0, spare))
    return Hybrid(phasors / antennas**0.5, baseband * antennas**0.5)


def at_full_power(f_rf: Tensor, f_bb: Tensor, system: System) -> Hybrid:
    return Hybrid(f_rf, f_bb * budget_scale(f_rf @ f_bb, system))


def _best_behind(f_rf: Tensor, link: Link) -> Hybrid:
    """With the best F_BB."""
    return designed_behind(f_rf, link, lambda seen: dual_solution(seen)[0])


def designed_behind(f_rf: AnalogPrecoder, link: Link, precoder_of: Callable[[Link], Precoder]) -> Hybrid:
    """With the F_BB that ``precoder_of`` gives for the channel behind F_RF, under a total limit.

    In an orthonormal basis of F_RF's range, that limit is the usual one.
    """
    _, singular, right = torch.linalg.svd(f_rf, full_matrices=False)
    whiten = (
        right.mH
        * torch.where(singular > tolerance_for_dtype(1e-4, singular, 2e4), singular.reciprocal(), 0)[..., None, :]
    )
    return Hybrid(f_rf, whiten @ precoder_of(with_channel(link, link.channel @ f_rf @ whiten)))


def _phasor(value: Tensor) -> Tensor:
    value = torch.where(abs2(value) > TINY, value, 1)
    return value * abs2(value).rsqrt()


def _two_phasors(target: Tensor) -> tuple[Tensor, Tensor]:
    """Write each entry as a (e^(j alpha) + e^(j beta)), with one amplitude a per user.

    The amplitude is a little over half the largest entry, which keeps the arc cosine's slope finite.
    """
    size = target.abs()
    amplitude = 0.55 * size.amax(-2, keepdim=True).clamp_min(1e-15)
    spread = (size / (amplitude + amplitude)).acos()
    phase = target.angle()
    phases = torch.cat([phase + spread, phase - spread], -1)
    baseband = torch.diag_embed(amplitude.squeeze(-2)).to(target.dtype)
    return torch.polar(torch.ones_like(phases), phases), torch.cat([baseband, baseband], -2)


def _least_squares(phasors: Tensor, target: Tensor) -> Tensor:
    normal = phasors.mH @ phasors
    normal = normal + tolerance_for_dtype(_RIDGE, normal) * phasors.shape[-2] * identity(normal)
    return torch.linalg.solve_ex(normal, phasors.mH @ target).result
