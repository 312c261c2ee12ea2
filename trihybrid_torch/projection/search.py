"""Coordinate search over the antennas' states."""

import math
from functools import partial

import torch
from jaxtyping import Int
from torch import Tensor, nn

from trihybrid_torch.channel.links.ensembles import (
    first_members,
    flatten_ensembles,
    member_mean,
    stack_members,
    unflatten_choice,
)
from trihybrid_torch.channel.links.flat_links import subsample_band
from trihybrid_torch.channel.links.link import Link, as_link, in_states, with_listeners
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.batches import best_candidate, each, joined, stacked
from trihybrid_torch.helpers.coerce import converting
from trihybrid_torch.helpers.errors import require_count
from trihybrid_torch.helpers.matrices import TINY, abs2, gram
from trihybrid_torch.helpers.shapes import BandGram, PerDrop, PerUser, StateChannel, States
from trihybrid_torch.precoding.common.local_search import (
    Candidates,
    Mask,
    StopRule,
    local_search,
    until_no_gain,
    until_steady,
)
from trihybrid_torch.precoding.common.strategy import strategy
from trihybrid_torch.precoding.digital import solver_of
from trihybrid_torch.precoding.dual.starts import (
    WIDE_ROWS,
    best_single_state,
    best_uplink,
    promising_sets,
    spread_starts,
    start_count,
    user_swaps,
)
from trihybrid_torch.precoding.dual.system_uplink import UplinkVariables
from trihybrid_torch.precoding.ensemble import EnsembleVariables
from trihybrid_torch.projection.any_objective import for_any_objective, score_candidates
from trihybrid_torch.projection.budget import BUDGET, is_small
from trihybrid_torch.projection.outer_products import candidate_channels
from trihybrid_torch.projection.sweep import sweep_of

_SAME_POWER = 0.01
"""Starts whose shares of the power differ by less count as one."""


