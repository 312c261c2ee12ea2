"""Methods that choose their states once for a site, or once for each placement of the users."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from trihybrid_torch.channel.draws import Stream, uniform
from trihybrid_torch.channel.links.band_sample import subsample_band
from trihybrid_torch.channel.links.belief import Belief
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.estimation.knowledge import Knowledge
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.methods.memory import COMPLEX, all_rows, belief_bytes, channel_bytes, ensemble_bytes
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.helpers.batches import joined
from trihybrid_torch.helpers.errors import require_count, warn
from trihybrid_torch.helpers.shapes import States
from trihybrid_torch.helpers.words import counted
from trihybrid_torch.precoding.digital import solver_of
from trihybrid_torch.precoding.dual.starts import start_count
from trihybrid_torch.projection.belief_ascent import SUBCARRIERS, states_for_belief
from trihybrid_torch.projection.budget import BUDGET
from trihybrid_torch.projection.search import CoordinateSearch
from trihybrid_torch.projection.shared_states import shared_states
from trihybrid_torch.simulation.design import Design
from trihybrid_torch.simulation.timing import Timing
from trihybrid_torch.simulation.world import World

_SITE_DROPS, _LEAST_SITE_DROPS = 400, 32
_SITE_BYTES = 10**9
"""The most that choosing may take, unless that leaves too few drops. It fits the default ``memory_gb``."""
_SITE_SUBCARRIERS = 4
"""Further drops tell more than further subcarriers."""
_BLOCK_BYTES = 2**26
_FADINGS, _COUPLED_FADINGS, _LEAST_FADINGS = 16, 12, 4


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
        random_starts = 8 if _is_tiny(setup) else 6 if setup.drops.antennas <= BUDGET.small_array else 1
        self.search = CoordinateSearch(**{"random_starts": random_starts} | options)
        self._drop_bytes = ensemble_bytes(setup, _searches(self), _SITE_SUBCARRIERS)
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
        return _joined([subsample_band(link, _SITE_SUBCARRIERS) for link in links], 0)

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
        return states_for_belief(Belief(_joined(estimates, 0).sharing_states(0), _joined(draws, 1)), state)[0]

    def _worlds(self, power_dbm: float, count: int, views: int) -> Iterator[World]:
        """Those of the site, a few drops at a time, since their paths may be far larger than their channels."""
        drops = self.setup.drops
        size = max(1, _BLOCK_BYTES // (views * channel_bytes(self.setup)))
        first_index = drops.count if self._spare else 0
        for first in range(0, count, size):
            part = range(first, min(first + size, count))
            paths = drops.some_others(part) if self._spare else drops(part)
            yield self.setup.world(range(first_index + part.start, first_index + part.stop), power_dbm, paths)


def _joined(links: Sequence[Link], axis: int) -> Link:
    """Their couplings are alike, but may be copies."""
    return joined([link._replace(model=links[0].model) for link in links], axis)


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
        usual = {"random_starts": 8} if _is_tiny(setup) else {"random_starts": 0, "sweeps": 2}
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
        return self.fadings * (channel_bytes(self.setup) + estimates + ensemble_bytes(self.setup, _searches(self)))


def _searches(method: SiteFixed | Statistical) -> int:
    """How many run at once on the whole ensemble, or hold as much as that."""
    setup = method.setup
    search = method.search
    starts = (search.starts or start_count(setup.served.users, all_rows(setup))) + search.random_starts
    if _is_tiny(setup):
        return 2 * starts + 1
    return max(2 + min(search.random_starts, BUDGET.coupled_starts), math.ceil(BUDGET.trial_members * starts))


def _is_tiny(setup: Setup) -> bool:
    return setup.drops.antennas <= BUDGET.tiny_array
