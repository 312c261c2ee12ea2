"""Candidates for a flat link's states, side by side: their channels, their precoders' variables and their values."""

from typing import Any

import torch
from jaxtyping import Int
from torch import Tensor

from trihybrid_torch.channel.links.ensembles import by_member, member_mean
from trihybrid_torch.channel.links.flat_links import flatten_batch
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import in_states, with_listeners
from trihybrid_torch.helpers.batches import each
from trihybrid_torch.helpers.matrices import placed
from trihybrid_torch.helpers.shapes import BandChannel, PerDrop
from trihybrid_torch.precoding.common.local_search import Candidates
from trihybrid_torch.precoding.common.strategy import strategy
from trihybrid_torch.precoding.digital import solver_of

CandidateStates = Int[Tensor, "drops candidates antennas"]

_MOST_MEMBER_STEPS = 10
"""Of each ascent. The few members of an ensemble that need more hardly move its mean."""


def candidate_links(link: Link, state: CandidateStates) -> Link:
    """The link [candidates, drops] with these states. A coupled array is solved once for all members."""
    shared_state = state[:: link.members].transpose(0, 1).unsqueeze(2)
    return each(lambda values: values.flatten(1, 2), in_states(by_member(link, link.members), shared_state))


def candidate_channels(link: Link, state: CandidateStates) -> BandChannel:
    return link.system.channels(candidate_links(link, state).channel.transpose(0, 1))


def settle(link: Link, variables: Any, channel: BandChannel, steps: int | None = None) -> tuple[Any, PerDrop]:
    """``Solver.settle``. An ensemble's value is its members' mean."""
    if link.members > 1:
        steps = steps or min(strategy(link.system).trial_steps, _MOST_MEMBER_STEPS)
    variables, value = solver_of(link.objective).settle(variables, channel, link.system, steps)
    return variables, member_mean(value, link.members)


@torch.no_grad()
def score_candidates(link: Link, state: CandidateStates, designs: int = 1) -> Candidates:
    """Each candidate, once for each of the solver's best few designs."""

    def by_drop(value: Tensor) -> Tensor:
        """From [candidates * drops, designs] to [drops, candidates * designs], in the link's precision."""
        by_candidate = placed(value, link.per_pattern).unflatten(0, (state.shape[1], len(state)))
        return by_candidate.transpose(0, 1).flatten(1, 2)

    found = solver_of(link.objective).initial_variables(flatten_batch(candidate_links(link, state)), designs)
    variables = each(by_drop, found)
    repeated = state.repeat_interleave(designs, 1)
    return Candidates.of(repeated, *settle(link, variables, candidate_channels(with_listeners(link), repeated)))