class CoordinateSearch(nn.Module):
    r"""Give each antenna in turn its best state, and the users their best powers, until nothing changes.

    On a small array each option is scored exactly. On a large one it is scored by
    :math:`\mathrm{tr}(C H H^H)`, where :math:`C` is the objective's slope in the Gram matrix.

    Where the antennas couple, the searches first run without that, which is cheap. They go on with it from their
    distinct ends, from the best state for all antennas and, with up to six antennas, from their own starts.
    For an ensemble of ``Link.sharing_states``, each option's score is the mean over the members. The starts are
    tried on a quarter of the members, and the best go on with all. With no ``random_starts``, or on a large array, the
    trials leave out the coupling, and one goes on.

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
        if link.members > 1:
            ends = for_any_objective(link, self._search_ensembles, self._polish_ensembles)
            return ends.choice.repeat_interleave(link.members, 0), ends.value.repeat_interleave(link.members, 0)
        ends = for_any_objective(link, self._search_by_duality, self._polish_by_general_solver)
        if link is not whole and isinstance(ends.variables, UplinkVariables):
            ends = self._on_whole_band(whole, ends, exact=_scores_exactly(link))
        return ends.choice, ends.value

    def _search_by_duality(self, link: Link) -> Candidates:
        """The stages for an objective with a dual form."""
        mean_gram = _mean_gram(link)
        starts = self._spread_starts(link, mean_gram)
        ends = self._without_coupling(link, starts)
        if not link.model.couples:
            ends = self._with_other_users(link, ends, mean_gram)
        elif is_small(link):
            ends = self._with_coupling(link, ends, starts)
            ends = self._with_other_users(link, ends, mean_gram)
        else:  # with coupling, so many more searches would be dear
            ends = self._with_other_users(link.isolated(), ends, mean_gram)
            ends = self._with_coupling(link, ends, starts)
        return self._with_exact_finish(link, ends)

    def _spread_starts(self, link: Link, mean_gram: BandGram) -> Candidates:
        """Uplinks that favour different users, with the strongest states; then random states, with equal powers."""
        count = self.starts or start_count(link.users, link.rows)
        variables = spread_starts(mean_gram, link, count)
        random_count = self.random_starts if link.rows <= WIDE_ROWS else 0
        state = torch.cat([_strongest_states(link, variables), _random_states(link, random_count)], 1)
        order = [*range(count), *[0] * random_count]  # the first uplink has equal powers
        return _start(state, each(lambda value: value[:, order], variables))

    def _without_coupling(self, link: Link, starts: Candidates) -> Candidates:
        is_only_a_start = link.model.couples and link.antennas > BUDGET.small_array
        sweeps = BUDGET.trial_sweeps if is_only_a_start else self.sweeps
        return self._search(link.isolated(), starts, _scores_exactly(link), sweeps)

    def _with_coupling(self, link: Link, isolated: Candidates, first_starts: Candidates) -> Candidates:
        """Go on from the isolated ends, and from the best state for all antennas. A large link takes the best few."""
        has_many_antennas = link.antennas > BUDGET.small_array
        variables = isolated.best().variables
        states_to_try = None if is_small(link) else BUDGET.single_states
        single_state = best_single_state(link, each(lambda value: value[:, 0], variables), states_to_try)
        if not is_small(link):
            isolated = isolated.best(1 if has_many_antennas else BUDGET.coupled_starts)
        starts = [isolated.restarted(), _start(single_state[:, None, None].expand(-1, 1, link.antennas), variables)]
        if link.antennas <= BUDGET.tiny_array:
            starts.append(first_starts)
        if not has_many_antennas:
            return self._search(link, joined(starts, 1), is_small(link), self.sweeps)
        trials = self._search(link, joined(starts, 1), exact=False, sweeps=BUDGET.trial_sweeps)
        return self._search(link, trials.best().restarted(), exact=False, sweeps=max(1, self.sweeps // 2))

    def _with_other_users(self, link: Link, ends: Candidates, mean_gram: BandGram) -> Candidates:
        """Add searches from each drop's best states, with other users to serve."""
        if self.starts or link.users not in strategy(link.system).swapping_users or link.objective.serves_all:
            return ends

        def add_searches(ends: Candidates, variables: UplinkVariables) -> Candidates:
            state = ends.best().choice.expand(-1, variables.power.shape[1], -1)
            return joined([ends, self._search(link, _start(state, variables), is_small(link), self.sweeps)], 1)

        ends = add_searches(ends, promising_sets(mean_gram, link))
        best = best_candidate(ends.value, ends)
        best_gram = gram(link.system.channels(in_states(link, best.choice).channel))
        return add_searches(ends, user_swaps(best.variables, best_gram))

    def _with_exact_finish(self, link: Link, ends: Candidates) -> Candidates:
        """Where few antennas were scored linearly because of their many rows, add an exact search from the best end."""
        if link.antennas > BUDGET.small_array or _scores_exactly(link):
            return ends
        return joined([ends, self._search(link, ends.best().restarted(), exact=True, sweeps=self.sweeps)], 1)

    def _on_whole_band(self, link: Link, ends: Candidates, exact: bool) -> Candidates:
        """Go on from the best end on a sample of the subcarriers."""
        state = best_candidate(ends.value, ends.choice)
        variables = best_uplink(in_states(link, state))
        start = _start(state[:, None], each(lambda value: value[:, None], variables))
        return self._search(link, start, exact, BUDGET.whole_band_sweeps)

    def _polish_by_general_solver(self, link: Link, built_in_ends: list[Candidates]) -> Candidates:
        """The stages for any other objective, from the best end for each built-in one."""
        whole = with_listeners(link)
        is_tiny = link.antennas <= BUDGET.tiny_array
        stop_rule = partial(_until_states_stay, link.objective.has_limits)

        def search(starts: Candidates, exact: bool, sweeps: int) -> Candidates:
            settle = partial(solver_of(link.objective).settle, system=link.system)
            return local_search(starts, sweep_of(whole, exact), settle, stop_rule, min(sweeps, self.sweeps))

        state = torch.cat([ends.best().choice for ends in built_in_ends], 1)
        starts = score_candidates(link, state, designs=2 if whole.listener_rows else 1)
        ends = search(starts, exact=False, sweeps=BUDGET.general_sweeps)
        if is_tiny:  # the mirror image is often as good, and no single change leads there
            ends = joined([ends, score_candidates(link, ends.best().choice.flip(-1))], 1)
        if is_small(link):  # with the design held, the exact score is timid, so it comes last
            best = ends.best(ends.value.shape[1] if is_tiny else 1)
            starts = Candidates.of(best.choice, best.variables, best.value)
            ends = joined([search(starts, exact=True, sweeps=BUDGET.trial_sweeps), ends], 1)
        return ends

    def _search_ensembles(self, link: Link) -> Candidates:
        """For an objective with a dual form. A few of the members tell the starts apart."""
        is_tiny = link.antennas <= BUDGET.tiny_array
        few = link if is_tiny else first_members(link, math.ceil(BUDGET.trial_members * link.members))
        spread = self._spread_starts(few, _mean_gram(few))
        variables = EnsembleVariables.of_members(spread.variables, few.members)
        starts = Candidates.of(spread.choice[:: few.members], variables, spread.value[:: few.members])
        is_thorough = self.random_starts > 0 and is_small(link)
        trials = self._ensemble_passes(few if is_thorough else few.isolated(), starts, BUDGET.ensemble_sweeps)
        count = BUDGET.coupled_starts if is_thorough else 1
        states = list((trials if is_tiny else trials.best(count)).choice.unbind(1))
        if link.model.couples:
            best = best_candidate(trials.value, trials)
            single = best_single_state(stack_members(few), best.variables, None if is_tiny else BUDGET.single_states)
            states.append(single[:, None].expand_as(best.choice))
        return self._ensemble_passes(link, self._ensemble_starts(link, states), self.sweeps)

    def _polish_ensembles(self, link: Link, built_in_ends: list[Candidates]) -> Candidates:
        """For any other objective, from the best end for each built-in one."""
        starts = self._ensemble_starts(link, [ends.best().choice[:, 0] for ends in built_in_ends])
        return self._ensemble_passes(link, starts, BUDGET.general_sweeps)

    def _ensemble_starts(self, link: Link, states: list[States]) -> Candidates:
        """The best few of these states, with the members' best variables for each."""
        state = torch.stack(states, 1)
        variables = stacked([EnsembleVariables.of(link, one) for one in states], 1)
        starts = Candidates.of(state, *variables.settle(candidate_channels(stack_members(link), state), link))
        if link.antennas <= BUDGET.tiny_array:
            return starts
        return starts.best(min(len(states), 1 + self.random_starts))

    def _ensemble_passes(self, link: Link, starts: Candidates, sweeps: int) -> Candidates:
        """``local_search`` with the members' mean. Few antennas are scored exactly, at least at the end."""
        as_band = stack_members(link)
        settle = partial(EnsembleVariables.settle, link=link)
        is_dual = isinstance(starts.variables.own, UplinkVariables)

        def search(starts: Candidates, exact: bool) -> Candidates:
            stop_rule = _stop_rule(link, exact) if is_dual else partial(_until_states_stay, link.objective.has_limits)
            return local_search(starts, sweep_of(as_band, exact), settle, stop_rule, min(sweeps, self.sweeps))

        if is_dual and _scores_exactly(link):
            return search(starts, exact=True)
        ends = search(starts, exact=False)
        if link.antennas > BUDGET.small_array:
            return ends
        return search(Candidates.of(ends.choice, ends.variables, ends.value), exact=True)

    def _search(self, link: Link, starts: Candidates, exact: bool, sweeps: int) -> Candidates:
        """``local_search`` with the dual solver."""
        settle = partial(solver_of(link.objective).settle, system=link.system)
        search = partial(
            local_search,
            sweep=sweep_of(link, exact),
            settle=settle,
            stop_rule=_stop_rule(link, exact),
            passes=min(sweeps, self.sweeps),
        )
        if not link.model.couples:
            return search(starts)
        # Coupled searches are dear, so a start that repeats another takes that one's end.
        original = _originals(starts.choice, starts.variables)
        drops = torch.arange(len(original), device=original.device)
        is_needed = torch.zeros_like(starts.goes_on).scatter(1, original, True)
        ends = search(starts._replace(goes_on=is_needed))
        return each(lambda value: value[drops[:, None], original], ends)


