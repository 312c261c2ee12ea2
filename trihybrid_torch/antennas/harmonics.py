"""Real spherical harmonics."""

import math
from collections.abc import Callable

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from trihybrid_torch.helpers.coerce import converting
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.shapes import Angles


class SphericalHarmonics(nn.Module):
    r"""The orthonormal real basis :math:`b(\theta, \phi)`, in which a free pattern is :math:`G = b^T c`.

    Degree u and order q stand at :math:`t = u^2 + u + q`, without the Condon-Shortley phase.

    Args:
        terms: T = (U + 1)^2 for harmonics up to degree U.

    Returns:
        For angles [...] in radians, the basis [..., terms].

    Example:
        >>> import trihybrid_torch as th
        >>> th.SphericalHarmonics(4)(theta_rad=0.0, phi_rad=0.0).round(decimals=3).tolist()
        [0.282, 0.0, 0.489, 0.0]

    References:
        Zheng et al., arXiv:2505.02254, equations (9) to (12).
    """

    def __init__(self, terms: int = 25) -> None:
        super().__init__()
        require(
            terms >= 1 and math.isqrt(terms) ** 2 == terms,
            f"the number of harmonics must be a square such as 9, 16 or 25, not {terms}",
        )
        self.terms = terms
        self.degree = math.isqrt(terms) - 1

    @converting
    def forward(self, theta_rad: Angles, phi_rad: Angles) -> Float[Tensor, "*directions harmonics"]:
        """Evaluate the basis. It is a polynomial in sines and cosines, so the poles are regular points."""
        theta_rad, phi_rad = torch.broadcast_tensors(theta_rad, phi_rad)
        cos, sin = theta_rad.cos(), theta_rad.sin()
        columns = {}
        sectoral = torch.full_like(cos, (4 * math.pi) ** -0.5)
        for q in range(self.degree + 1):
            if q:
                sectoral = math.sqrt(1 + 0.5 / q) * sin * sectoral
            waves = {q: 2**0.5 * (q * phi_rad).cos(), -q: 2**0.5 * (q * phi_rad).sin()} if q else {0: 1}
            below, legendre = torch.zeros_like(cos), sectoral
            for u in range(q, self.degree + 1):
                columns.update({u * u + u + order: legendre * wave for order, wave in waves.items()})
                below, legendre = legendre, (cos * legendre - _link(u, q) * below) / _link(u + 1, q)
        return torch.stack([columns[t] for t in range(self.terms)], -1)

    def fit(
        self, pattern: Callable[[Tensor, Tensor], Tensor], device: torch.device | str | None = None
    ) -> Float[Tensor, "*patterns harmonics"]:
        """Return the least-squares coefficients, c = integral of G b over the sphere, in double precision.

        Args:
            pattern: maps theta and phi, each [directions], to field gains [directions, ...].
                ``Library.field`` is one.
            device: where to put the directions.
        """
        rings = max(90, 2 * self.degree)
        nodes, weights = (torch.tensor(a, device=device) for a in np.polynomial.legendre.leggauss(rings))
        azimuths = torch.arange(-rings, rings).to(nodes) * math.pi / rings
        theta, phi = torch.cartesian_prod(nodes.acos(), azimuths).T
        area = weights.repeat_interleave(2 * rings) * math.pi / rings
        return torch.einsum("d...,dt->...t", pattern(theta, phi), area[:, None] * self(theta, phi))


def _link(u: int, q: int) -> float:
    """The factor a_u in cos(theta) P_u = a_(u+1) P_(u+1) + a_u P_(u-1), for normalised P of order q."""
    return math.sqrt((u * u - q * q) / (4 * u * u - 1))
