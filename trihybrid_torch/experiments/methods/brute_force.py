"""Baselines that choose the states without insight: at random, or by trying them all."""

from typing import NamedTuple

import torch

from trihybrid_torch.channel.draws import Stream, uniform
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.methods.memory import refit_bytes
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.helpers.batches import best_candidates, joined
from trihybrid_torch.helpers.errors import require, require_count
from trihybrid_torch.helpers.shapes import PerDrop, States
from trihybrid_torch.precoding.digital import best_value
from trihybrid_torch.simulation.design import Design

_BLOCK_BYTES = 2**26
_FINALISTS = 4


class _Valued(NamedTuple):
    value: PerDrop
    state: States


class Random(Method):
    """A state drawn for each antenna and drop, refitted."""

    takes_all_users = True

    def design(self, problem: Problem) -> Design:
        draws = uniform(self.setup.seed, Stream.METHODS, problem.drops, self.setup.drops.antennas)
        return problem.refit((draws * len(self.setup.library)).long().to(self.setup.device))


class Exhaustive(Method):
    """Every combination of states, each with its best digital precoder. The best four are refitted on the network.

    Args:
        most: the count of combinations above which it refuses.
    """

    def __init__(self, setup: Setup, most: int = 300_000) -> None:
        super().__init__(setup)
        require_count("most", most)
        states = min(setup.settings.subset.size or len(setup.library), len(setup.library))
        antennas = setup.drops.antennas
        self.combinations = states**antennas
        require(
            self.combinations <= most,
            f"{states} states on {antennas} antennas make {states}^{antennas} combinations, and it takes at most "
            f"{most:,}. Keep fewer states with subset.size, take fewer antennas, or raise +method.exhaustive.most",
        )

    def unmet_need(self) -> str | None:
        return "tries every combination of states, and not of users" if self.setup.schedules else None

    def design(self, problem: Problem) -> Design:
        link = problem.link()
        states = len(self.setup.library)
        zero = problem.all_in(0)
        place_values = states ** torch.arange(link.antennas, device=zero.device)
        block = max(1, _BLOCK_BYTES // (len(zero) * refit_bytes(self.setup)))
        leaders: list[_Valued] = []
        for numbers in torch.arange(self.combinations, device=zero.device).split(block):
            state = numbers[:, None, None] // place_values % states + zero  # a combination's digits are its states
            value = best_value(link.with_states(state))
            by_drop = _Valued(value.T, state.transpose(0, 1))
            rivals = joined([*leaders, by_drop], 1)
            leaders = [best_candidates(rivals.value, rivals, _FINALISTS)]
        return problem.best_of([problem.adapted(state) for state in leaders[0].state.unbind(1)])
