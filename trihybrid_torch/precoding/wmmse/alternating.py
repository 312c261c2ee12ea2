"""WMMSE that sweeps the antennas, each under its own power limit and free to change its state."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from trihybrid_torch.channel.links.flat_links import flatten_batch, unflatten_batch
from trihybrid_torch.channel.links.link import Link, as_link
from trihybrid_torch.channel.links.unchecked import for_users, in_states, require_isolated
from trihybrid_torch.channel.objectives.base import SUM_RATE
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.batches import repeat_while, take
from trihybrid_torch.helpers.coerce import converting
from trihybrid_torch.helpers.errors import require, require_count
from trihybrid_torch.helpers.matrices import abs2, diagonal, unit_rows
from trihybrid_torch.helpers.shapes import PerDrop, PerUser, Precoder, StateChannel, States
from trihybrid_torch.precoding.wmmse.budgets import row_scale
from trihybrid_torch.precoding.wmmse.steps import WeightedError

_PER_ANTENNA = System(power_limit="per_antenna")


class _Progress(NamedTuple):
    state: States
    precoder: Precoder
    error: PerDrop
    change: PerDrop


class AlternatingSelection(nn.Module):
    """The selection method of Zheng et al. (arXiv:2505.08938). Not differentiable.

    It solves for the antennas' first states from a random precoder, and then goes on with all states to choose from.

    Args:
        iterations: the most sweeps of either part.
        tolerance: a part stops when sum of beta_k (trace(W_k E_k) - log2 det W_k) moves by less than this.

    Returns:
        From a ``Link`` with a limit per antenna and first states [..., antennas], the states and the digital precoder
        [..., antennas, streams].

    Example:
        >>> import trihybrid_torch as th
        >>> paths, system = th.PathSampler()(2).normalised(10), th.System(power_limit="per_antenna")
        >>> link = th.Link(paths, th.beam_library(), system=system)
        >>> state, precoder = th.AlternatingSelection(iterations=3)(link, start=[0])
        >>> state.shape, precoder.shape
        (torch.Size([2, 9]), torch.Size([2, 9, 2]))

    References:
        Zheng et al., arXiv:2505.08938.
    """

    def __init__(self, iterations: int = 400, tolerance: float = 0.003) -> None:
        super().__init__()
        require_count("iterations", iterations)
        require(tolerance >= 0, f"tolerance must not be negative, not {tolerance}")
        self.iterations = iterations
        self.tolerance = tolerance

    @torch.no_grad()
    @converting
    def forward(
        self, channel: Link | StateChannel, start: States, weights: PerUser | None = None, system: System | None = None
    ) -> tuple[States, Precoder]:
        """The states and the digital precoder."""
        if system is None and not isinstance(channel, Link):
            system = _PER_ANTENNA
        given = as_link(channel, weights, system, per_pattern=True)
        require_isolated(given, self)
        require(given.system.per_antenna, "it needs power_limit=per_antenna")
        fixed = given.with_states(start)
        link = for_users(flatten_batch(given, fixed.batch), SUM_RATE)
        state = start.expand(*fixed.batch, given.antennas).reshape(-1, given.antennas)
        _, precoder = self._converge(in_states(link, state), torch.zeros_like(state), _random_precoder(link))
        state, precoder = self._converge(link, state, precoder)
        return unflatten_batch(fixed, (state, precoder))

    def _converge(self, link: Link, state: States, precoder: Precoder) -> tuple[States, Precoder]:
        def advance(now: _Progress, drops: Tensor) -> _Progress:
            state, precoder, error = sweep(take(link, drops), now.state, now.precoder)
            return _Progress(state, precoder, error, change=(error - now.error).abs())

        infinite = torch.full_like(link.weights[:, 0], math.inf)
        start = _Progress(state, precoder, infinite, infinite)
        end = repeat_while(lambda now: now.change >= self.tolerance, advance, start, self.iterations)
        return end.state, end.precoder


def sweep(link: Link, state: States, precoder: Precoder) -> tuple[States, Precoder, PerDrop]:
    """Steps 1 and 2, then each antenna's best state and row of F in turn. Also gives the weighted error.

    This is ``within_antenna_budgets`` with every state's column as an option.
    """
    system = link.system
    radius = math.sqrt(system.subcarriers / link.antennas)
    error = WeightedError.at(in_states(link, state), precoder)
    combined = error.combiner @ system.channels(link.per_pattern.flatten(2))
    options = combined.unflatten(-1, link.per_pattern.shape[2:])  # [drops, subcarriers, streams, antennas, states]
    rows = options.take_along_dim(state[:, None, None, :, None], -1)[..., 0]
    precoders = system.precoders(precoder)
    residual = error.target - rows @ precoders
    states, new_rows = [], []
    for column, old_row, columns in zip(rows.split(1, -1), precoders.split(1, -2), options.unbind(-2), strict=True):
        without_antenna = residual + column * old_row
        curvature = abs2(columns).sum(-2).mT  # [drops, states, subcarriers]
        pull = (columns.mH @ without_antenna).transpose(1, 2)
        pull_power = abs2(pull).sum(-1)
        scale = row_scale(curvature, pull_power, radius)
        saved_error = (pull_power * scale * (2 - curvature * scale)).sum(-1)
        # With one stream, all states that stay within the limit tie. The strongest wins, and not round-off.
        is_tied = saved_error >= saved_error.amax(-1, keepdim=True) * (1 - torch.finfo(scale.dtype).eps ** 0.75)
        best = curvature.sum(-1).where(is_tied, -1).argmax(-1)[:, None, None, None]
        row = (pull * scale[..., None]).take_along_dim(best, 1).transpose(1, 2)
        residual = without_antenna - columns.take_along_dim(best, -1) * row
        states.append(best.flatten())
        new_rows.append(row)

    beta = link.weights.repeat_interleave(system.streams, -1)[:, None]
    log_weights = (diagonal(error.target).real.square() / beta).log2()  # they sum to log2 det W_k for each user
    total = abs2(residual).sum((-2, -1)) + abs2(error.combiner).sum((-2, -1)) - (beta * log_weights).sum(-1)
    return torch.stack(states, 1), system.stacked(torch.cat(new_rows, -2)), total.mean(-1)


def _random_precoder(link: Link) -> Precoder:
    """The same for every drop, with each antenna at its limit."""
    system = link.system
    shape = link.antennas, system.subcarriers * link.users * system.streams
    random = torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    at_limit = unit_rows(random.to(link.per_pattern)) * math.sqrt(system.subcarriers / link.antennas)
    return at_limit.repeat(len(link), 1, 1)
