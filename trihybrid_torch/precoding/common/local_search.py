"""The loop of every local search: a pass over the antennas, then an ascent of the precoder's variables, and again."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from jaxtyping import Bool, Int
from torch import Tensor

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.batches import best_candidates, cheapest, each, repeat_while, where
from trihybrid_torch.helpers.matrices import tolerance_for_dtype
from trihybrid_torch.helpers.shapes import AnalogPrecoder, BandChannel, PerDrop, States
from trihybrid_torch.precoding.common.solver import Variables

Mask = Bool[Tensor, "*batch"]
Drops = Int[Tensor, " searches"]
"""The drop that each search belongs to. Several searches of one drop share its channels."""


class Candidates(NamedTuple):
    """Searches side by side [drops, searches].

    Attributes:
        choice: a record of what is searched: the states, and perhaps the phases.
        variables: the solver's, which stand for the precoder.
        value: the objective.
        goes_on: whether another pass may still gain.
    """

    choice: Any
    variables: Any
    value: PerDrop
    goes_on: Mask

    @classmethod
    def of(cls, choice: Any, variables: Any, value: PerDrop) -> "Candidates":
        return cls(choice, variables, value, torch.ones_like(value, dtype=torch.bool))

    def best(self, count: int = 1) -> "Candidates":
        return best_candidates(self.value, self, count)

    def restarted(self) -> "Candidates":
        """As starts of a search on another link or by another score, where their values say nothing."""
        return Candidates.of(self.choice, self.variables, torch.zeros_like(self.value))


Sweep = Callable[[Drops, Any, Any], tuple[Any, BandChannel, Any]]
"""From a choice and the variables: the choice after one pass, its channel, and the variables to go on from."""
Settle = Callable[[Any, BandChannel], tuple[Any, PerDrop]]
"""From variables and a channel: the variables that suit it, and the objective there."""
StopRule = Callable[[Candidates, Candidates, Candidates], tuple[Mask, Mask]]
"""From the candidates before a pass, after it and the best so far: whether to keep the pass, and whether to go on."""


class _Search(NamedTuple):
    now: Candidates
    best: Candidates


def local_search(starts: Candidates, sweep: Sweep, settle: Settle, stop_rule: StopRule, passes: int) -> Candidates:
    """Each search ends at the last candidate that its rule kept, after at most so many passes."""
    drops, searches = starts.value.shape

    def one_pass(search: _Search, places: Tensor) -> _Search:
        before, best = search
        choice, channel, variables = sweep(places % drops, before.choice, before.variables)
        variables, value = settle(variables, channel)
        after = Candidates(choice, variables, value, before.goes_on)
        is_kept, goes_on = stop_rule(before, after, best)
        return _Search(after._replace(goes_on=goes_on), where(is_kept, after, best))

    # Drops stay in their order, so that the members of an ensemble stay together. They also leave together.
    first = each(lambda value: value.transpose(0, 1).flatten(0, 1), starts)
    last = repeat_while(lambda search: search.now.goes_on, one_pass, _Search(first, first), passes)
    ends = last.best._replace(goes_on=last.now.goes_on)
    return each(lambda value: value.unflatten(0, (searches, drops)).transpose(0, 1), ends)


def until_no_gain(tolerance: float) -> StopRule:
    """Undo a pass that loses, and stop after one that gains less than this share."""

    def rule(before: Candidates, after: Candidates, best: Candidates) -> tuple[Mask, Mask]:
        gain = after.value - before.value
        return gain >= 0, gain > tolerance_for_dtype(tolerance, gain) * before.value

    return rule


def until_steady(tolerance: float) -> StopRule:
    """Keep every pass, and stop after one that changes less than this share.

    That suits a limit per antenna, under which the value falls while the antennas' noise settles.
    """

    def rule(before: Candidates, after: Candidates, best: Candidates) -> tuple[Mask, Mask]:
        change = (after.value - before.value).abs()
        return torch.ones_like(after.goes_on), change > tolerance_for_dtype(tolerance, change) * before.value

    return rule


def step_states(link: Link, state: States, behind: AnalogPrecoder, variables: Variables) -> States:
    """A pass in which each antenna takes its best state, for the channel behind this analog precoder."""
    state = state.clone()
    for antenna in range(link.antennas):
        options = link.options(state, antenna).channel @ behind[:, None]
        state[:, antenna] = cheapest(variables.option_costs(link.system.channels(options)), state[:, antenna])
    return state
