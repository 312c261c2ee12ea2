"""The G of ``Link.with_shares`` and its slope in the shares, as quick matrix products, without coupling."""

from typing import NamedTuple

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.matrices import is_transformed
from trihybrid_torch.helpers.shapes import BandGram


class OuterProducts(NamedTuple):
    """h h^H for every antenna and state, where h is that antenna's column of the channel.

    A Hermitian matrix is stored as the real matrix Re + Im. That loses nothing, since one part is symmetric and
    the other antisymmetric, and it turns trace(A B) into a dot product. So mixing and scoring are each one real
    matrix product, shared by any number of candidates.
    """

    packed: Float[Tensor, "drops subcarriers*rows*rows antennas*states"]
    subcarriers: int
    rows: int
    antennas: int

    @classmethod
    def of(cls, link: Link) -> "OuterProducts":
        return cls.of_channel(link.per_pattern.unflatten(1, (link.system.subcarriers, -1)))

    @classmethod
    def of_channel(cls, channel: Complex[Tensor, "drops subcarriers rows antennas states"]) -> "OuterProducts":
        columns = channel.flatten(-2)
        real = columns.real.contiguous()
        imaginary = columns.imag.contiguous()
        # With h = a + j b, entry (k, l) of Re + Im is a_k (a_l - b_l) + b_k (a_l + b_l).
        packed = real.unsqueeze(3) * (real - imaginary).unsqueeze(2)
        add = packed.addcmul if is_transformed(packed) else packed.addcmul_  # in place is quicker, but vmap lacks it
        packed = add(imaginary.unsqueeze(3), (real + imaginary).unsqueeze(2))
        return cls(packed.flatten(1, 3), *channel.shape[1:4])

    def mix(self, shares: Float[Tensor, "drops candidates antennas states"]) -> BandGram:
        """G = sum over n and r of shares[n, r] h h^H."""
        packed = torch.bmm(shares.flatten(2), self.packed.mT)
        part = packed.unflatten(-1, (self.subcarriers, self.rows, self.rows)) / 2
        half = torch.complex(part, part)  # torch 2.7 cannot save a program that holds a complex constant
        return half + half.mH

    def score(self, slope: BandGram) -> Float[Tensor, "drops candidates antennas states"]:
        """h^H C h, summed over the subcarriers: what each state adds to trace(C G)."""
        packed_slope = (slope.real + slope.imag if slope.is_complex() else slope).flatten(2)
        return torch.bmm(packed_slope.to(self.packed.dtype), self.packed).unflatten(2, (self.antennas, -1))

    def peak(self) -> Float[Tensor, "drops subcarriers rows"]:
        """The gain of each of the users' antennas, if every antenna took its best state for that one."""
        by_subcarrier = self.packed.unflatten(1, (self.subcarriers, -1))
        own_gains = by_subcarrier[:, :, :: self.rows + 1]  # the diagonal
        return own_gains.unflatten(-1, (self.antennas, -1)).amax(-1).sum(-1)
