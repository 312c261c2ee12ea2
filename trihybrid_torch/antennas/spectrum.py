"""Patterns between the frequencies at which they were exported."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy
import torch
from jaxtyping import Complex, Float
from torch import Tensor

from trihybrid_torch.antennas.library import Band, Library
from trihybrid_torch.antennas.orientation import joined
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.helpers.errors import warn

SAME_FREQUENCY = 1e-3
_ROUND_OFF = 1e-6


def neighbours(listed_ghz: Sequence[float], wanted_ghz: Sequence[float]) -> list[float]:
    """Those of the listed frequencies that interpolation at the wanted ones needs."""
    listed = sorted(set(listed_ghz))
    return [ghz for ghz, used in zip(listed, linear_weights(listed, wanted_ghz).any(0), strict=True) if used]


def linear_weights(listed_ghz: Sequence[float], wanted_ghz: Sequence[float]) -> Float[Tensor, "wanted listed"]:
    """Beyond the ascending ``listed_ghz``, the nearest holds."""
    return torch.tensor(np.array([np.interp(wanted_ghz, listed_ghz, row) for row in np.eye(len(listed_ghz))])).T


def splined(listed_ghz: Array, values: Array, wanted_ghz: Sequence[float] | Array) -> Array:
    """By a cubic spline along the first axis. Beyond the ascending ``listed_ghz``, the nearest holds."""
    if len(listed_ghz) == 1:
        return values.repeat(len(wanted_ghz), 0)
    spline = scipy.interpolate.make_interp_spline(listed_ghz, values, min(3, len(listed_ghz) - 1))
    return spline(np.clip(wanted_ghz, listed_ghz[0], listed_ghz[-1]))


def warn_if_beyond(what: str, listed_ghz: Sequence[float], wanted_ghz: Sequence[float]) -> None:
    low, high = min(listed_ghz), max(listed_ghz)
    if min(wanted_ghz) < low * (1 - _ROUND_OFF) or max(wanted_ghz) > high * (1 + _ROUND_OFF):
        there = f"from {low:g} to {high:g} GHz" if low < high else f"at {low:g} GHz"
        warn(
            f"the band runs from {min(wanted_ghz):g} to {max(wanted_ghz):g} GHz, but {what} only {there}. "
            "Beyond that, the nearest frequency holds"
        )


def side_by_side(libraries: Sequence[Library]) -> Library:
    """The same states at several frequencies, as one library."""
    named = [replace(one, names=tuple(f"{at} {name}" for name in one.names)) for at, one in enumerate(libraries)]
    return named[0] if len(named) == 1 else joined(named)


def interpolated(libraries: Sequence[Library], carrier_ghz: float, subcarrier_hz: Tensor) -> Band:
    """Of states at ascending frequencies. A state's mean turn of phase goes on evenly, so that it loses no power."""
    listed, wanted = [one.frequency_ghz or 0 for one in libraries], (carrier_ghz + subcarrier_hz / 1e9).tolist()
    warn_if_beyond("the patterns are", listed, wanted)
    patterns, weights, states = side_by_side(libraries), linear_weights(listed, wanted), len(libraries[0])
    phase = torch.zeros(len(listed), states, dtype=torch.float64)
    if patterns.jones is not None:
        overlap = mean_overlap(patterns).diagonal(states)
        phase[1:] = overlap.angle().view(-1, states).cumsum(0)
    factors = weights[..., None] * torch.exp(1j * ((weights @ phase)[:, None] - phase))
    return Band(patterns, torch.diag_embed(factors).flatten(1, 2), subcarrier_hz)


def mean_overlap(library: Library) -> Complex[Tensor, "states states"]:
    """The mean of E_i^H E_j over the sphere, on the library's own grid."""
    assert library.jones is not None
    fields = (library.jones * 10 ** (library.gain_dbi[..., None] / 20)).detach().movedim(0, 2)
    theta, phi = library.theta_deg.deg2rad(), library.phi_deg.deg2rad()
    rings = [
        torch.trapezoid(ring.conj() @ ring.mT, phi, dim=0) for ring in (one.to(torch.complex128) for one in fields)
    ]
    return -torch.trapezoid(torch.stack(rings), theta.cos(), dim=0) / (4 * torch.pi)
