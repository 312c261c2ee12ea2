"""The scalar equation behind steps 3 and 4 of Algorithm 1."""

from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.helpers.matrices import TINY, is_on_host

_MOST_STEPS = 40
_TOLERANCES = {4: 1e-4, 8: 1e-8}
"""By the bytes of a number, and before the last step, which squares them."""


@torch.no_grad()
def secular_root(
    z: Float[Tensor, "*batch n"], eigenvalues: Float[Tensor, "*batch n"], radius: float
) -> Float[Tensor, "*batch 1"]:
    """The least mu >= 0 with sum of (z_i / (lambda_i + mu))^2 <= radius^2, for lambda >= 0."""
    z, eigenvalues = (value.movedim(-1, 0).contiguous() for value in (z / radius, eigenvalues))
    if is_on_host(z, eigenvalues):
        arrays = (value.reshape(len(z), -1).squeeze(1).numpy(force=True) for value in (z, eigenvalues))
        return torch.as_tensor(unit_root(*arrays)).reshape(*z.shape[1:], 1)
    return unit_root(z, eigenvalues, torch)[..., None]


def unit_root(z: Any, eigenvalues: Any, xp: Any = np) -> Any:
    """The same at a radius of 1, over the first axis, for arrays of the package ``xp``.

    Newton's method on 1 / norm, which is concave in mu. The start is the root of the largest term alone.
    It lies left of the root, so the steps rise to it and cannot overshoot into a pole.
    With torch it takes every step, since a test would wait for the device.
    """
    mu = xp.amax(abs(z) - eigenvalues, 0)
    mu = mu * (mu > 0)
    eigenvalues = eigenvalues + (z == 0)
    for _ in range(_MOST_STEPS):
        shifted = eigenvalues + mu
        terms = (z / shifted) ** 2
        norm = terms.sum(0)
        mu = mu + (norm > 1) * (norm**0.5 - 1) * norm / ((terms / shifted).sum(0) + TINY)
        if xp is np and (norm.max() if norm.ndim else norm) <= 1 + _TOLERANCES[z.itemsize]:
            break
    return mu
