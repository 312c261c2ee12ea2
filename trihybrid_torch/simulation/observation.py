"""``Observation``: all that a base station has when it decides, and the designs that follow from that alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from trihybrid_torch.channel.links.belief import Belief
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.objectives.judging import Verdict
from trihybrid_torch.estimation.pilots import Observations, Pilots
from trihybrid_torch.helpers.batches import best_candidate, stacked
from trihybrid_torch.helpers.errors import require, warn
from trihybrid_torch.helpers.shapes import Precoder, States
from trihybrid_torch.precoding.analog.robust import robust_design
from trihybrid_torch.precoding.common.solution import Hybrid
from trihybrid_torch.projection.belief_ascent import states_for_belief
from trihybrid_torch.projection.scheduling import Users, best_users, user_sets
from trihybrid_torch.simulation.cell import Cell
from trihybrid_torch.simulation.design import Design, users_with_streams
from trihybrid_torch.simulation.path_links import PathLinks

FEW_PASSES = 3
"""In which a quick method may suit its states to the network."""


class Frame(NamedTuple):
    """Where an episode stands. A drop that is no episode is at its first frame.

    Attributes:
        patterns: those that the antennas have now, once they have any.
        heard: what this frame's ``pilots`` gave.
        memory: what the last design kept.
    """

    number: int = 0
    patterns: Tensor | None = None
    pilots: Pilots | None = None
    heard: Observations | None = None
    memory: Any = None


@dataclass(frozen=True, eq=False)
class Observation:
    """A belief whose paths and links are made when they are first needed. It hands out nothing but those.

    Attributes:
        draws: what the channels may be, if the station does not take its estimate for certain.
    """

    estimate: PathLinks
    draws: PathLinks | None = None
    frame: Frame = field(default_factory=Frame)

    @property
    def cell(self) -> Cell:
        return self.estimate.cell

    @property
    def users(self) -> int:
        return self.estimate.weights.shape[-1]

    @property
    def most_served(self) -> int:
        return min(self.users, self.cell.max_users or self.users)

    @property
    def schedules(self) -> bool:
        return self.most_served < self.users

    def changed(self, change: Callable[[PathLinks], PathLinks]) -> "Observation":
        """With the same change to its estimate and its draws."""
        return replace(self, estimate=change(self.estimate), draws=self.draws and change(self.draws))

    def belief(self, patterns: Tensor | None = None) -> Belief:
        """With all states to choose from, or with these patterns."""

        def link_of(links: PathLinks) -> Link:
            return links.link() if patterns is None else links.with_patterns(patterns)

        return Belief(link_of(self.estimate), link_of(self.draws) if self.draws else None)

    def expected(self, design: Design) -> Verdict:
        return self.belief(design.patterns).expected(design.hybrid.precoder, self.estimate.reached)

    def best_of(self, designs: Sequence[Design]) -> Design:
        """For each drop, the one that is expected to give the highest objective, within its limits."""
        merit = stacked([self.expected(design) for design in designs], 1).merit()
        first = designs[0]
        names = [name for name in first.diagnostics if all(name in design.diagnostics for design in designs)]

        def by_drop(design: Design) -> Design:
            """The parts that each drop takes from its best design."""
            diagnostics = {name: design.diagnostics[name] for name in names}
            return Design(design.patterns, design.hybrid, diagnostics, design.served, design.digital)

        best = best_candidate(merit, stacked([by_drop(design) for design in designs], 1))
        return replace(best, memory=first.memory, pilots=first.pilots)

    def promising_sets(self) -> list[Users]:
        """The sets of users that are worth choosing the states for."""
        name = "sets", self.draws is None
        return self.estimate.stages.get(name, lambda: list(user_sets(self.belief(), self.most_served)))

    def users_for(self, patterns: Tensor) -> Users:
        """The best ones to serve with these patterns."""
        return best_users(self.belief(patterns), self.most_served)

    def serving(self, users: Users) -> "Observation":
        """That of these users [drops, served] alone. Methods that serve the same users share its links."""
        name = tuple(map(tuple, users.tolist()))
        return self.changed(lambda links: links.stages.get(name, lambda: links.of_users(users)))

    def schedule(self, sets: Sequence[Users], design_for: Callable[[Users], Design]) -> Design:
        """The one route of scheduling: design for each of these sets of users alone, and keep each drop's best."""
        designs = [design_for(users).among(self.users, users, self.cell.system.streams) for users in sets]
        return designs[0] if len(designs) == 1 else self.best_of(designs)

    def for_each_set(self, design_for: Callable[["Observation"], Design]) -> Design:
        """Under ``max_users``, the best design for any of the promising sets."""
        if not self.schedules:
            return design_for(self)
        return self.schedule(self.promising_sets(), lambda users: design_for(self.serving(users)))

    def serve(
        self,
        patterns: Tensor,
        precode: Callable[[Belief], Hybrid],
        choose: Callable[[Belief, int], Users] = best_users,
        belief: Belief | None = None,
    ) -> Design:
        """With these patterns, and the precoders for all users or, under ``max_users``, for those that it chooses."""
        belief = belief or self.belief(patterns)
        if not self.schedules:
            return Design(patterns, precode(belief))
        chosen = choose(belief, self.most_served)
        return self.schedule([chosen], lambda users: Design(patterns, precode(belief.with_users(users))))

    def refit(self, patterns: Tensor) -> Design:
        """The best users and precoders for these patterns."""
        network = self.cell.network
        return self.serve(patterns, lambda belief: robust_design(network, belief, network.refit(belief.estimate)))

    def adapted(self, state: States, passes: int | None = None) -> Design:
        """``refit``, where a network that gains by it may first change the states, in so many passes."""
        if self.schedules:
            return self.refit(state)
        state, nominal = self.cell.network.adapt(self.estimate.link(), state, passes)
        return Design(state, robust_design(self.cell.network, self.belief(state), nominal) if self.draws else nominal)

    def for_draws(self, nominal: Design, **options: Any) -> Design:
        """The better of a design whose states suit the estimate, and one whose states suit the draws."""
        if self.draws is None:
            return nominal
        return self.best_of([nominal, self.refit(states_for_belief(self.belief(), nominal.patterns, **options))])

    def with_precoder(self, patterns: Tensor, precoder: Precoder) -> Design:
        """The design nearest to a digital precoder [drops, antennas, columns], which has unit power."""
        network, system = self.cell.network, self.cell.system
        link = self.estimate.with_patterns(patterns)
        precoder = torch.as_tensor(precoder).to(link.per_pattern)
        fitting = [*link.batch, link.antennas, system.subcarriers * link.users * system.streams]
        require(list(precoder.shape) == fitting, f"the precoder has shape {list(precoder.shape)}, not {fitting}")
        require(precoder.isfinite().all(), "the precoder is not finite")
        if system.load(precoder).amax() < 0.5 and link.objective.is_plain_rate:
            warn("your precoder uses less than half of the power. To use all, divide it by its norm in each drop")
        if not self.schedules:
            return Design(patterns, network.split(link, precoder))
        has_stream = users_with_streams(precoder, system)
        require_few_enough(has_stream, self.most_served)
        chosen = has_stream.byte().argsort(descending=True, stable=True)[..., : self.most_served]
        by_user = precoder.unflatten(-1, (system.subcarriers, link.users, -1))
        columns = by_user.take_along_dim(chosen[..., None, None, :, None], -2).flatten(-3)
        return self.schedule([chosen], lambda users: Design(patterns, network.split(link.with_users(users), columns)))


def require_few_enough(is_served: Tensor, most: int) -> None:
    require((is_served.sum(-1) <= most).all(), f"the precoder serves more than max_users={most} users in a drop")
