"""Evaluating an objective and its limits, with checks of a user's results."""

import re
from typing import Any, NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from trihybrid_torch.channel.objectives.base import Objective
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.helpers.batches import flat
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.shapes import PerDrop


class Verdict(NamedTuple):
    """An objective's value for some designs, and the margins of its limits."""

    value: PerDrop
    margins: Float[Tensor, "*batch limits"]

    @property
    def shortfall(self) -> PerDrop:
        """By how much the limits are missed, together."""
        return self.margins.neg().clamp_min(0).sum(-1)

    @property
    def is_met(self) -> Bool[Tensor, "*batch"]:
        return (self.margins >= 0).all(-1)

    def merit(self) -> Float[Tensor, "drops candidates"]:
        """What ranks each drop's candidates: the value of those that meet the limits or, if none does, how near."""
        value, is_met = self.value.nan_to_num(-torch.inf, neginf=-torch.inf), self.is_met
        nearness = -self.shortfall.nan_to_num(torch.inf)
        return torch.where(is_met.any(1, keepdim=True), value.masked_fill(~is_met, -torch.inf), nearness)


def judged(objective: Objective, reception: Reception, sharpness: float | None = None) -> Verdict:
    """The objective sees one axis of drops, whatever the batch. With a ``sharpness``, its value is ``smoothed``."""
    batch = reception.amplitudes.shape[:-3]
    reception = reception if objective.is_plain_rate else _flattened(reception)
    value = objective.value(reception) if sharpness is None else objective.smoothed(reception, sharpness)
    margins = objective.margins(reception)
    if objective.is_plain_rate:  # ours take any batch, and need no checks
        return Verdict(value, margins)
    _require_shape(f"the objective {objective.name}", value, batch.numel(), "one value for each drop", 1)
    _require_shape(f"the margins of {objective.name}", margins, batch.numel(), "a row for each drop", 2)
    return Verdict(value.reshape(batch), margins.reshape((*batch, margins.shape[-1])))


def figures_of(objective: Objective, reception: Reception) -> dict[str, PerDrop]:
    batch, figures = reception.amplitudes.shape[:-3], objective.figures(_flattened(reception))
    for name, value in figures.items():
        require(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII), f"the figure {name!r}: use letters, digits and _")
        _require_shape(f"the figure {name}", value, batch.numel(), "one value for each drop", 1)
    return {name: value.reshape(batch) for name, value in figures.items()}


def require_finite(objective: Objective, verdict: Verdict) -> None:
    hint = "A user may have a rate of 0, and reception.reached tells which have no path at all"
    require(verdict.value.isfinite().all(), f"the objective {objective.name} gave NaN or infinity. {hint}")
    require(verdict.margins.isfinite().all(), f"the margins of {objective.name} hold NaN or infinity. {hint}")


def _flattened(reception: Reception) -> Reception:
    batch, users = reception.amplitudes.shape[:-3], reception.reached.shape[-1]
    return Reception(
        flat(reception.amplitudes, batch, 3),
        flat(reception.weights.expand(*reception.weights.shape[:-1], users), batch, 1),
        flat(reception.reached, batch, 1),
        reception.system,
        flat(reception.listener_amplitudes, batch, 3),
        None if reception.known_rates is None else flat(reception.known_rates, batch, 1),
        reception.sent.reshape(batch.numel()),
    )


def _require_shape(what: str, found: Any, drops: int, wanted: str, axes: int) -> None:
    require(
        isinstance(found, Tensor) and found.is_floating_point(),
        f"{what} must give a real torch tensor, not "
        f"{found.dtype if isinstance(found, Tensor) else type(found).__name__}",
    )
    require(
        found.ndim == axes and len(found) == drops,
        f"{what} gave the shape {list(found.shape)} for {drops} drops; it must give {wanted}",
    )
