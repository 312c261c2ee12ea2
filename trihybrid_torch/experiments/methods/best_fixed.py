"""``best_fixed``: the one state that is best on all antennas over a whole run."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from trihybrid_torch.channel.links.band_sample import subsample_band
from trihybrid_torch.channel.links.belief import Belief
from trihybrid_torch.channel.links.flat_links import flatten_batch, unflatten_batch
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method, Outcome, outcome_of
from trihybrid_torch.experiments.methods.memory import general_bytes, refit_bytes
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.helpers.shapes import States
from trihybrid_torch.precoding.analog.decomposition import HybridDecomposition
from trihybrid_torch.precoding.analog.networks import Digital
from trihybrid_torch.precoding.common.solution import Hybrid
from trihybrid_torch.precoding.digital import DualPrecoder, solver_of
from trihybrid_torch.projection.scheduling import user_sets
from trihybrid_torch.simulation.rollout import Policy, Rollout, roll_out
from trihybrid_torch.simulation.world import World

Figures: TypeAlias = dict[str, Tensor]

_GROUP_BYTES = 2**27


class ScreeningStep(NamedTuple):
    """One design of one state, in the screening for the best."""

    design: Literal["digital", "refit"]
    state: int

    def key(self, method_key: str) -> str:
        return f"{method_key}+{self.design}{self.state}"


class BestFixed(Method):
    """One state on all antennas, refitted. The results keep the state with the best mean over all drops.

    Under limits, they keep the best of those that meet them in most drops.
    Where the system, the objective or the network makes a refit dear, a run screens the states by rough digital
    designs, and refits only those that could still win; see ``running/screening.py``.
    With pilots, each state needs an estimate of its own, and only the fixed one and the site's best few take part.
    """

    reconfigures = False

    @property
    def screens(self) -> bool:
        """A design on a wrong channel may do better by chance, so digital rates bound nothing there."""
        setup, network = self.setup, self.setup.network
        columns = setup.system.subcarriers * setup.served.streams
        is_exact = isinstance(network, Digital) or (
            isinstance(network, HybridDecomposition) and network.is_exact(columns)
        )
        is_cheap = is_exact and setup.system.is_papers and solver_of(setup.objective).relative_time == 1
        is_cheap &= not setup.schedules
        is_known = setup.knowledge.is_perfect and not setup.timing.is_late
        return is_known and not is_cheap and len(setup.library) > 1 and not setup.timing.has_episodes

    def evaluate(self, problem: Problem) -> Outcome:
        """All states that take part. The others have NaN."""
        count = len(self.setup.library)
        states = list(dict.fromkeys([*self.setup.knowledge.fixed_states(count), self.setup.fixed_state]))
        if problem.world and problem.world.timing.has_episodes:
            rollouts = [episodes_in_state(problem.world, self.setup, state) for state in states]
            figures = {name: torch.stack([one.figures[name] for one in rollouts], 1) for name in rollouts[0].figures}
            seconds = np.sum([one.seconds for one in rollouts], 0)
        else:
            figures, seconds = self._each(problem, states, _refitted)
        index = torch.tensor(states, device=self.setup.device)
        for name, values in figures.items():
            figures[name] = values.new_full((len(values), count, *values.shape[2:]), math.nan).index_copy(
                1, index, values
            )
        return outcome_of(figures, *seconds)

    def rough(self, problem: Problem) -> Outcome:
        """Every state's digital rate, from one start and a few steps."""
        figures, seconds = self._each(problem, range(len(self.setup.library)), _rough)
        return outcome_of(figures, *seconds)

    def take(self, problem: Problem, steps: Sequence[ScreeningStep]) -> dict[ScreeningStep, Outcome]:
        """Each outcome's axis of states has length 1."""
        outcomes, states = {}, sorted({step.state for step in steps})
        problem = problem.in_states(states)
        for kind, design in (("digital", _digital), ("refit", _refitted)):
            if own := [step for step in steps if step.design == kind]:
                figures, seconds = self._each(problem, [states.index(step.state) for step in own], design)
                for at, step in enumerate(own):
                    alone = {name: values[:, [at]] for name, values in figures.items()}
                    outcomes[step] = outcome_of(alone, *seconds / len(own))
        return outcomes

    def _each(
        self, problem: Problem, states: Sequence[int], design: Callable[[Problem, States], Figures]
    ) -> tuple[Figures, Array]:
        """Figures [drops, states, ...], and the seconds that they took: on the wall clock, and of the processor."""

        def compute() -> Figures:
            zero = problem.all_in(0)
            if self.setup.knowledge.depends_on_state:
                found = [design(problem.never_switching(state), zero + state) for state in states]
                return {name: torch.stack([part[name] for part in found], 1) for name in found[0]}
            spared = general_bytes(self.setup) * 4 // 5 if design is _rough else 0  # it has far fewer starts
            bytes_per_state = len(zero) * (refit_bytes(self.setup) - spared)
            groups = zero.new_tensor(states).split(max(1, _GROUP_BYTES // bytes_per_state))
            found = [design(problem, group[:, None, None] + zero) for group in groups]
            return {name: torch.cat([part[name] for part in found]).transpose(0, 1) for name in found[0]}

        stage = self, design, tuple(states)
        figures = dict(problem.stages.get(stage, compute))
        return figures, problem.stages.times(stage)


def episodes_in_state(world: World, setup: Setup, state: int, keeps_frames: bool = False) -> Rollout:
    patterns = torch.full((len(world.occasion.drops), setup.drops.antennas), state, device=setup.device)
    policy = Policy(setup, lambda observation, _: observation.refit(patterns), fixed_states=state)
    return roll_out(world, policy, keeps_frames)


def _refitted(problem: Problem, state: States) -> Figures:
    return problem.figures(problem.refit(state))


def _digital(problem: Problem, state: States) -> Figures:
    def precode(belief: Belief) -> Hybrid:
        return Digital().split(belief.estimate, DualPrecoder()(belief.estimate).precoder)

    belief = problem.observation.belief(state)
    design = problem.observation.serve(state, precode, belief=belief)
    return problem.delivered(belief.estimate, design.hybrid.f_bb)


def _rough(problem: Problem, state: States) -> Figures:
    def precode(belief: Belief) -> Hybrid:
        rough = solver_of(link.objective).rough_precoder(flatten_batch(belief.estimate))
        return Digital().split(belief.estimate, unflatten_batch(belief.estimate, rough))

    link = problem.stages.get("subsampled", lambda: subsample_band(problem.link())).with_states(state)
    design = problem.observation.serve(state, precode, lambda one, most: user_sets(one, most, 2)[0], Belief(link))
    return problem.delivered(link, design.hybrid.f_bb)
