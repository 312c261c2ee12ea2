"""Rounding phases a share at a time, so that those which are still free can make up for the others."""

from jaxtyping import Bool
from torch import Tensor

ROUNDED_SHARES = (0.5, 0.75, 0.9, 1.0)
"""Of all phases, after each stage."""


def fix_nearest(
    phases: Tensor, rounded: Tensor, is_fixed: Tensor, share: float
) -> Bool[Tensor, "drops antennas chains"]:
    """Which phases are fixed from now on: those that were, and this share of all that rounding moves least."""
    error = (rounded - phases).abs()
    threshold = error.flatten(1).quantile(share, 1)
    return is_fixed | (error <= threshold[:, None, None])
