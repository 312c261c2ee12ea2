"""Coordinates b of the baseband precoder in which its power is |b|^2, behind any network."""

from dataclasses import dataclass

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from trihybrid_torch.helpers.batches import Pytree
from trihybrid_torch.helpers.matrices import diagonal, identity, tolerance_for_dtype
from trihybrid_torch.helpers.shapes import AnalogPrecoder, BandChannel
from trihybrid_torch.precoding.common.power_limit import PerAntenna

Columns = Complex[Tensor, "drops subcarriers inputs streams"]


@dataclass(frozen=True, eq=False)
class DigitalBasis(Pytree):
    """F = mu^-1/2 b, with mu what each antenna's power costs."""

    scale: Float[Tensor, "drops 1 antennas 1"]

    @classmethod
    def of(cls, noise: PerAntenna) -> "DigitalBasis":
        return cls(noise.rsqrt()[:, None, :, None])

    def seen(self, channel: BandChannel) -> BandChannel:
        """The channel of b."""
        return channel * self.scale.mT

    def precoder(self, b: Columns) -> Columns:
        return self.scale * b

    def baseband(self, b: Columns) -> Columns:
        return self.scale * b

    def coordinates(self, baseband: Columns) -> Columns:
        """The inverse of ``baseband``."""
        return baseband / self.scale


@dataclass(frozen=True, eq=False)
class AnalogBasis(Pytree):
    """F = F_RF L^-H b, where L L^H is the matrix of the power that F_BB costs."""

    root: Complex[Tensor, "drops chains chains"]
    whitened: AnalogPrecoder

    @classmethod
    def of(cls, f_rf: AnalogPrecoder, fed: Tensor) -> "AnalogBasis":
        """|fed F_BB|^2 is the power."""
        cost = fed.mH @ fed
        ridge = tolerance_for_dtype(1e-9, cost, 100) * diagonal(cost).real.mean(-1)[..., None, None]
        root = torch.linalg.cholesky_ex(cost + ridge * identity(cost)).L
        return cls(root, torch.linalg.solve_triangular(root.mH, f_rf, upper=True, left=False))

    def seen(self, channel: BandChannel) -> BandChannel:
        return (channel.flatten(-3, -2) @ self.whitened).unflatten(-2, channel.shape[-3:-1])

    def precoder(self, b: Columns) -> Columns:
        return self.whitened[:, None] @ b

    def baseband(self, b: Columns) -> Columns:
        return torch.linalg.solve_triangular(self.root.mH[:, None], b, upper=True)

    def coordinates(self, baseband: Columns) -> Columns:
        return self.root.mH[:, None] @ baseband
