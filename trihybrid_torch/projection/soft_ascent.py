"""The quick way to choose states through a soft projection: the slope in closed form, from several starts."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from trihybrid_torch.channel.links.band_sample import subsample_band
from trihybrid_torch.channel.links.checks import check_shares
from trihybrid_torch.channel.links.ensembles import flatten_costs, flatten_ensembles, member_mean, unflatten_choice
from trihybrid_torch.channel.links.flat_links import blocks_of_drops
from trihybrid_torch.channel.links.link import Link, as_link
from trihybrid_torch.channel.links.unchecked import in_states, with_listeners
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.batches import best_candidate, best_candidates
from trihybrid_torch.helpers.coerce import converting
from trihybrid_torch.helpers.errors import require, require_count, setting
from trihybrid_torch.helpers.matrices import TINY
from trihybrid_torch.helpers.shapes import PerDrop, PerState, PerUser, StateChannel, States
from trihybrid_torch.precoding.common.solver import Variables
from trihybrid_torch.precoding.digital import best_value, solver_of
from trihybrid_torch.precoding.dual.starts import spread_starts, start_count
from trihybrid_torch.precoding.dual.system_uplink import SystemUplink, UplinkVariables
from trihybrid_torch.projection.any_objective import for_any_objective
from trihybrid_torch.projection.budget import BUDGET, is_small
from trihybrid_torch.projection.candidates import candidate_channels, score_candidates
from trihybrid_torch.projection.logit_ascent import ascend_logits, plain_step
from trihybrid_torch.projection.mixture_ascent import Memory, MixtureIterate, Step, ascend_mixture, rounded_rate
from trihybrid_torch.projection.outer_products import OuterProducts
from trihybrid_torch.projection.soft import SoftProjection, checked_projection, schedule

_DISTANCE_SPREAD = 0.5
"""The standard deviation that each antenna's first costs are scaled to."""
_BLOCK_COSTS = 150_000
"""How many costs each start holds at once."""


class History(NamedTuple):
    """The objective at each step [..., steps], with the best digital precoder.

    Attributes:
        mixed: of the shares, by ``Link.with_shares``.
        rounded: of each antenna's cheapest state after that step.
    """

    mixed: Float[Tensor, "*batch steps"]
    rounded: Float[Tensor, "*batch steps"]


