"""``site_fixed``: states that are chosen once for a site."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from trihybrid_torch.channel.links.band_sample import subsample_band
from trihybrid_torch.channel.links.belief import Belief
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.estimation.knowledge import Knowledge
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.methods.memory import belief_bytes, channel_bytes, ensemble_bytes
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.experiments.methods.statistical import Statistical
from trihybrid_torch.helpers.batches import joined
from trihybrid_torch.helpers.errors import require_count, warn
from trihybrid_torch.helpers.shapes import States
from trihybrid_torch.helpers.words import counted
from trihybrid_torch.precoding.digital import solver_of
from trihybrid_torch.projection.belief_ascent import SUBCARRIERS, states_for_belief
from trihybrid_torch.projection.budget import BUDGET
from trihybrid_torch.projection.search import CoordinateSearch
from trihybrid_torch.projection.shared_states import shared_states
from trihybrid_torch.simulation.design import Design
from trihybrid_torch.simulation.timing import Timing
from trihybrid_torch.simulation.world import World

__all__ = ["SiteFixed", "Statistical"]  # the configs of earlier releases name Statistical here

_SITE_DROPS, _LEAST_SITE_DROPS = 400, 32
_SITE_BYTES = 10**9
"""The most that choosing may take, unless that leaves too few drops. It fits the default ``memory_gb``."""
_SITE_SUBCARRIERS = 4
"""Further drops tell more than further subcarriers."""
_BLOCK_BYTES = 2**26


class SiteFixed(Method):
    """Each antenna stays in a state of its own, which is chosen for each power on other drops of the site.

    Args:
        drops: how many. By default 400, or fewer for a large array and for an objective without a dual form.
        **options: those of ``CoordinateSearch``.
    """

    reconfigures, takes_all_users = False, True
    common_chance = "the fit of the fixed mixture"

    def __init__(self, setup: Setup, drops: int | None = None, **options: Any) -> None:
        super().__init__(setup)
        require_count("drops", 1 if drops is None else drops)
        antennas = setup.drops.antennas
        random_starts = 8 if antennas <= BUDGET.tiny_array else 6 if antennas <= BUDGET.small_array else 1
        self.search = CoordinateSearch(**{"random_starts": random_starts} | options)
        self._drop_bytes = ensemble_bytes(setup, self.search, _SITE_SUBCARRIERS)
        in_time = int(_SITE_DROPS / math.sqrt(solver_of(setup.objective).relative_time))
        wanted = drops or max(_LEAST_SITE_DROPS, min(in_time, _SITE_BYTES // self._drop_bytes))
        self._spare = setup.drops.spare(wanted)
        self._count = self._spare or min(wanted, setup.drops.count)
        self._believed_count = min(self._count, max(_LEAST_SITE_DROPS, _SITE_BYTES // (1 + belief_bytes(setup))))
        self._states: dict[float, tuple[int, ...]] = {}
        if not self._spare:
            print("site_fixed chooses its states on the scored drops, since the scene has no others. That favours it.")
        elif self._spare < min(wanted, _LEAST_SITE_DROPS):
            warn(
                f"site_fixed has only {counted(self._spare, 'drop')} to choose on, so it may be weak; lower scene.drops"
            )

    def fixed_states(self, problem: Problem) -> tuple[int, ...]:
        if problem.power_dbm not in self._states:
            site = self._site_link(problem.power_dbm).sharing_states(0)
            state = shared_states(self.search, site, self.setup.served.users)[0]
            if self.setup.robust_draws and not self._is_tracked:
                state = self._for_draws(problem.power_dbm, state)
            self._states[problem.power_dbm] = tuple(state.tolist())
        return self._states[problem.power_dbm]

    def design(self, problem: Problem) -> Design:
        zero = problem.all_in(0)
        return problem.refit(zero + zero.new_tensor(self.fixed_states(problem)))

    def fingerprint(self) -> str | None:
        """With another count of scored drops, a stored scene leaves it other ones."""
        return None if self.setup.drops.source.size is None else f"{self._count} drops, {self._spare} of them spare"

    def bytes_per_process(self) -> int:
        return _BLOCK_BYTES + max(self._count * self._drop_bytes, self._believed_count * belief_bytes(self.setup))

    @property
    def _is_tracked(self) -> bool:
        """A tracker knows the channels far better than one frame's draws would say."""
        return self.setup.timing.has_episodes and bool(self.setup.settings.pilots.slots)

    def _site_link(self, power_dbm: float) -> Link:
        """The site's channels are known exactly, as from a survey."""
        worlds = self._worlds(power_dbm, self._count, 1)
        surveyed = (replace(world, knowledge=Knowledge(), timing=Timing()) for world in worlds)
        links = (world.observe(self.setup).estimate.link() for world in surveyed)
        return joined([subsample_band(link, _SITE_SUBCARRIERS) for link in links], 0)

    def _for_draws(self, power_dbm: float, state: States) -> States:
        """Go on from the mixture for the true channels. The station listens in that one, and serves its best users."""
        setup = self.setup
        beliefs = []
        for world in self._worlds(power_dbm, self._believed_count, setup.robust_draws):
            observation = world.observe(setup, tuple(state.tolist()))
            if observation.schedules:
                observation = observation.serving(observation.users_for(state))
            belief = observation.belief()
            beliefs.append([subsample_band(link.isolated(), SUBCARRIERS) for link in (belief.estimate, belief.draws)])
        estimates, draws = zip(*beliefs, strict=True)
        return states_for_belief(Belief(joined(estimates, 0).sharing_states(0), joined(draws, 1)), state)[0]

    def _worlds(self, power_dbm: float, count: int, views: int) -> Iterator[World]:
        """Those of the site, a few drops at a time, since their paths may be far larger than their channels."""
        drops = self.setup.drops
        size = max(1, _BLOCK_BYTES // (views * channel_bytes(self.setup)))
        first_index = drops.count if self._spare else 0
        for first in range(0, count, size):
            part = range(first, min(first + size, count))
            paths = drops.some_others(part) if self._spare else drops(part)
            yield self.setup.world(range(first_index + part.start, first_index + part.stop), power_dbm, paths)
