"""The upper bound, as a row of the results."""

from typing import Any

import torch
from torch import Tensor

from trihybrid_torch.channel.objectives.base import SUM_RATE
from trihybrid_torch.channel.system import System
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method, Outcome
from trihybrid_torch.experiments.methods.memory import COMPLEX
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.projection.bound import SelectionBound
from trihybrid_torch.simulation.frame_means import BY_FRAME


class Bound(Method):
    """An upper bound on every library method, and no design. Options are those of ``SelectionBound``."""

    couplings, keeps_sum_rate = ("none",), True

    def __init__(self, setup: Setup, **options: Any) -> None:
        super().__init__(setup)
        self.bound = SelectionBound(**options)

    @classmethod
    def obstacle(cls, system: System) -> str | None:
        return SelectionBound.obstacle(system)

    @property
    def lags(self) -> bool:
        return False

    def unmet_need(self) -> str | None:
        return "knows no max_users" if self.setup.schedules else super().unmet_need()

    def evaluate(self, problem: Problem) -> Outcome:
        world, truth = problem.world, problem.truth

        def bounds() -> Tensor:
            """[drops, frames]."""
            if not (world and world.timing.has_episodes):
                return self.bound((truth or problem).link())[:, None]
            links = (world.in_frame(frame).reveal(self.setup).link() for frame in range(world.timing.frames))
            return torch.stack([self.bound(link) for link in links], 1)

        by_frame = problem.stages.get(self, bounds)
        rate = by_frame.mean(1)
        marks = {"sees_truth": rate.new_full(rate.shape, truth is not None)}
        marks |= {BY_FRAME: by_frame} if by_frame.shape[1] > 1 and self.setup.objective == SUM_RATE else {}
        return Outcome(rate, problem.stages.seconds(self), balance=marks, cpu_seconds=problem.stages.cpu_seconds(self))

    def bytes_per_drop(self) -> int:
        users, antennas, states = self.setup.drops.users, self.setup.drops.antennas, len(self.setup.library)
        boxes = self.bound.budget(users, antennas, states)
        return (3 * boxes * (users + 2) ** 2 + 4 * users * antennas * states) * COMPLEX