class SoftAscent(nn.Module):
    r"""Ascend the rate of the mixture of states while the projection cools, and round.

    .. math:: w = \mathrm{projection}(c), \qquad c_{nr} \leftarrow \kappa\, c_{nr} - \alpha\, h_{nr}^H C h_{nr}

    C is the slope of the rate in the mixture's Gram matrix. :math:`\alpha` follows from ``step_size``, and
    :math:`\kappa` from ``annealing``. Every few steps the mixture is rounded to its cheapest states, and the best
    rounding is kept, or under a limit per antenna the last. No antenna's states are ever tried in turn.
    Where the antennas couple, the roundings then take a few steps on the coupled rate.
    An objective of your own takes such steps from the ends for the built-in ones.

    Args:
        steps: gradient steps.
        starts: ascents that favour different users. By default 4 for two users, 8 for three and 10 for more.
        step_size: how far a step lowers the cost of an antenna's best state below that of its average one.
        annealing: every step also scales the costs up, by a factor that rises evenly from 1 to 1 + this. That cools
            as a lower temperature does, by default 220 times in all. With 0, the projection's schedule acts alone.
        projection: turns the costs into shares, along its schedule of temperatures. By default the softmax.

    Returns:
        From a ``Link`` and any first cost [..., antennas, states], the integer states [..., antennas].

    Example:
        >>> import trihybrid_torch as th
        >>> link = th.Link(th.PathSampler()(4).normalised(10), th.beam_library())
        >>> state = th.SoftAscent(projection=th.SparsemaxProjection())(link)
        >>> print(f"{th.DualPrecoder()(link.with_states(state)).rate.mean():.2f}")
        7.45

    References:
        The manual's page "The soft projection".
    """

    def __init__(
        self,
        steps: int = 24,
        starts: int | None = None,
        step_size: float = 3.0,
        annealing: float = 0.5,
        projection: SoftProjection | None = None,
    ) -> None:
        super().__init__()
        require_count("steps", steps)
        require_count("starts", 1 if starts is None else starts)
        require(0 < step_size <= 1e3, f"step_size must be above 0 and at most 1000, not {step_size}")
        require(0 <= annealing <= 1, f"annealing must be from 0 to 1, not {annealing}")
        self.steps = steps
        self.starts = starts
        self.step_size = step_size
        self.annealing = annealing
        self.projection = checked_projection(projection)

    @torch.no_grad()
    @converting
    def forward(
        self,
        channel: Link | StateChannel,
        distance: PerState | None = None,
        weights: PerUser | None = None,
        system: System | None = None,
    ) -> States:
        """``distance`` is the paper's, or any other cost. Without it, the ascent starts from equal shares."""
        given = as_link(channel, weights, system, per_pattern=True)
        link = subsample_band(flatten_ensembles(given))
        cost = _first_cost(given, link, distance)
        states = []
        for block in blocks_of_drops(link, cost.shape[1:].numel(), _BLOCK_COSTS):
            choose = partial(self._choose, cost=cost[block])
            states.append(for_any_objective(link[block], choose, _polish_best))
        return unflatten_choice(given, torch.cat(states))

    @torch.no_grad()
    @converting
    def history(self, link: Link, distance: PerState | None = None) -> History:
        """The ``mixed`` and the ``rounded`` objective [..., steps] along the ascent, each of its best start.

        It refits every start twice at every step, and so takes far longer than the ascent. Any steps that follow for
        coupling or for an objective of your own are not in it.
        """
        whole = flatten_ensembles(link)
        sampled = subsample_band(whole)
        cost = _first_cost(link, sampled, distance)

        def along_ascent(ascended_link: Link) -> Tensor:
            values = []
            for now in self._iterates(ascended_link.isolated(), cost):
                mixed = best_value(whole.with_shares(now.shares.transpose(0, 1)))
                rounded = best_value(in_states(whole, now.cost.argmin(-1).transpose(0, 1)))
                values.append(torch.stack([member_mean(one.T, whole.members).amax(1) for one in (mixed, rounded)]))
            return torch.stack(values, -1)

        mixed, rounded = for_any_objective(sampled, along_ascent, lambda _, found: torch.stack(found).amax(0))
        return History(unflatten_choice(link, mixed), unflatten_choice(link, rounded))

    def _iterates(self, link: Link, cost: PerState) -> Iterator[MixtureIterate]:
        """The ascent of the mixture, for an objective with a dual form and antennas that do not couple."""
        products = OuterProducts.of(link)
        starts = self.starts or start_count(link.users, link.rows)
        first_shares = self.projection.at(0)(cost)
        with setting("projection"):
            check_shares(first_shares, link.per_pattern[:, None])
        variables = spread_starts(products.mix(first_shares)[:, 0], link, starts)
        keeps = [1 + self.annealing * step / self.steps for step in range(1, self.steps + 1)]
        rules = [partial(_gradient_step, self.step_size, keep) for keep in keeps]
        steps = zip(schedule(self.projection, self.steps), rules, strict=True)
        return ascend_mixture(products, cost.repeat(1, starts, 1, 1), variables, steps, link.members)

    def _best_roundings(self, link: Link, cost: PerState) -> tuple[States, UplinkVariables]:
        """Each start's best rounding along the ascent, and its last uplink."""
        best_state = cost.argmin(-1)
        best_rate = torch.zeros_like(cost[..., 0, 0])
        for step, now in enumerate(self._iterates(link, cost), 1):
            if (self.steps - step) % BUDGET.rounding_interval:
                continue
            state = now.cost.argmin(-1)
            rate = rounded_rate(link, state, now.variables)
            # Under a limit per antenna, the noise has not settled at first, which overrates the early roundings.
            # So there the last is kept.
            is_better = (rate > best_rate * (1 + 1e-10)) | link.system.per_antenna
            best_state = torch.where(is_better[..., None], state, best_state)
            best_rate = rate.maximum(best_rate)
        return best_state, now.variables

    def _choose(self, link: Link, cost: PerState) -> States:
        """The best start's states, for an objective with a dual form."""
        state, variables = self._best_roundings(link.isolated(), cost)
        if not link.model.couples:
            return best_candidate(_settled_rate(link, state, variables), state)
        if not is_small(link):  # there, steps on the coupled rate are dear
            rate = _settled_rate(link, state, variables)
            state, variables = best_candidates(rate, (state, variables), BUDGET.polished_starts)
        return _polish(link, state, variables)


def _gradient_step(size: float, keep: float, uplink: SystemUplink, memory: Memory) -> Step:
    """The step rule of ``SoftAscent``: move the uplink's powers, and then follow the rate's slope there."""
    variables = uplink.multiplicative_step()
    slope = SystemUplink(uplink.gram, variables).slope()
    return Step(variables, slope, size, keep)


def _first_cost(given: Link, link: Link, distance: PerState | None) -> Float[Tensor, "drops 1 antennas states"]:
    """Distances have no natural unit, so each antenna's are scaled to one spread."""
    zero = torch.zeros_like(link.per_pattern[:, :1].real)
    if distance is None:
        return zero
    distance = flatten_costs(given, distance, link)[:, None]
    above_least = distance - distance.amin(-1, keepdim=True)
    return zero + _DISTANCE_SPREAD * above_least / (distance.std(-1, correction=0, keepdim=True) + TINY)


def _settled_rate(link: Link, state: States, variables: Variables) -> PerDrop:
    _, rate = solver_of(link.objective).settle(variables, candidate_channels(link, state), link.system)
    return member_mean(rate, link.members)


def _polish_best(link: Link, ends: list[States]) -> States:
    """Go on from those of the built-in objectives' states that suit the link's own objective best."""
    candidates = score_candidates(link, torch.stack(ends, 1))
    best = best_candidates(candidates.value, candidates, BUDGET.polished_starts)
    return _polish(with_listeners(link), best.choice, best.variables)


def _polish(link: Link, state: States, variables: Variables) -> States:
    """A few steps on the exact slope from each candidate, and more from the best."""
    one_hot = nn.functional.one_hot(state, link.per_pattern.shape[-1]).to(link.weights)
    trials = ascend_logits(link, one_hot, variables, [plain_step] * BUDGET.trial_steps)
    best = best_candidates(trials.value, trials, 1)
    end = ascend_logits(link, best.logits, best.variables, [plain_step] * BUDGET.final_steps)
    return end.logits[:, 0].argmax(-1)
