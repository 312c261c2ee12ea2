"""What a design is judged by, as a function of its users' rates."""

import torch
from jaxtyping import Bool
from torch import Tensor

from trihybrid_torch.matrices import TINY
from trihybrid_torch.shapes import PerDrop, PerUser

OBJECTIVES = ("sum_rate", "max_min", "proportional_fair")


def priorities(weights: PerUser, reached: Bool[Tensor, "*batch users"]) -> PerUser:
    """The weights at a mean of 1 over the users that any path reaches, and 0 for the others."""
    counted = weights * reached
    return counted * reached.sum(-1, keepdim=True) / (counted.sum(-1, keepdim=True) + TINY)


def least(rates: PerUser, priority: PerUser, sharpness: float | None = None) -> PerDrop:
    """The least of rate over priority. With a ``sharpness``, a smooth minimum that lies a little below it."""
    shares = torch.where(priority > 0, rates / priority.clamp_min(TINY), torch.inf)
    if sharpness is not None:
        shares = torch.where(priority > 0, rates.clamp_min(1e-30) / priority.clamp_min(1e-30), 1e30)
        return (-(-sharpness * shares.log()).logsumexp(-1) / sharpness).exp() * priority.any(-1)
    return shares.amin(-1).nan_to_num(posinf=0)


def geometric_mean(rates: PerUser, priority: PerUser) -> PerDrop:
    """Each user counts as often as its priority says."""
    mean_log = (priority * rates.clamp_min(TINY).log()).sum(-1) / (priority.sum(-1) + TINY)
    return mean_log.exp() * priority.any(-1)


def value_of(
    objective: str,
    rates: PerUser,
    weights: PerUser,
    reached: Bool[Tensor, "*batch users"],
    sharpness: float | None = None,
) -> PerDrop:
    """In bit/s/Hz. A fair objective leaves out a user without any path, since nothing can be done for it."""
    if objective == "sum_rate":
        return (weights * rates).sum(-1)
    priority = priorities(weights, reached)
    return least(rates, priority, sharpness) if objective == "max_min" else geometric_mean(rates, priority)
