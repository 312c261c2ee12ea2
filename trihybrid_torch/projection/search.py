"""Coordinate search over the antennas' states."""

import math

import torch
from torch import nn

from trihybrid_torch.channel.links.band_sample import subsample_band
from trihybrid_torch.channel.links.ensembles import first_members, flatten_ensembles, unflatten_choice
from trihybrid_torch.channel.links.link import Link, as_link
from trihybrid_torch.channel.links.unchecked import in_states, with_listeners
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.batches import best_candidate, joined
from trihybrid_torch.helpers.coerce import converting
from trihybrid_torch.helpers.errors import require_count
from trihybrid_torch.helpers.matrices import gram
from trihybrid_torch.helpers.shapes import BandGram, PerDrop, PerUser, StateChannel, States
from trihybrid_torch.precoding.common.local_search import Candidates
from trihybrid_torch.precoding.common.strategy import strategy
from trihybrid_torch.precoding.dual.starts import starts_from_best_sets, user_swaps
from trihybrid_torch.precoding.dual.system_uplink import UplinkVariables
from trihybrid_torch.projection.any_objective import for_any_objective
from trihybrid_torch.projection.budget import BUDGET, is_small
from trihybrid_torch.projection.candidates import score_candidates
from trihybrid_torch.projection.search_passes import passes, scores_exactly
from trihybrid_torch.projection.search_starts import (
    first_starts,
    gram_over_states,
    single_state_start,
    start_at,
    with_all_members,
)


