"""Phase centres: where each of a library's fields seems to come from."""

import math
from collections.abc import Iterator
from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.antennas.directions import grid_rad, unit_vector
from trihybrid_torch.antennas.library import Library

_ROUNDS = 4


def phase_centres(library: Library) -> Float[Tensor, "states 3"]:
    """In wavelengths from the origin, by a weighted least-squares fit of the phase steps between samples.

    A source at c turns the phase by 2 pi c . (u' - u) from one direction to the next. Steps beyond half a turn are
    misread, so the fit is repeated on what it leaves.
    """
    steps = 2 * math.pi * torch.cat([(b - a).flatten(0, 1) for a, b in _neighbours(_directions(library))])
    centres = []
    for field in _fields(library):
        turns = torch.cat([(a.conj() * b).sum(-1).flatten() for a, b in _neighbours(field)])
        weighted, centre = steps.T * turns.abs(), steps.new_zeros(3)
        for _ in range(_ROUNDS):
            left = (turns * torch.exp(-1j * (steps @ centre))).angle()
            centre = centre + torch.linalg.pinv(weighted @ steps) @ (weighted @ left)
        centres.append(centre)
    return torch.stack(centres)


def referred_to(library: Library, origin_wavelengths: Float[Tensor, "#states 3"]) -> Library:
    """The same fields, with each one's phases referred to another point."""
    assert library.jones is not None
    turn = torch.exp(-2j * math.pi * (_directions(library) @ origin_wavelengths.T))
    return replace(library, jones=(library.jones.movedim(0, 2) * turn[..., None].to(library.jones)).movedim(2, 0))


def lost_between_samples(library: Library) -> Float[Tensor, " states"]:
    """The share of its power that an interpolated field lacks half-way between samples, because its phase turns."""

    def kept(a: Tensor, b: Tensor) -> Tensor:
        return (a + b).abs().square().sum() / (a.norm(dim=-1) + b.norm(dim=-1)).square().sum()

    return torch.stack([1 - torch.minimum(*(kept(a, b) for a, b in _neighbours(field))) for field in _fields(library)])


def _directions(library: Library) -> Float[Tensor, "thetas phis 3"]:
    return unit_vector(*grid_rad(library.theta_deg.numpy(), library.phi_deg.numpy()))


def _fields(library: Library) -> Iterator[Tensor]:
    """Each state's field, weighted so that a sum of squares over the grid is a power."""
    assert library.jones is not None
    area = library.theta_deg.deg2rad().sin().abs().sqrt()[:, None, None]
    for gain_dbi, jones in zip(library.gain_dbi, library.jones, strict=True):
        yield area * 10 ** (gain_dbi[..., None] / 20) * jones


def _neighbours(grid: Tensor) -> list[tuple[Tensor, Tensor]]:
    """Pairs of samples along theta, and along phi."""
    return [(grid[:-1], grid[1:]), (grid[:, :-1], grid[:, 1:])]
