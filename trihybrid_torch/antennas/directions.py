"""Directions as angles and as vectors."""

import numpy as np
import torch
from jaxtyping import Float
from numpy.typing import ArrayLike
from torch import Tensor

from trihybrid_torch.helpers.coerce import converting
from trihybrid_torch.helpers.shapes import Angles


@converting
def unit_vector(theta_rad: Angles, phi_rad: Angles) -> Float[Tensor, "*directions 3"]:
    r"""The direction :math:`(\sin\theta \cos\phi,\ \sin\theta \sin\phi,\ \cos\theta)`.

    Args:
        theta_rad: from +z.
        phi_rad: from +x towards +y. The two broadcast against each other.

    Returns:
        The vectors [..., 3].

    Example:
        >>> import trihybrid_torch as th
        >>> th.unit_vector(0.0, 0.0).tolist()
        [0.0, 0.0, 1.0]
    """
    theta_rad, phi_rad = torch.broadcast_tensors(theta_rad, phi_rad)
    sin = theta_rad.sin()
    return torch.stack([sin * phi_rad.cos(), sin * phi_rad.sin(), theta_rad.cos()], -1)


def tangents(theta_rad: Angles, phi_rad: Angles) -> Float[Tensor, "*directions 2 3"]:
    """The unit vectors of growing theta and of growing phi."""
    cos, sin, rise = phi_rad.cos(), phi_rad.sin(), theta_rad.cos()
    return torch.stack([rise * cos, rise * sin, -theta_rad.sin(), -sin, cos, 0 * cos], -1).unflatten(-1, (2, 3))


@converting
def angles_of(vector: Float[Tensor, "*directions 3"]) -> tuple[Angles, Angles]:
    """The angles of a vector of any length.

    Args:
        vector: [..., 3].

    Returns:
        Theta from +z and phi from +x towards +y, each [...], in radians.

    Example:
        >>> import trihybrid_torch as th
        >>> [round(angle.rad2deg().item()) for angle in th.angles_of([1.0, 1.0, 0.0])]
        [90, 45]
    """
    x, y, z = vector.unbind(-1)
    return torch.atan2(torch.hypot(x, y), z), torch.atan2(y, x)


def grid_rad(theta_deg: ArrayLike, phi_deg: ArrayLike) -> tuple[Tensor, ...]:
    """Theta and phi in radians at every crossing of a grid, each [thetas, phis]."""
    return torch.meshgrid(*(torch.tensor(np.deg2rad(axis)) for axis in (theta_deg, phi_deg)), indexing="ij")
