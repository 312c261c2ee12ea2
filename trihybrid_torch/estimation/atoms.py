"""The estimators' dictionary."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import torch
from jaxtyping import Complex, Float
from torch import Tensor

Observed: TypeAlias = Complex[Tensor, "users subcarriers values receivers"]
Powers: TypeAlias = Float[Tensor, "users directions"]
Gains: TypeAlias = Complex[Tensor, "users subcarriers directions receivers"]
Hermitian: TypeAlias = Complex[Tensor, "users subcarriers values values"]

_MOST_TABLE_VALUES = 2**23
_BLOCK_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Atoms:
    """a_g: what the base station would hear of a unit path along each direction g, once its noise is made white.

    All users share the outer products a a^H. If there is room for a table of them, the sums over the directions are
    one real matrix product for all users, which is several times quicker.
    """

    matrix: Complex[Tensor, "subcarriers values directions"]

    @property
    def users_at_once(self) -> int:
        subcarriers, values, directions = self.matrix.shape
        each = self.matrix.numel() if self._table is None else subcarriers * (values**2 + 8 * directions)
        return max(1, _BLOCK_VALUES // each)

    def correlate(self, observed: Observed) -> Gains:
        """a^H y."""
        return torch.einsum("svg,usvm->usgm", self.matrix.conj(), observed)

    def covariance(self, gamma: Powers) -> Hermitian:
        """The sum over g of gamma_g a a^H."""
        if self._table is None:
            return (self.matrix * gamma[:, None, None]) @ self.matrix.mH
        packed = torch.einsum("ug,sgvw->usvw", gamma, self._table)
        return torch.complex(packed + packed.mT, packed - packed.mT) / 2

    def quadratic(self, inner: Hermitian) -> Powers:
        """a^H X a, as a mean over the subcarriers."""
        if self._table is None:
            return (self.matrix.conj() * (inner @ self.matrix)).real.sum(-2).mean(1)
        return torch.einsum("usvw,sgvw->usg", inner.real + inner.imag, self._table).mean(1)

    @cached_property
    def _table(self) -> Float[Tensor, "subcarriers directions values values"] | None:
        """The real plus the imaginary part holds all of a Hermitian matrix, and keeps inner products."""
        if self.matrix.numel() * self.matrix.shape[1] > _MOST_TABLE_VALUES:
            return None
        real, imaginary = self.matrix.real.mT, self.matrix.imag.mT
        return torch.stack([real, imaginary], -1) @ torch.stack([real - imaginary, real + imaginary], -2)