class CoordinateSearch(nn.Module):
    r"""Give each antenna in turn its best state, and the users their best powers, until nothing changes.

    On a small array each option is scored exactly. On a large one it is scored by
    :math:`\mathrm{tr}(C H H^H)`, where :math:`C` is the objective's slope in the Gram matrix.

    Where the antennas couple, the searches first run without that, which is cheap. They go on with it from their
    distinct ends, from the best state for all antennas and, with up to six antennas, from their own starts.
    For an ensemble of ``Link.sharing_states``, each option's score is the mean over the members. The searches then
    first run on a quarter of them, and the best few go on with all.

    Args:
        starts: searches that favour different users and begin from each antenna's strongest state for them.
            By default 4 for two users, 8 for three and 10 for more; ten starts can miss the best set to serve,
            so from 4 to 12 users the best is searched again: with the K most promising of all sets, and then with
            each user dropped or swapped in.
        random_starts: further searches from random states, unless the channel has more than 64 rows.
        sweeps: the most passes over the antennas.

    Returns:
        From a ``Link``, the integer states [..., antennas].

    Example:
        >>> import trihybrid_torch as th
        >>> link = th.Link(th.PathSampler()(4).normalised(10), th.beam_library())
        >>> print(f"{th.DualPrecoder()(link.with_states(th.CoordinateSearch()(link))).rate.mean():.2f}")
        7.45

    References:
        The manual's page "The Gram form and the bound".
    """

    def __init__(self, starts: int | None = None, random_starts: int = 3, sweeps: int = 12) -> None:
        super().__init__()
        require_count("starts", 1 if starts is None else starts)
        require_count("random_starts", random_starts, least=0)
        require_count("sweeps", sweeps)
        self.starts = starts
        self.random_starts = random_starts
        self.sweeps = sweeps

    @torch.no_grad()
    @converting
    def forward(
        self, channel: Link | StateChannel, weights: PerUser | None = None, system: System | None = None
    ) -> States:
        link = as_link(channel, weights, system, per_pattern=True)
        ends, value = self.candidates(flatten_ensembles(link))
        state = unflatten_choice(link, best_candidate(value, ends))
        return state if link.network is None else link.network.adapt(link, state)[0]

    @torch.no_grad()
    def candidates(
        self, h: Link | StateChannel, beta: PerUser | None = None, system: System | None = None
    ) -> tuple[States, PerDrop]:
        """Where each search ends [drops, searches, antennas], and its digital objective, for one axis of drops."""
        whole = flatten_ensembles(as_link(h, beta, system, per_pattern=True))
        link = subsample_band(whole)
        ends = for_any_objective(link, self._search_by_duality, self._polish_by_general_solver)
        if link is not whole and not link.objective.is_general and link.members == 1:
            ends = self._on_whole_band(whole, ends, exact=scores_exactly(link))
        return ends.choice, ends.value

    def _search_by_duality(self, link: Link) -> Candidates:
        """The stages for an objective with a dual form. The first leaves out the coupling, or most members."""
        is_tiny = link.antennas <= BUDGET.tiny_array
        few = link if is_tiny else first_members(link, math.ceil(BUDGET.trial_members * link.members))
        mean_gram = gram_over_states(few)
        starts = first_starts(few, mean_gram, self.starts, self.random_starts)
        sweeps = BUDGET.trial_sweeps if link.model.couples and link.antennas > BUDGET.small_array else self.sweeps
        sweeps = BUDGET.ensemble_sweeps if link.members > 1 else sweeps
        keeps_coupling = link.members > 1 and self.random_starts > 0 and is_small(link)
        ends = self._search(few if keeps_coupling else few.isolated(), starts, scores_exactly(link), sweeps)
        if link.model.couples and not is_small(link):  # with coupling, so many more searches would be dear
            ends = self._with_other_users(link.isolated(), ends, mean_gram)
        if link.model.couples or link.members > 1:
            ends = self._on_full_link(link, few, ends, starts)
        if is_small(link) or not link.model.couples:
            ends = self._with_other_users(link, ends, mean_gram)
        if link.antennas > BUDGET.small_array or scores_exactly(link):
            return ends
        # Few antennas were scored linearly because of their many rows, so the best end is searched again exactly.
        return joined([ends, self._search(link, ends.best().restarted(), exact=True, sweeps=self.sweeps)], 1)

    def _on_full_link(self, link: Link, few: Link, ends: Candidates, first: Candidates) -> Candidates:
        """Go on from the first stage's best ends. With coupling, also from the best state for all antennas."""
        has_many_antennas = link.antennas > BUDGET.small_array
        is_tiny = link.antennas <= BUDGET.tiny_array
        is_thorough = not has_many_antennas and (link.members == 1 or self.random_starts > 0)
        takes_all = is_small(link) and (link.members == 1 or is_tiny)
        count = BUDGET.coupled_starts if is_thorough and (link.members == 1 or is_small(link)) else 1
        starts = [(ends if takes_all else ends.best(count)).restarted()]
        if link.model.couples:
            starts.append(single_state_start(few, ends.best(), None if takes_all else BUDGET.single_states))
            starts += [first] * is_tiny
        start = with_all_members(link, few, joined(starts, 1))
        if is_thorough:
            return self._search(link, start, scores_exactly(link), self.sweeps)
        trials = self._search(link, start, scores_exactly(link), min(self.sweeps, BUDGET.trial_sweeps))
        if self.sweeps <= BUDGET.trial_sweeps:
            return trials
        return self._search(link, trials.best().restarted(), scores_exactly(link), self.sweeps // 2)

    def _with_other_users(self, link: Link, ends: Candidates, mean_gram: BandGram) -> Candidates:
        """Add searches from each drop's best states, with other users to serve. An ensemble's members choose theirs."""
        has_choice = link.users in strategy(link.system).swapping_users and not link.objective.serves_all
        if self.starts or link.members > 1 or not has_choice:
            return ends

        def add_searches(ends: Candidates, variables: UplinkVariables) -> Candidates:
            state = ends.best().choice.expand(-1, variables.power.shape[1], -1)
            return joined([ends, self._search(link, start_at(state, variables), is_small(link), self.sweeps)], 1)

        ends = add_searches(ends, starts_from_best_sets(mean_gram, link))
        best = best_candidate(ends.value, ends)
        best_gram = gram(link.system.channels(in_states(link, best.choice).channel))
        return add_searches(ends, user_swaps(best.variables, best_gram))

    def _on_whole_band(self, link: Link, ends: Candidates, exact: bool) -> Candidates:
        """Go on from the best end on a sample of the subcarriers."""
        start = score_candidates(link, ends.best().choice).restarted()
        return self._search(link, start, exact, BUDGET.whole_band_sweeps)

    def _polish_by_general_solver(self, link: Link, built_in_ends: list[Candidates]) -> Candidates:
        """The stages for any other objective, from the best end for each built-in one."""
        whole = with_listeners(link)
        is_tiny = link.antennas <= BUDGET.tiny_array
        state = torch.cat([ends.best().choice for ends in built_in_ends], 1)
        starts = score_candidates(link, state, designs=2 if whole.listener_rows and link.members == 1 else 1)
        ends = self._search(whole, starts, exact=False, sweeps=BUDGET.general_sweeps)
        if is_tiny:  # the mirror image is often as good, and no single change leads there
            ends = joined([ends, score_candidates(link, ends.best().choice.flip(-1))], 1)
        if is_small(link):  # with the design held, the exact score is timid, so it comes last
            best = ends.best(ends.value.shape[1] if is_tiny else 1)
            starts = Candidates.of(best.choice, best.variables, best.value)
            ends = joined([self._search(whole, starts, exact=True, sweeps=BUDGET.trial_sweeps), ends], 1)
        return ends

    def _search(self, link: Link, starts: Candidates, exact: bool, sweeps: int) -> Candidates:
        return passes(link, starts, exact, min(sweeps, self.sweeps))
