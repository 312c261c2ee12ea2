"""WMMSE's receivers and weights for users of any number of antennas and streams."""

import torch
from torch import Tensor

from trihybrid_torch.channel.reception import covariances
from trihybrid_torch.channel.system import System
from trihybrid_torch.matrices import abs2, blocks, identity, inverse
from trihybrid_torch.shapes import BandChannel, PerUser


def weighted_combiners(received: Tensor, beta: PerUser, system: System) -> tuple[Tensor, Tensor]:
    """Each user's L^H U^H [D, M] and L [D, D], with U its MMSE combiner and L L^H = beta W its weight.

    W = I + Y^H R^-1 Y and U = R^-1 Y W^-1, where Y is what its own streams deliver and R the rest, with the noise.
    """
    own = blocks(received, beta.shape[-1])
    cleaned = inverse(covariances(received, system)[1]) @ own
    weight = own.mH @ cleaned
    root = torch.linalg.cholesky_ex(weight + identity(weight)).L
    scale = beta.sqrt()[:, None, :, None, None]
    return scale * inverse(root) @ cleaned.mH, scale * root


def mmse_rows(channel: BandChannel, precoders: Tensor, beta: PerUser, system: System) -> tuple[Tensor, Tensor, Tensor]:
    """The rows E = L^H U^H H and the roots L, so that the weighted error is |L^H - E F|^2; and the power's price."""
    combiners, roots = weighted_combiners(channel @ precoders, beta, system)
    rows = (combiners @ channel.unflatten(-2, (-1, system.receivers))).flatten(-3, -2)
    return rows, roots, abs2(combiners).sum((-3, -2, -1)).mean(-1)
