"""The methods that go past the paper."""

from typing import Any

import torch

from trihybrid_torch.experiments.inputs.projections import build_projection
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import FreePatterns, Method, Outcome
from trihybrid_torch.experiments.methods.bound import Bound as Bound  # the configs of earlier releases name it here
from trihybrid_torch.experiments.methods.memory import choosing_bytes, mixture_bytes, refit_bytes, starts_bytes
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.precoding.dual.relaxed_ascent import RelaxedAscent
from trihybrid_torch.precoding.dual.starts import start_count
from trihybrid_torch.projection.hard import negative_share
from trihybrid_torch.projection.search import CoordinateSearch
from trihybrid_torch.projection.soft import SoftProjection
from trihybrid_torch.projection.soft_adam import SoftAdam
from trihybrid_torch.projection.soft_ascent import History, SoftAscent
from trihybrid_torch.simulation.design import Design
from trihybrid_torch.simulation.observation import FEW_PASSES
from trihybrid_torch.simulation.searching import design_by_search, finalists


class RelaxedFast(FreePatterns):
    """The relaxed problem by direct ascent. Options are those of ``RelaxedAscent``."""

    def __init__(self, setup: Setup, **options: Any) -> None:
        super().__init__(setup)
        self.solver = RelaxedAscent(eta=setup.solver.eta, **options)

    def design(self, problem: Problem) -> Design:
        found = self.solver(problem.harmonic_link(), self.setup.start).coefficients
        negative = {"negative_gain_share": negative_share(problem.paths, found)}
        return Design(found, problem.refit(found).hybrid, negative)

    def bytes_per_drop(self) -> int:
        return starts_bytes(self.setup, self.solver.starts)


class Projected(Method):
    """One that goes through the run's ``projection``, or through a ``projection`` among its own options.

    Args:
        history: also keep the mixed and the rounded objective at each step. The time for that is not charged.
    """

    def __init__(self, setup: Setup, projection: SoftProjection | None = None, history: bool = False) -> None:
        super().__init__(setup)
        require(isinstance(history, bool), f"history is true or false, not {history!r}")
        require(not (history and setup.schedules), "history follows one ascent, and max_users makes several")
        require(
            not (history and setup.timing.has_episodes), "history follows one ascent, and time.frames makes several"
        )
        self.projection = build_projection(setup.settings) if projection is None else projection
        self.keeps_history = history

    def uses(self) -> list[Any]:
        return [self.projection]

    def history(self, problem: Problem) -> History:
        raise NotImplementedError

    def evaluate(self, problem: Problem) -> Outcome:
        outcome = super().evaluate(problem)
        if self.keeps_history and outcome.design:
            outcome.design.diagnostics.update(self.history(problem.at_last_switch or problem)._asdict())
        return outcome


class Soft(Projected):
    """Ascent through the soft projection, by the slope in closed form. Other options are those of ``SoftAscent``.

    Args:
        start: ``distance`` takes the paper's distances as the first costs. Their hard projection is ``hard_refit``,
            which a drop keeps if the ascent does not beat it. ``uniform`` starts from equal shares, and so needs
            neither Algorithm 1 nor angles.
    """

    def __init__(
        self, setup: Setup, start: str = "distance", projection: SoftProjection | None = None, **options: Any
    ) -> None:
        super().__init__(setup, projection, options.pop("history", False))
        require(start in ("distance", "uniform"), f"start must be distance or uniform, not {start!r}")
        self.ascent = SoftAscent(projection=self.projection, **options)
        self.needs_angles = start == "distance"

    def design(self, problem: Problem) -> Design:
        state = self.ascent(problem.link(), problem.distance() if self.needs_angles else None)
        design = problem.observation.for_draws(problem.adapted(state, FEW_PASSES), projection=self.projection)
        return problem.best_of([problem.hard_refit(), design]) if self.needs_angles else design

    def history(self, problem: Problem) -> History:
        return self.ascent.history(problem.link(), problem.distance() if self.needs_angles else None)

    def bytes_per_drop(self) -> int:
        starts = self.ascent.starts or start_count(self.setup.served.users, self.setup.served.rows)
        return choosing_bytes(self.setup, starts) + self.keeps_history * starts * mixture_bytes(self.setup)


class SoftByAdam(Projected):
    """The plain autograd loop through the soft projection. Options are those of ``SoftAdam``."""

    def __init__(self, setup: Setup, projection: SoftProjection | None = None, **options: Any) -> None:
        super().__init__(setup, projection, options.pop("history", False))
        self.adam = SoftAdam(projection=self.projection, **options)
        torch.optim.Adam([torch.zeros(1)])  # the first optimiser imports much of torch, which must not be timed

    def design(self, problem: Problem) -> Design:
        return problem.adapted(self.adam(problem.link()), FEW_PASSES)

    def history(self, problem: Problem) -> History:
        return self.adam.history(problem.link())

    def bytes_per_drop(self) -> int:
        return mixture_bytes(self.setup)


class Search(Method):
    """Coordinate search. Options are those of ``CoordinateSearch``."""

    def __init__(self, setup: Setup, **options: Any) -> None:
        super().__init__(setup)
        self.search = CoordinateSearch(**options)

    def design(self, problem: Problem) -> Design:
        return design_by_search(self.search, problem.observation)

    def bytes_per_drop(self) -> int:
        starts = self.search.starts or start_count(self.setup.served.users, self.setup.served.rows)
        searching = choosing_bytes(self.setup, starts + self.search.random_starts)
        return max(searching, finalists(self.setup, self.setup.served.rows) * refit_bytes(self.setup))
