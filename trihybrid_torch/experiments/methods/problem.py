"""Some drops at one power, with the stages that several methods share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar

import torch
from torch import Tensor

from trihybrid_torch.channel.channel import Channel, combine, select
from trihybrid_torch.channel.mismatch import drifted, estimated
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.edge import alike
from trihybrid_torch.errors import require
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.stages import Stages
from trihybrid_torch.precoding.analog.decomposition import Hybrid
from trihybrid_torch.precoding.dual.relaxed_ascent import RelaxedAscent
from trihybrid_torch.precoding.dual.starts import best_candidate
from trihybrid_torch.precoding.rate import user_rates
from trihybrid_torch.precoding.wmmse.algorithm_1 import TriHybridWMMSE
from trihybrid_torch.precoding.wmmse.iteration import RelaxedSolution
from trihybrid_torch.projection.hard import pattern_distance
from trihybrid_torch.shapes import ChannelMatrix, HarmonicChannel, PerDrop, PerState, PerUser, StateChannel, States

T = TypeVar("T")

_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Design:
    """What a base station would apply.

    Attributes:
        patterns: integer library states [drops, antennas], or harmonic coefficients [drops, antennas, T].
        hybrid: F_RF and F_BB, at unit power.
        diagnostics: figures per drop, whose means go into the results.
    """

    patterns: Tensor
    hybrid: Hybrid
    diagnostics: dict[str, Tensor] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self).update(patterns=torch.as_tensor(self.patterns))

    @property
    def uses_library(self) -> bool:
        return not self.patterns.is_floating_point()


def shared(compute: Callable[[Any], T]) -> Callable[[Any], T]:
    """Make a method of ``Problem`` a stage: computed once, and charged to every method that uses it."""

    @wraps(compute)
    def stage(problem: "Problem") -> T:
        return problem.stages.get((id(problem), compute.__name__), lambda: compute(problem))

    return stage


class Problem:
    """The input of a method: the paths as the base station knows them, at unit noise and unit power.

    Attributes:
        system: how the rows of its channels and the columns of its precoders are stacked.
        truth: the real paths, if ``estimation`` makes them differ from these. Rates are scored on them.
        earlier: the paths as they were when the antennas last switched, if ``phase_drift_deg`` is set.
    """

    def __init__(self, setup: Setup, paths: Paths, stages: Stages) -> None:
        self.setup, self.paths, self.stages = setup, paths, stages
        self.weights, self.system = setup.weights, setup.system
        self.truth: Problem | None = None
        self.earlier: Problem | None = None

    @classmethod
    def of(cls, setup: Setup, drops: range, power_dbm: float) -> "Problem":
        settings, stages = setup.settings, Stages(setup.device)
        paths = setup.drops(drops).to(setup.device).normalised(power_dbm, setup.noise_dbm)
        problem, errors = cls(setup, paths, stages), settings.estimation.model_dump()
        if any(errors.values()):
            paths = estimated(paths, setup.drops.array, **errors, seed=settings.seed, drops=drops)
            problem, truth = cls(setup, paths, stages), problem
            problem.truth = truth
        if settings.phase_drift_deg:
            problem.earlier = cls(setup, drifted(paths, settings.phase_drift_deg, settings.seed, drops), stages)
        return problem

    @shared
    def fixed_channel(self) -> ChannelMatrix:
        return Channel(self.setup.fixed_antenna, system=self.system)(self.paths)[..., 0]

    @shared
    def state_channel(self) -> StateChannel:
        return Channel(self.setup.library, system=self.system)(self.paths)

    @shared
    def harmonic_channel(self) -> HarmonicChannel:
        return Channel(self.setup.harmonics, self.setup.library.polarisation, self.system)(self.paths)

    @shared
    def relaxed(self) -> RelaxedSolution:
        """Algorithm 1, steps 1 to 4. Beyond the paper's system, where it does not apply, direct ascent."""
        if not self.system.is_papers:
            ascent = RelaxedAscent(eta=self.setup.settings.solver.eta)
            return ascent(self.harmonic_channel(), self.setup.start, self.weights, self.system)
        solver = TriHybridWMMSE(**self.setup.settings.solver.model_dump(exclude={"harmonics"}))
        return solver(self.harmonic_channel(), self.setup.start, self.weights)

    @shared
    def relaxed_hybrid(self) -> Hybrid:
        return self.setup.decomposition(self.relaxed().precoder, self.system)

    @shared
    def distance(self) -> PerState:
        """The paper's distance from each relaxed pattern to each state."""
        return pattern_distance(self.paths, self.relaxed().coefficients, self.setup.library)

    @shared
    def hard_refit(self) -> Design:
        return self.refit(self.distance().argmin(-1))

    def all_in(self, state: int) -> States:
        """Every antenna of every drop in one state."""
        return torch.full((len(self.paths.gain), self.paths.antennas), state, device=self.setup.device)

    def channel(self, patterns: Tensor) -> ChannelMatrix:
        given = torch.as_tensor(patterns, device=self.setup.device)
        if given.is_floating_point():
            return combine(self.harmonic_channel(), patterns)
        if given.equal(self.all_in(self.setup.fixed_state)):  # a light method has no room for all states
            return self.fixed_channel().clone()
        return select(self.state_channel(), patterns)

    def refit(self, patterns: Tensor) -> Design:
        """The best precoders for these patterns."""
        return Design(patterns, self.setup.decomposition.refit(self.channel(patterns), self.weights, self.system))

    def best_of(self, designs: list[Design]) -> Design:
        """For each drop, the one with the highest rate on these paths."""
        rate = torch.stack([self.rate(design) for design in designs], 1)
        parts = zip(*((design.patterns, *design.hybrid) for design in designs), strict=True)
        patterns, f_rf, f_bb = (best_candidate(rate, torch.stack(options, 1)) for options in parts)
        return Design(patterns, Hybrid(f_rf, f_bb))

    def score(self, design: Design) -> PerDrop:
        """What the design achieves on the real paths."""
        return self.user_scores(design) @ self.weights

    def user_scores(self, design: Design) -> PerUser:
        """The one function behind every reported rate: what each user gets on the real paths."""
        return (self.truth or self)._user_rates(design)

    def rate(self, design: Design) -> PerDrop:
        """The rate on these paths."""
        return self._user_rates(design) @ self.weights

    def _user_rates(self, design: Design) -> PerUser:
        """A design that breaks a constraint is refused."""
        f_rf, f_bb = alike(*design.hybrid)
        precoder = f_rf @ f_bb
        require(
            (self.system.load(precoder) <= 1 + _SLACK).all(), "the precoder is over the power budget, or not finite"
        )
        require(((f_rf.abs().square() * f_rf.shape[-2] - 1).abs() < _SLACK).all(), "f_rf is not of constant modulus")
        return user_rates(self.channel(design.patterns), precoder, self.system)
