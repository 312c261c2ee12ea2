"""The checks of what a caller gives a ``Link``."""

from collections.abc import Sequence

import torch
from torch import Tensor

from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.errors import require, warn
from trihybrid_torch.helpers.matrices import abs2, is_transformed
from trihybrid_torch.helpers.shapes import PerState, PerUser, StateChannel

_LEAST_SNR = 1e-6
_SHARES_SLACK = 1e-3
"""Room for round-off, and for the steps of a finite difference."""


def checked_weights(per_pattern: StateChannel, weights: PerUser | Sequence[float] | None, system: System) -> PerUser:
    """One for each user, once they and the channel have been checked."""
    summed = per_pattern.detach().sum(-1)
    require(is_transformed(summed) or summed.isfinite().all(), "the channel holds NaN or infinity")
    warn_if_faint(summed)
    users = system.users(per_pattern.shape[-3])
    beta = torch.as_tensor(1.0 if weights is None else weights, dtype=per_pattern.real.dtype, device=per_pattern.device)
    require(beta.shape[-1:] in ((), (users,)), f"weights of shape {list(beta.shape)} do not fit {users} users")
    require(
        is_transformed(beta) or ((beta >= 0) & beta.isfinite() & (beta.sum(-1, keepdim=True) > 0)).all(),
        "weights must be finite, none negative, and one positive",
    )
    batch = per_pattern.shape[:-3]
    pairs = zip(reversed(beta.shape[:-1]), reversed(batch), strict=False)
    fits = beta.ndim <= len(batch) + 1 and all(own in (1, size) for own, size in pairs)
    require(fits, f"weights of shape {list(beta.shape)} do not fit a batch of shape {list(batch)}")
    return beta.expand(*beta.shape[:-1], users)


def check_shares(shares: PerState, per_pattern: StateChannel) -> None:
    batch = per_pattern.shape[:-3]
    antennas, states = per_pattern.shape[-2:]
    pairs = zip(reversed(shares.shape[:-2]), reversed(batch), strict=False)
    fits_batch = all(1 in pair or pair[0] == pair[1] for pair in pairs)
    require(
        fits_batch and shares.shape[-2:] in ((antennas, states), (1, states), (states,)),
        f"shares of shape {list(shares.shape)} do not fit a link of {[*batch, antennas, states]}",
    )
    if not is_transformed(shares):
        sum_to_1 = ((shares.sum(-1) - 1).abs() <= _SHARES_SLACK).all()
        require(
            sum_to_1 & (shares >= -_SHARES_SLACK).all(),
            "each antenna's shares must not be negative, and must sum to 1. SoftProjection makes such shares of costs",
        )


def warn_if_faint(gains: Tensor) -> None:
    if gains.numel() and not is_transformed(gains) and 0 < abs2(gains.detach()).max() < _LEAST_SNR:
        warn("no link has an SNR above -60 dB. Solvers expect unit power and noise: call Paths.normalised first")
