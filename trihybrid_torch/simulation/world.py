"""``World``: the one holder of the true paths."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from trihybrid_torch.channel.draws import Stream, uniform
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.estimation.from_pilots import FromPilots
from trihybrid_torch.estimation.knowledge import Knowledge, Occasion
from trihybrid_torch.estimation.pilots import FixedStates, Observations, Pilots
from trihybrid_torch.simulation.cell import Cell
from trihybrid_torch.simulation.design import Design
from trihybrid_torch.simulation.observation import Observation
from trihybrid_torch.simulation.path_links import PathLinks
from trihybrid_torch.simulation.scoring import checked_figures, estimation_error, power_balance
from trihybrid_torch.simulation.timing import Timing
from trihybrid_torch.simulation.witness import note_truth

_REPEATS = 4
"""So many looks at a frame have noise of their own."""


@dataclass(frozen=True, eq=False)
class World:
    """Some drops at one moment. It lets a station hear them, and scores what the station then designs.

    Attributes:
        occasion: which drops these are, and their power.
        knowledge: what a station learns of the paths that it hears.
        draws: how many a belief has, or 0 if it takes its estimate for the truth.
        _course: in episodes, gives the true paths at a time in ms for each drop. ``_truth`` is then that at time 0.
        _heard: the paths that the station learns, where ``timing`` cannot make them from the truth.
    """

    _truth: PathLinks
    occasion: Occasion
    knowledge: Knowledge = field(default_factory=Knowledge)
    timing: Timing = field(default_factory=Timing)
    draws: int = 0
    _course: Callable[[Tensor], Paths] | None = None
    _heard: Paths | None = None

    @property
    def is_known(self) -> bool:
        """Whether a station's estimate is the truth."""
        return self.knowledge.is_perfect and not self.timing.is_late

    @property
    def hides_anything(self) -> bool:
        """Whether a station could gain by the truth."""
        return not self.is_known or self.timing.holds_states or self.timing.has_episodes

    @cached_property
    def at_last_switch(self) -> "World":
        """The same drops when the antennas last took their states."""
        before = self.timing.at_last_switch(self._truth.paths(), self.occasion.drops)
        return self._with_paths(before, replace(self.occasion, repeat=1))

    @cached_property
    def otherwise_faded(self) -> "World":
        """The same drops with other phases. Signs alone change, so that no round-off tells the two apart."""
        paths = self._truth.paths()
        turns = uniform(self.timing.movement.seed, Stream.DRIFT, self.occasion.drops, *paths.live.shape[1:], part=1)
        return self._with_paths(paths.times(1 - 2 * turns.round().to(paths.theta_rad)), self.occasion)

    def in_frame(self, frame: int) -> "World":
        """The moment of an episode at which the users of this frame are served."""
        assert self._course
        time_ms = self.timing.served_ms(frame, self.occasion.drops)
        heard = self._course(time_ms - self.timing.delay_ms) if self.timing.is_late else None
        return replace(self._with_paths(self._course(time_ms), self.occasion), _course=None, _heard=heard)

    def hear(self, frame: int, pilots: Pilots) -> tuple[Observations, Tensor, Tensor]:
        """What these pilots give at the start of a frame, as ``FromPilots.heard``."""
        assert self._course and isinstance(self.knowledge, FromPilots)
        paths = self._course(torch.full([len(self.occasion.drops)], frame * self.timing.frame_ms, dtype=torch.float64))
        occasion = replace(self.occasion, repeat=self.occasion.repeat + _REPEATS * frame)
        return self.knowledge.heard(paths, occasion, pilots)

    def observe(self, cell: Cell, fixed_states: FixedStates | None = None) -> Observation:
        """What a station learns. One whose antennas cannot switch also listens in its ``fixed_states``."""
        listens_in = fixed_states if self.knowledge.depends_on_state else None
        if (cell, listens_in) not in self._observations:  # methods share one, and so the links that it builds
            self._observations[cell, listens_in] = self._observation(cell, replace(self.occasion, state=listens_in))
        return self._observations[cell, listens_in]

    def score(self, design: Design, observation: Observation) -> dict[str, Tensor]:
        """What a design delivers on the true paths. One that breaks a constraint is refused."""
        note_truth()
        figures = checked_figures(self._truth, design) | power_balance(self._truth.cell, design)
        if not self.is_known:
            figures["error"] = estimation_error(observation.estimate, self._truth, design)
        return figures

    def reveal(self, cell: Cell) -> PathLinks:
        """The truth, for a bound or a genie. A method that designs with it is marked."""
        note_truth()
        return self._truth_for(cell)

    @cached_property
    def _observations(self) -> dict[tuple[Cell, FixedStates | None], Observation]:
        return {}

    def _observation(self, cell: Cell, occasion: Occasion) -> Observation:
        truth = self._truth_for(cell)
        if self.is_known:
            return Observation(truth)
        knowledge, timing, count = self.knowledge, self.timing, self.draws
        heard = self._heard or timing.when_heard(truth.paths(), occasion.drops)

        # Each call gets a copy, since a user's knowledge may write into the paths.
        def believed() -> Paths:
            return knowledge.believed(deepcopy(heard), occasion)

        def draws() -> Paths:
            return timing.aged(knowledge.draws(deepcopy(heard), occasion, count), occasion.drops)

        fixed_state = occasion.state if isinstance(occasion.state, int) else cell.fixed_state
        estimate = replace(truth, source=believed, fixed_state=fixed_state)
        return Observation(estimate, replace(estimate, source=draws) if count else None)

    def _truth_for(self, cell: Cell) -> PathLinks:
        """A station with a cell of its own gets copies, so that nothing that it does to them can change a score."""
        truth = self._truth
        if cell is truth.cell:
            return truth
        paths, weights, listeners = deepcopy((truth.paths(), truth.weights, truth.listeners))
        return truth.with_paths(paths, cell=cell, weights=weights, listeners=listeners)

    def _with_paths(self, paths: Paths, occasion: Occasion) -> "World":
        return replace(self, _truth=self._truth.with_paths(paths), occasion=occasion)
