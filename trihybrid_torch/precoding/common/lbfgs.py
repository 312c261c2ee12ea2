"""L-BFGS for many problems side by side, each with its own steps and memory."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.helpers.batches import repeat_while
from trihybrid_torch.helpers.matrices import TINY
from trihybrid_torch.helpers.shapes import PerDrop

_MEMORY = 8
_CHECK_EVERY = 6
_FIRST_SCALE = 0.3
_LOW_TRUST = 0.01
_GRID = 2.0**-20


class _Ascent(NamedTuple):
    """Each problem's point, and its memory of earlier steps, whose slots form a ring.

    Attributes:
        moves, turns: the steps, and how each changed the slope.
        products: each move times each turn that is no older.
        scale: the inverse curvature along the latest step.
        trust: the share of the full step to try next.
        data: the objective's further arguments.
    """

    x: Float[Tensor, "drops size"]
    value: PerDrop
    slope: Float[Tensor, "drops size"]
    moves: Float[Tensor, "drops memory size"]
    turns: Float[Tensor, "drops memory size"]
    products: Float[Tensor, "drops memory memory"]
    scale: PerDrop
    trust: PerDrop
    goes_on: Tensor
    data: tuple[Any, ...]


def lbfgs_maximise(
    objective: Callable[..., Tensor],
    x: Float[Tensor, "drops size"],
    data: tuple[Any, ...],
    steps: int,
    tolerance: float,
) -> Float[Tensor, "drops size"]:
    """Raise ``objective(x, *data)``, whose curvature should be about 1, until it gains less than ``tolerance``.

    ``data`` are records.
    """
    firsts = range(1, steps + 1, _CHECK_EVERY)
    upcoming = iter(firsts)

    def some_steps(now: _Ascent, drops: Tensor) -> _Ascent:
        first = next(upcoming)
        earlier = now.value
        for step in range(first, min(first + _CHECK_EVERY, steps + 1)):
            now = _step(objective, now, slot=step % _MEMORY)
        is_finding_its_scale = (now.trust < _LOW_TRUST) & (step < 3 * _CHECK_EVERY)
        return now._replace(goes_on=(now.value - earlier > tolerance) | is_finding_its_scale)

    value, slope = _with_slope(objective, x, data)
    moves, turns = x.new_zeros(2, len(x), _MEMORY, x.shape[1])
    products = x.new_zeros(len(x), _MEMORY, _MEMORY)
    one = torch.ones_like(value)
    start = _Ascent(x, value, slope, moves, turns, products, _FIRST_SCALE * one, one, one > 0, data)
    return repeat_while(lambda now: now.goes_on, some_steps, start, len(firsts), result=lambda now: now.x)


def on_grid(move: Tensor) -> Tensor:
    """Round a move far more coarsely than round-off, and far more finely than any tolerance.

    A stiff problem would double its round-off step by step, until its end depended on the other drops of the batch.
    """
    return (move / _GRID).round() * _GRID


def _step(objective: Callable[..., Tensor], now: _Ascent, slot: int) -> _Ascent:
    """One trial. A drop whose trial fails stays where it is, and tries a shorter one next. ``slot`` is overwritten."""
    move = now.trust[:, None] * _direction(now.slope, now.moves, now.turns, now.products, now.scale, slot)
    move = on_grid(move)
    value, slope = _with_slope(objective, now.x + move, now.data)
    turn = now.slope - slope
    curvature = (move * turn).sum(-1)
    is_concave = curvature > 1e-12 * move.square().sum(-1) + TINY  # other steps would spoil the memory
    now.moves[:, slot] = torch.where(is_concave[:, None], move, 0)
    now.turns[:, slot] = torch.where(is_concave[:, None], turn, 0)
    now.products[:, :, slot] = (now.turns[:, slot, None] @ now.moves.mT)[:, 0]
    is_better = value > now.value
    return now._replace(
        x=torch.where(is_better[:, None], now.x + move, now.x),
        value=torch.where(is_better, value, now.value),
        slope=torch.where(is_better[:, None], slope, now.slope),
        scale=torch.where(is_concave & is_better, curvature / turn.square().sum(-1), now.scale),
        trust=torch.where(is_better, (3 * now.trust).clamp_max(1), now.trust / 3),
    )


@torch.enable_grad()
def _with_slope(objective: Callable[..., Tensor], x: Tensor, data: tuple[Any, ...]) -> tuple[Tensor, Tensor]:
    x = x.detach().requires_grad_()
    value = objective(x, *data)
    (slope,) = torch.autograd.grad(value.sum(), x)
    return value.detach(), slope.nan_to_num(0, 0, 0)


def _direction(slope: Tensor, moves: Tensor, turns: Tensor, products: Tensor, scale: Tensor, oldest: int) -> Tensor:
    """The two-loop recursion as two triangular solves. An empty slot has no effect."""
    upper = products.roll((-oldest, -oldest), (1, 2))
    curvature = upper.diagonal(dim1=1, dim2=2)[:, None]
    upper = upper + torch.diag_embed((curvature[:, 0] == 0).to(upper))
    along = (slope[:, None] @ moves.mT).roll(-oldest, 2)
    first = torch.linalg.solve_triangular(upper.mT, along, upper=False, left=False)
    rest = scale[:, None, None] * (slope[:, None] - first.roll(oldest, 2) @ turns)
    left_over = curvature * first - (rest @ turns.mT).roll(-oldest, 2)
    second = torch.linalg.solve_triangular(upper, left_over, upper=True, left=False)
    return (rest + second.roll(oldest, 2) @ moves)[:, 0]
