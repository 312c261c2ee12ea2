"""Coordinate search over the antennas' states."""

import torch
from torch import Tensor, nn

from trihybrid_torch.channel.system import PAPER, System
from trihybrid_torch.edge import converting
from trihybrid_torch.errors import require_count
from trihybrid_torch.matrices import TINY, abs2, gram
from trihybrid_torch.precoding.dual.gram_form import Uplink
from trihybrid_torch.precoding.dual.refit import TOGGLED_USERS, compared, spread_starts, start_count, toggled
from trihybrid_torch.precoding.dual.starts import best_candidate
from trihybrid_torch.precoding.dual.system_uplink import Senders
from trihybrid_torch.projection.mixture import flat_problem, picked
from trihybrid_torch.shapes import PerDrop, PerUser, StateChannel, States


class CoordinateSearch(nn.Module):
    """Give each antenna in turn its best state, and the users their best powers, until nothing changes.

    Args:
        starts: searches that favour different users and begin from each antenna's strongest state for them.
            By default 4 for two users, 8 for three and 10 for more; ten starts can miss the best set to serve,
            so from 4 to 12 users the best is searched again: with the K most promising of all sets, and then with
            each user dropped or swapped in.
        random_starts: further searches from random states.
        sweeps: the most passes over the antennas.
    """

    def __init__(self, starts: int | None = None, random_starts: int = 3, sweeps: int = 12) -> None:
        super().__init__()
        require_count("starts", 1 if starts is None else starts)
        require_count("random_starts", random_starts, least=0)
        require_count("sweeps", sweeps)
        self.starts, self.random_starts, self.sweeps = starts, random_starts, sweeps

    @torch.no_grad()
    @converting
    def forward(self, channel: StateChannel, weights: PerUser | None = None, system: System = PAPER) -> States:
        state, rate = self.candidates(*flat_problem(channel, weights, system), system)
        return best_candidate(rate, state).reshape(*channel.shape[:-3], -1)

    def candidates(self, h: StateChannel, beta: PerUser, system: System) -> tuple[States, PerDrop]:
        """Where each start ends, and its digital rate, for checked input with one axis of drops."""
        state, senders, rate = self._climb(h, *self._starts(h, beta, system), system)
        if system.is_papers and self.starts is None and beta.shape[-1] in TOGGLED_USERS:
            for swapping in (False, True):
                best = best_candidate(rate, state)[:, None]
                others = (
                    toggled(senders, rate, gram(picked(h, best, system))[:, 0]) if swapping else _best_sets(h, beta)
                )
                more, their_senders, more_rate = self._climb(h, best.repeat(1, beta.shape[-1], 1), others, system)
                state, rate = torch.cat([state, more], 1), torch.cat([rate, more_rate], 1)
                senders = senders.each(lambda *parts: torch.cat(parts, 1), their_senders)
        return state, rate

    def _climb(self, h: Tensor, first_state: Tensor, first: Senders, system: System) -> tuple[Tensor, Senders, Tensor]:
        state, senders = first_state.flatten(0, 1), first.each(lambda value: value.flatten(0, 1).clone())
        live = torch.arange(len(state), device=h.device)
        drop, rate = live // first_state.shape[1], torch.zeros_like(live, dtype=first.power.dtype)
        by_antenna = h.unflatten(1, (system.subcarriers, -1)).movedim(3, 0).contiguous()
        for _ in range(self.sweeps):
            mine, before = senders.each(lambda value: value[live]), rate[live]  # noqa: B023
            state[live], columns = sweep_antennas(by_antenna, drop[live], state[live], mine)
            mine, rate[live] = compared(columns, mine, system)
            for kept, new in zip(senders, mine, strict=True):
                if kept is not None and new is not None:
                    kept[live] = new
            gained = (rate[live] - before).abs() if system.per_antenna else rate[live] - before
            live = live[gained > before * (1e-6 if system.is_papers else 1e-4)]
            if not len(live):
                break
        return state.view_as(first_state), senders.each(lambda v: v.unflatten(0, (len(h), -1))), rate.view(len(h), -1)

    def _starts(self, h: Tensor, beta: Tensor, system: System) -> tuple[Tensor, Senders]:
        drops, _, antennas, states = h.shape
        strength, count = abs2(h), self.starts or start_count(beta.shape[-1])
        senders = spread_starts(gram(system.channels(h.flatten(2))) / states, beta, count, system, antennas)
        power = senders.power.unflatten(-1, (-1, system.streams)).sum(-1).repeat_interleave(system.receivers, -1)
        share = power.flatten(2) / (strength.amax(-1).sum(-1)[:, None] + TINY)
        strongest = (share @ strength.flatten(2)).unflatten(2, (antennas, states)).argmax(-1)
        random = torch.randint(states, (self.random_starts, antennas), generator=torch.Generator().manual_seed(0))
        state = torch.cat([strongest, random.to(h.device).expand(drops, -1, -1)], 1)
        return state, senders.each(lambda value: value[:, [*range(count), *[0] * self.random_starts]])


def _best_sets(h: StateChannel, beta: PerUser) -> Senders:
    """Equal powers over each of the K sets of users that do best on the states' mean Gram matrix."""
    g, users = gram(h.flatten(2))[:, None] / h.shape[-1], beta.shape[-1]
    member = (torch.arange(1, 2**users)[:, None] >> torch.arange(users) & 1).to(beta) + 1e-9
    shares = member / member.sum(-1, keepdim=True)
    rate = torch.cat([Uplink(g, some, beta[:, None]).rate() for some in shares.split(3 * users)], 1)
    best = rate.argsort(dim=1, descending=True, stable=True)[:, :users]
    return Senders.of(g[:, None], shares[best], beta[:, None], PAPER, h.shape[2])


def sweep_antennas(by_antenna: Tensor, drop: Tensor, state: Tensor, senders: Senders) -> tuple[Tensor, Tensor]:
    """Improve ``state`` one antenna at a time, and return it with its channel.

    With X = (I + P G)^-1 for the other antennas and y = X^H h, the column h leaves stream k the error
    X_kk - p_k |y_k|^2 / (1 + y^H P h). That scores all states at once.
    """
    antenna, (power, beta, _, noise) = torch.arange(len(by_antenna), device=drop.device), senders
    columns = senders.seen(senders.whitened(by_antenna[antenna, drop[:, None], :, :, state].movedim(1, -1)))
    g = gram(columns)
    for n, table in enumerate(by_antenna):
        options = senders.seen(table[drop])
        options = options if noise is None else options * noise[:, n, None, None, None].rsqrt()
        g = g - gram(columns[..., n, None])
        others = Uplink(g, power, beta)
        y = others.resolvent.mH @ options
        overlap = (y.real * options.real).addcmul_(y.imag, options.imag)
        spread = overlap.mul_(power[..., None]).sum(-2, keepdim=True).add_(1)
        mse = abs2(y).mul_(-power[..., None]).div_(spread).add_(others.mse[..., None])
        cost = mse.clamp_min_(TINY).log_().mul_(beta[..., None]).sum((1, 2))
        least, best = cost.min(-1, keepdim=True)
        current = state[:, n, None]
        state[:, n, None] = torch.where(least < cost.gather(-1, current) - 1e-12, best, current)
        g = g + gram(options.take_along_dim(state[:, n, None, None, None], -1))
    return state, by_antenna[antenna, drop[:, None], :, :, state].movedim(1, -1)
