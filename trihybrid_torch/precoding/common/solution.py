"""The solvers' result types."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from trihybrid_torch.helpers.batches import Pytree
from trihybrid_torch.helpers.coerce import alike
from trihybrid_torch.helpers.shapes import AnalogPrecoder, BasebandPrecoder, Coefficients, PerDrop, Precoder


@dataclass(frozen=True, eq=False)
class Solution(Pytree):
    """A digital precoder with its rate, as the solvers return it.

    Attributes:
        precoder: [..., antennas, streams], of at most unit power.
        rate: its weighted sum rate in bit/s/Hz.
        history: the rate at the start and after each iteration, without gradients. A drop that has
            converged repeats its last rate.
        iterations: how many iterations each drop took.
        value: the link's objective, from a solver that maximises it.
        penalised_value: that, less a price for any missed limit. Its gradient also leads towards the limits.
        is_met: from the general solver, the drops that meet all limits.

    Example:
        >>> import trihybrid_torch as th
        >>> found = th.DualPrecoder()([[3.0, 4.0]])  # one user: log2(1 + 25)
        >>> found.precoder.shape, round(found.rate.item(), 3)
        (torch.Size([2, 1]), 4.7)
    """

    precoder: Precoder
    rate: PerDrop
    history: Float[Tensor, "*batch steps"] | None = None
    iterations: Int[Tensor, "*batch"] | None = None
    value: PerDrop | None = None
    penalised_value: PerDrop | None = None
    is_met: Bool[Tensor, "*batch"] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class RelaxedSolution(Solution):
    """A ``Solution`` with free patterns.

    Attributes:
        coefficients: each antenna's harmonics [..., antennas, harmonics], of squared norm 4 pi.

    Example:
        >>> import trihybrid_torch as th
        >>> harmonics = th.SphericalHarmonics(25)
        >>> link = th.Link(th.PathSampler()(4).normalised(10), harmonics)
        >>> start = harmonics.fit(th.beam_library().field)[4]
        >>> th.TriHybridWMMSE(iterations=2)(link, start).coefficients.shape
        torch.Size([4, 9, 25])
    """

    coefficients: Coefficients


class Hybrid(NamedTuple):
    r"""A hybrid precoder, :math:`F = F_\mathrm{RF} F_\mathrm{BB}`.

    Attributes:
        f_rf: [..., antennas, chains]. In a fully connected network, its entries have modulus 1 / sqrt(N).
        f_bb: [..., chains, streams], for a power budget of 1.

    Example:
        >>> import torch
        >>> import trihybrid_torch as th
        >>> th.Hybrid(torch.ones(4, 1) / 2, torch.ones(1, 1)).precoder.norm()
        tensor(1.)
    """

    f_rf: AnalogPrecoder
    f_bb: BasebandPrecoder

    @property
    def precoder(self) -> Precoder:
        """F = F_RF F_BB."""
        return torch.matmul(*alike(self.f_rf, self.f_bb))
