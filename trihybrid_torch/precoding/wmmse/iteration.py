"""The outer loop of WMMSE and Algorithm 1: a convergence test for each drop, and a choice of backward mode."""

from itertools import count
from typing import Literal, NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.batches import each, put, repeat_while, take, where
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import TINY, needs_gradient
from trihybrid_torch.helpers.shapes import PerDrop
from trihybrid_torch.precoding.common.strategy import strategy
from trihybrid_torch.precoding.wmmse.iterate import Iterate, Step
from trihybrid_torch.precoding.wmmse.rescue import leave_plateaus, with_rescue


class Trajectory(NamedTuple):
    """Where each drop ended, its rate at the start and after each iteration, and how many it took."""

    end: Iterate
    history: Float[Tensor, "drops steps"]
    iterations: Int[Tensor, " drops"]


class _Progress(NamedTuple):
    """``trail`` holds the latest iterates, the newest last."""

    trail: tuple[Iterate, ...]
    iterations: Int[Tensor, " drops"]
    goes_on: Bool[Tensor, " drops"]


class IterativeSolver(nn.Module):
    """Repeats a step on the drops that have not converged.

    Args:
        iterations: the most iterations for any drop.
        tolerance: a drop stops once its rate moves by less than this share. With 0 it runs every iteration.
        backward: ``"unrolled"`` differentiates every iteration. ``"truncated"`` differentiates each drop's
            last ``backward_iterations`` only, in memory that does not grow with ``iterations``; no gradient
            then reaches the start. Both give the same solution.
        backward_iterations: see ``backward``.
        rescue: let ``DualPrecoder`` take over a drop that is stuck; see ``rescue.py``. A tolerance of 0 never does.
    """

    def __init__(
        self,
        iterations: int = 100,
        tolerance: float = 1e-5,
        backward: Literal["unrolled", "truncated"] = "unrolled",
        backward_iterations: int = 3,
        rescue: bool = True,
    ) -> None:
        super().__init__()
        require(iterations >= 0, f"iterations must not be negative, not {iterations}")
        require(tolerance >= 0, f"tolerance must not be negative, not {tolerance}")
        require(backward in ("unrolled", "truncated"), f"backward must be unrolled or truncated, not {backward}")
        require(backward_iterations >= 1, f"backward_iterations must be at least 1, not {backward_iterations}")
        self.iterations = iterations
        self.tolerance = tolerance
        self.backward = backward
        self.backward_iterations = backward_iterations
        self.rescue = rescue

    @property
    def _rescues(self) -> bool:
        return bool(self.rescue and self.tolerance and self.iterations)

    def _iterate(self, step: Step, link: Link, start: Iterate) -> Trajectory:
        """Repeat ``step`` on a flat link."""
        if not (self._rescues and strategy(link.system).scalar_wmmse):
            return self._in_backward_mode(step, link, start)
        end, history, iterations = self._in_backward_mode(with_rescue(step, self._has_settled), link, start)
        end = leave_plateaus(link, end, is_stopping=iterations == self.iterations)
        history[:, -1] = end.rate
        return Trajectory(end, history, iterations)

    def _in_backward_mode(self, step: Step, link: Link, start: Iterate) -> Trajectory:
        if not needs_gradient(link.per_pattern, link.weights, *(part for part in start if part is not None)):
            with torch.inference_mode():  # each of its many small operations then costs less
                trajectory = self._loop(step, link, start)
            return each(Tensor.clone, trajectory)
        if self.backward == "unrolled":
            return self._loop(step, link, start)
        # Find where each drop stood a few iterations before its end, and take those again with autograd.
        with torch.no_grad():
            now, history, iterations = self._loop(step, link, start, rewind=self.backward_iterations)
        now = where(iterations <= self.backward_iterations, start, now)
        for done in range(self.backward_iterations):
            drops = (iterations > done).nonzero()[:, 0]
            if len(drops):
                now = put(now, drops, step(take(link, drops), take(now, drops)))
        return Trajectory(now, history, iterations)

    def _loop(self, step: Step, link: Link, start: Iterate, rewind: int = 0) -> Trajectory:
        """Its ``end`` is each drop's iterate as it was ``rewind`` iterations before it stopped."""
        history = start.rate[:, None].repeat(1, self.iterations + 1)
        numbers = count(1)

        def advance(progress: _Progress, drops: Tensor) -> _Progress:
            before = progress.trail[-1]
            after = step(link if len(drops) == len(link) else take(link, drops), before)
            history[drops, next(numbers)] = after.rate
            goes_on = ~self._has_settled(before.rate, after.rate)
            return _Progress((*progress.trail[1:], after), progress.iterations + 1, goes_on)

        none_yet = torch.zeros_like(start.rate, dtype=torch.long)
        first = _Progress((start,) * (rewind + 1), none_yet, goes_on=none_yet == 0)
        last = repeat_while(lambda progress: progress.goes_on, advance, first, self.iterations)
        # A drop that has stopped repeats its last rate.
        columns = torch.arange(self.iterations + 1, device=history.device).minimum(last.iterations[:, None])
        return Trajectory(last.trail[0], history.gather(1, columns), last.iterations)

    def _has_settled(self, before: PerDrop, after: PerDrop) -> Bool[Tensor, " drops"]:
        return (after - before).abs() < self.tolerance * after.clamp_min(TINY)
