"""What the digital solvers return."""

from dataclasses import dataclass

from jaxtyping import Float, Int
from torch import Tensor

from trihybrid_torch.shapes import Coefficients, PerDrop, Precoder


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solver found.

    Attributes:
        precoder: the fully digital precoder, of at most unit power.
        rate: its weighted sum rate in bit/s/Hz.
        history: the rate at the start and after each iteration, without gradients. A drop that has
            converged repeats its last rate.
        iterations: how many iterations each drop took.
        value: the link's objective, from a solver that maximises it.
    """

    precoder: Precoder
    rate: PerDrop
    history: Float[Tensor, "*batch steps"] | None = None
    iterations: Int[Tensor, "*batch"] | None = None
    value: PerDrop | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class RelaxedSolution(Solution):
    """A ``Solution`` with each antenna's harmonic ``coefficients``."""

    coefficients: Coefficients
