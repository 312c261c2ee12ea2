"""An objective and its limits as one function to ascend: the augmented Lagrangian."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Complex, Float
from torch import Tensor

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import reached
from trihybrid_torch.channel.objectives.base import Objective
from trihybrid_torch.channel.objectives.judging import Verdict, judged, require_finite
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.batches import each
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import TINY, abs2, tolerance_for_dtype
from trihybrid_torch.helpers.shapes import PerDrop, PerUser

Amplitudes = Complex[Tensor, "*batch subcarriers rows streams"]
"""H F, for the users' antennas and then the listeners."""
PerLimit = Float[Tensor, "*batch limits"]

_SAFETY = 1e-4
"""Limits are aimed at from this far inside, in their units."""
_HIGHEST_PRICE = 300.0
"""In units of the objective for a unit of a margin. A limit that cannot be met reaches it."""
_PRICE_OF_A_MISS = 20.0
_CLEAR_MISS, _BELOW_ANY_VALUE = 0.02, -1e15


class Lagrangian(NamedTuple):
    """value - sum of (max(0, price - penalty margin)^2 - price^2) / (2 penalty), for each drop.

    Attributes:
        unit, margin_units: how much the value and each margin change if amplitudes change by their own size. With
            these, the solver is the same for an objective in any unit.
        prices: the Lagrange multipliers.
    """

    objective: Objective
    system: System
    weights: PerUser
    reached: Bool[Tensor, "*batch users"]
    unit: PerDrop
    margin_units: PerLimit
    prices: PerLimit

    @classmethod
    def of(cls, link: Link, amplitudes: Amplitudes) -> "Lagrangian":
        """For a flat link. It refuses an objective that is of no use at these amplitudes, which serve everyone."""
        objective = link.objective
        nothing = link.weights[:, :0]
        first = cls(objective, link.system, link.weights.detach(), reached(link), nothing.sum(-1), nothing, nothing)
        sent = 1 + first.unit
        verdict = first.verdict(amplitudes, sent)
        require_finite(objective, verdict)
        slopes, _ = first._slopes(amplitudes, sent, verdict.margins.shape[-1])
        require(
            (slopes.isfinite().flatten(2).all(2) | ~first.reached.all(-1)).all(),
            f"the gradient of {objective.name} or of its margins holds NaN or infinity",
        )
        return first._replace(prices=torch.zeros_like(verdict.margins)).in_units_at(amplitudes, sent)

    @property
    def size(self) -> PerDrop:
        """The unit of the whole Lagrangian. Penalties grow with it, so that high prices rise and fall quickly."""
        return self.unit + 0.2 * (self.prices * self.margin_units).sum(-1)

    def penalised_value(self, verdict: Verdict) -> PerDrop:
        """The value that is left, to first order, once the limits are met."""
        missed = verdict.margins.clamp_max(0)
        return (verdict.value + (self.prices * missed).sum(-1)).nan_to_num(-torch.inf, neginf=-torch.inf)

    def rank_key(self, verdict: Verdict) -> PerDrop:
        """What ranks states: their ``penalised_value`` or, below that, their nearness to limits out of reach.

        The price of such a limit rises with every step, so ``penalised_value`` would favour whatever was tried first.
        """
        is_dear = self.prices * self.margin_units > _PRICE_OF_A_MISS * self.unit[..., None]
        is_out_of_reach = (is_dear & (verdict.margins < -_CLEAR_MISS * self.margin_units)).any(-1)
        return torch.where(is_out_of_reach, _BELOW_ANY_VALUE * (1 + verdict.shortfall), self.penalised_value(verdict))

    def verdict(self, amplitudes: Amplitudes, sent: PerDrop, sharpness: float | None = None) -> Verdict:
        reception = Reception.of(amplitudes, self.weights, self.reached, self.system, sent)
        return judged(self.objective, reception, sharpness)

    def __call__(self, amplitudes: Amplitudes, sent: PerDrop, stiffness: float, sharpness: float) -> PerDrop:
        value, margins = self.verdict(amplitudes, sent, sharpness)
        if not margins.shape[-1]:
            return value
        penalty = self._penalty(stiffness)
        margins = self._inside(margins)
        price = self._prices_at(margins.detach(), penalty)
        return value + (price * margins + (price - self.prices).square() / (2 * penalty)).sum(-1)

    def is_at_its_highest(self) -> Bool[Tensor, "*batch"]:
        """Whether some price is."""
        return (self.prices * self.margin_units > 0.99 * _HIGHEST_PRICE * self.unit[..., None]).any(-1)

    def with_moderate_prices(self, is_met: Bool[Tensor, "*batch"]) -> "Lagrangian":
        """With a moderate price where the limits are missed, so that such drops do not drown the others in a mean."""
        moderate = self.prices.minimum(_PRICE_OF_A_MISS * self.unit[..., None] / self.margin_units)
        return self._replace(prices=torch.where(is_met[..., None], self.prices, moderate))

    def repriced(self, margins: PerLimit, stiffness: float) -> "Lagrangian":
        """The step of the method of multipliers."""
        return self._replace(prices=self._prices_at(self._inside(margins), self._penalty(stiffness)))

    def in_units_at(self, amplitudes: Amplitudes, sent: PerDrop) -> "Lagrangian":
        slopes, in_power = (part.nan_to_num(0, 0, 0) for part in self._slopes(amplitudes, sent, self.prices.shape[-1]))
        change = (abs2(slopes) * abs2(amplitudes)).sqrt().sum((-3, -2, -1)) + 2 * in_power.abs() * sent
        change = change.movedim(0, -1)
        unit = change[..., 0] / (2 * self.weights.shape[-1])
        margin_units = change[..., 1:]
        margin_units = margin_units.maximum(-self.verdict(amplitudes, sent).margins.nan_to_num(0, 0, 0))
        unit = unit.maximum(self.unit / 2)
        unit, margin_units = (torch.where(value > TINY**0.5, value, 1) for value in (unit, margin_units))
        return self._replace(unit=unit, margin_units=margin_units)

    def _penalty(self, stiffness: float) -> PerLimit:
        return stiffness * self.size[..., None] / self.margin_units.square()

    def _inside(self, margins: PerLimit) -> PerLimit:
        return margins - tolerance_for_dtype(_SAFETY, margins, 2000) * self.margin_units

    def _prices_at(self, margins: PerLimit, penalty: PerLimit) -> PerLimit:
        highest = _HIGHEST_PRICE * self.unit[..., None] / self.margin_units
        return (self.prices - penalty * margins.nan_to_num(0)).clamp_min(0).minimum(highest)

    @torch.inference_mode(False)
    @torch.enable_grad()
    def _slopes(self, amplitudes: Amplitudes, sent: PerDrop, limits: int) -> tuple[Tensor, Tensor]:
        """In the amplitudes and in what is sent: of the value and then of each margin, along a new first axis."""
        at = [one.detach().clone().requires_grad_() for one in (amplitudes, sent)]
        value, margins = each(Tensor.clone, self).verdict(at[0], at[1])
        name = self.objective.name
        advice = "Compute it in torch from the reception, without detach, item or NumPy"
        require(value.requires_grad or limits, f"the objective {name} has no gradient. {advice}")
        require(margins.requires_grad or not limits, f"the margins of {name} have no gradient. {advice}")
        parts = [part.sum() + 0 * (at[0].real.sum() + at[1].sum()) for part in (value, *margins.unbind(-1))]
        in_amplitudes, in_power = zip(
            *(torch.autograd.grad(part, at, retain_graph=True) for part in parts), strict=True
        )
        return torch.stack(in_amplitudes), torch.stack(in_power)