def _mean_gram(link: Link) -> BandGram:
    """Over the states."""
    return gram(link.system.channels(link.per_pattern.flatten(2))) / link.per_pattern.shape[-1]


def _start(state: States, variables: UplinkVariables) -> Candidates:
    return Candidates.of(state, variables, torch.zeros_like(variables.power[..., 0, 0]))


def _random_states(link: Link, count: int) -> States:
    """The same for every drop."""
    drops, _, antennas, states = link.per_pattern.shape
    random = torch.randint(states, (count, antennas), generator=torch.Generator().manual_seed(0))
    return random.to(link.per_pattern.device).expand(drops, -1, -1)


def _scores_exactly(link: Link) -> bool:
    """Under a limit per antenna the linear score loses 1%, and without coupling the exact one is cheap at any size."""
    return is_small(link) or (link.system.per_antenna and not link.model.couples)


def _stop_rule(link: Link, exact: bool) -> StopRule:
    tolerance = strategy(link.system).sweep_tolerance if exact else BUDGET.linear_tolerance
    noise_follows_each_antenna = exact and link.model.couples  # a loss is then a real one
    if link.system.per_antenna and not noise_follows_each_antenna:
        return until_steady(tolerance)
    return until_no_gain(tolerance)


def _until_states_stay(has_limits: bool, before: Candidates, after: Candidates, best: Candidates) -> tuple[Mask, Mask]:
    """The general solver's stop rule. Under limits a pass may lose only because the multipliers lag, so it goes on."""
    has_moved = (after.choice != before.choice).any(-1)
    gains = after.value > best.value
    is_same = (after.choice == best.choice).all(-1)  # its multipliers are nearer now, so its value is truer
    return gains | is_same, has_moved & (gains | has_limits)


def _originals(state: States, variables: UplinkVariables) -> Int[Tensor, "drops searches"]:
    """For each start, the first with the same states and nearly the same powers."""
    power = variables.power.flatten(2)
    has_same_states = (state[:, :, None] == state[:, None]).all(-1)
    has_same_powers = torch.cdist(power, power, math.inf) < _SAME_POWER
    return (has_same_states & has_same_powers).byte().argmax(-1)


def _strongest_states(link: Link, variables: UplinkVariables) -> States:
    """For each start, each antenna's state of most gain. A user counts by its power, over the most it could get."""
    system = link.system
    gain = abs2(link.per_pattern)
    user_power = variables.power.unflatten(-1, (-1, system.streams)).sum(-1)
    row_power = user_power.repeat_interleave(system.receivers, -1).flatten(2)
    importance = row_power / (gain.amax(-1).sum(-1)[:, None] + TINY)
    return member_mean(importance @ gain.flatten(2), link.members).unflatten(2, gain.shape[2:]).argmax(-1)
