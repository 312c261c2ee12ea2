"""The relaxation behind ``Link.with_shares``: mixing the states' outer products h h^H, and not their fields.

Under a total power limit, what the best digital precoder gives depends on the channel through G = H H^H alone. So the
mixture's G is factored as L L^H, and L stands in for the channel.
Under a limit per antenna, each antenna's part of G is factored alone, and its columns share its limit.
"""

from dataclasses import asdict, dataclass
from typing import Any

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from trihybrid_torch.channel.coupling.base import Coupling, Sources
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.matrices import diagonal, identity
from trihybrid_torch.helpers.shapes import ChannelMatrix, PerState

AntennaGrams = Complex[Tensor, "*batch subcarriers antennas rows rows"]
"""Each antenna's part of G."""

_RIDGE_ROUNDINGS = 4
"""For each row. With this on its diagonal, G has a Cholesky factor with a true gradient even where it is singular."""


@dataclass(frozen=True)
class MixtureSystem(System):
    """The system of a mixture, whose channel's columns are no antennas.

    Attributes:
        columns_per_limit: how many consecutive columns stand for one antenna, under a limit per antenna.
    """

    columns_per_limit: int = 1

    has_real_antennas = False

    def pooled(self, power: Float[Tensor, "*batch columns"]) -> Float[Tensor, "*batch columns"]:
        by_antenna = power.unflatten(-1, (-1, self.columns_per_limit))
        return by_antenna.mean(-1, keepdim=True).expand_as(by_antenna).flatten(-2)


def mixed_channel(
    sources: Sources, shares: PerState, model: Coupling, system: System
) -> tuple[ChannelMatrix, MixtureSystem]:
    """A channel whose Gram matrix is that of the mixture, and its system."""
    if model.couples:
        grams = _coupled_grams(sources, shares, model, system.subcarriers)
    else:
        grams = _outer_products(sources, shares, system.subcarriers)
    if not system.per_antenna:
        grams = grams.sum(-3, keepdim=True)
    factors = _cholesky(grams)
    side_by_side = factors.transpose(-3, -2).flatten(-2)  # [..., subcarriers, rows, columns]
    fields: dict[str, Any] = asdict(system) | {"columns_per_limit": factors.shape[-1]}
    return side_by_side.flatten(-3, -2), MixtureSystem(**fields)


def _outer_products(
    columns: Complex[Tensor, "*batch rows antennas states"], shares: PerState, subcarriers: int
) -> Tensor:
    """G_n = sum over r of w_nr h_nr h_nr^H, on each subcarrier."""
    by_antenna = columns.unflatten(-3, (subcarriers, -1)).transpose(
        -3, -2
    )  # [..., subcarriers, antennas, rows, states]
    weighted = by_antenna * shares[..., None, :, None, :]
    return weighted @ by_antenna.mH


def _coupled_grams(sources: Sources, shares: PerState, model: Coupling, subcarriers: int) -> AntennaGrams:
    """The mean of each column's outer product, if every antenna draws its state by its shares.

    The array is expanded about its likeliest states, with one antenna changed at a time. An antenna in another state
    has the column that it would have among the others' likeliest states. In its likeliest state, its column is also
    shifted by each neighbour's draw, and these shifts are taken to add up. That is exact while all antennas but
    one have one-hot shares, so the slope at any choice of states is the true one.
    """
    state = shares.argmax(-1)
    solved = model.solve(state)
    likeliest = model.channel(sources, state)
    is_other_antenna = 1 - identity(shares[..., 0])

    own_columns, mean_shifts, shift_covariances = [], [], []
    for antenna, own_shares in enumerate(shares.split(1, -2)):
        options = model.options(sources, state, solved, antenna).movedim(-3, -1)  # [..., rows, antennas, states]
        own_columns.append(options[..., antenna, :])
        shift = (options - likeliest[..., None]) * is_other_antenna[antenna, :, None]
        mean_shift = (shift * own_shares.unsqueeze(-3)).sum(-1, keepdim=True)
        mean_shifts.append(mean_shift)
        shift_covariances.append(_outer_products(shift - mean_shift, own_shares, subcarriers))

    is_likeliest = torch.arange(shares.shape[-1], device=state.device) == state[..., None]
    in_other_states = _outer_products(torch.stack(own_columns, -2), shares * ~is_likeliest, subcarriers)
    mean_column = likeliest[..., None] + sum(mean_shifts)
    likeliest_share = (shares * is_likeliest).sum(-1, keepdim=True)
    in_likeliest = _outer_products(mean_column, likeliest_share, subcarriers)
    spread = likeliest_share[..., None, :, :, None] * sum(shift_covariances)
    return in_other_states + in_likeliest + spread


def _cholesky(gram: Tensor) -> Tensor:
    """L with L L^H = G but for round-off. A row without any channel stays zero."""
    power = diagonal(gram).real.detach()
    is_live = power > torch.finfo(power.dtype).tiny ** 0.5
    size = torch.where(is_live, power, 1).sqrt()[..., None]
    correlation = gram / (size * size.mT)
    ridge = _RIDGE_ROUNDINGS * gram.shape[-1] * torch.finfo(power.dtype).eps
    factor = torch.linalg.cholesky_ex(correlation + ridge * identity(correlation)).L
    return factor * size * is_live[..., None]
