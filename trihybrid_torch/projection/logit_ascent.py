"""Ascending logits by the objective's slope at their largest states: for coupled antennas, and any objective.

This is the loop of ``mixture_ascent.py`` with straight-through shares, at which every slope is exact and cheap. A logit
is minus a cost. Tensors have the axes [drops, candidates, ...].
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import torch

from trihybrid_torch.channel.coupling.base import Solved
from trihybrid_torch.channel.links.ensembles import member_mean
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.batches import each, where
from trihybrid_torch.helpers.shapes import BandChannel, PerDrop, PerState
from trihybrid_torch.precoding.common.solver import Variables
from trihybrid_torch.precoding.digital import solver_of
from trihybrid_torch.projection.budget import BUDGET, is_small
from trihybrid_torch.projection.candidates import settle
from trihybrid_torch.projection.mixture_ascent import Factor, Memory, span
from trihybrid_torch.projection.sweep import antenna_groups, first_order_gains, linearise

_KEEP_TOGETHER, _KEEP_IN_GROUPS = 0.7, 0.3
"""What a step keeps of the logits. Antennas that all move at once need more, or they swap back and forth."""
_FIRST_SPAN = 0.3
"""Of the logits, where a plain step adds a span of 1."""


class Rounded(NamedTuple):
    """Logits, with the channel, the solver's variables, the objective and the solved array of their largest states."""

    logits: PerState
    channel: BandChannel
    variables: Variables
    value: PerDrop
    solved: Solved

    @classmethod
    @torch.no_grad()
    def of(cls, link: Link, logits: PerState, variables: Variables, solved: Solved) -> "Rounded":
        state = logits.argmax(-1)
        channel = link.system.channels(link.model.solved_channel(link.sources[:, None], state, solved))
        return cls(logits, channel, *settle(link, variables, channel, BUDGET.settling_steps), solved)


StepRule = Callable[[Rounded, Memory], tuple[Factor, Factor, Memory]]
"""Gives the factors on a step's size and on what it keeps of the logits."""


def plain_step(now: Rounded, memory: Memory) -> tuple[float, float, None]:
    return 1, 1, None


def ascend_logits(link: Link, logits: PerState, variables: Variables, rules: Sequence[StepRule]) -> Rounded:
    """Add each state's first-order gain to its logit, once for each rule. Each candidate keeps its best step."""
    if is_small(link):
        groups = antenna_groups(link, solver_of(link.objective).groups)
    else:  # so many groups need only half of the steps
        groups = antenna_groups(link, BUDGET.groups)
        rules = rules[: (len(rules) + 1) // 2]
    moves_together = is_small(link) and solver_of(link.objective).groups == 1
    usual_keep = _KEEP_TOGETHER if moves_together else _KEEP_IN_GROUPS
    for_candidates = each(lambda values: values[:, None], link)
    mean = partial(member_mean, members=link.members)

    with torch.no_grad():
        solved = link.model.solve(logits.argmax(-1))
    best = now = Rounded.of(link, logits * (_FIRST_SPAN / span(logits)), variables, solved)
    memory = None
    for rule in rules:
        size, keep, memory = rule(now, memory)
        logits = mean(usual_keep * keep * now.logits)
        state = now.logits.argmax(-1)
        variables = now.variables
        solved = now.solved
        for group in groups:
            with torch.no_grad():
                before, variables = linearise(for_candidates, state, solved, variables)
                gain = mean(first_order_gains(for_candidates, before, group))
            logits = logits.index_add(-2, group, mean(size * gain / span(gain)))
            state = state.index_copy(-1, group, logits[..., group, :].argmax(-1))
            with torch.no_grad():
                is_whole_array = len(groups) == 1
                solved = (
                    link.model.solve(state)
                    if is_whole_array
                    else link.model.switched(solved, before.state, state, group)
                )
        now = Rounded.of(link, logits, variables, solved)
        is_better = now.value > best.value + 1e-10 * best.value.abs()  # by more than round-off
        best = where(is_better, now, best)
    return best
