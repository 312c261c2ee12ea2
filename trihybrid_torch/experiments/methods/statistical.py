"""``statistical``: states that are chosen once for each placement of the users."""

import math
from typing import Any

from trihybrid_torch.channel.draws import Stream, uniform
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.methods.memory import COMPLEX, channel_bytes, ensemble_bytes
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.helpers.errors import require_count
from trihybrid_torch.projection.budget import BUDGET
from trihybrid_torch.projection.search import CoordinateSearch
from trihybrid_torch.projection.shared_states import shared_states
from trihybrid_torch.simulation.design import Design

_FADINGS, _COUPLED_FADINGS, _LEAST_FADINGS = 16, 12, 4


class Statistical(Method):
    """States for each placement of the users, from the directions and powers of its paths and never their phases.

    Args:
        fadings: how many it averages over. By default 16, 12 with coupling, and fewer over a band, which fades too.
        **options: those of ``CoordinateSearch``.
    """

    follows_channel, takes_all_users = False, True

    def __init__(self, setup: Setup, fadings: int | None = None, **options: Any) -> None:
        super().__init__(setup)
        require_count("fadings", 1 if fadings is None else fadings)
        usual_fadings = _COUPLED_FADINGS if setup.coupling.couples else _FADINGS
        self.fadings = fadings or min(usual_fadings, max(_LEAST_FADINGS, 2 * _FADINGS // setup.system.subcarriers))
        is_tiny = setup.drops.antennas <= BUDGET.tiny_array
        usual = {"random_starts": 8} if is_tiny else {"random_starts": 0, "sweeps": 2}
        self.search = CoordinateSearch(**usual | options)

    def unmet_need(self) -> str | None:
        return None if self.setup.drops.source.has_real_paths else "needs paths whose phases can be drawn again"

    def design(self, problem: Problem) -> Design:
        return problem.refit(shared_states(self.search, self.ensemble(problem), self.setup.served.users)[0])

    def ensemble(self, problem: Problem) -> Link:
        """Each path takes evenly spread phases, in an order and from a start of its own."""
        setup = self.setup
        shape = *problem.paths.theta_rad.shape[1:3], 1
        order = uniform(setup.seed, Stream.FADING, problem.drops, self.fadings, *shape).argsort(1)
        start = uniform(setup.seed, Stream.FADING, problem.drops, 1, *shape, part=1)
        phase_rad = 2 * math.pi * (order + start).transpose(0, 1) / self.fadings
        fadings = problem.paths.with_phases(phase_rad.to(problem.paths.theta_rad))
        return problem.link_of(fadings, setup.library, setup.coupling).sharing_states(0)

    def bytes_per_drop(self) -> int:
        estimates = self.setup.knowledge.values_per_drop(self.setup.drops.users) * COMPLEX
        return self.fadings * (channel_bytes(self.setup) + estimates + ensemble_bytes(self.setup, self.search))
