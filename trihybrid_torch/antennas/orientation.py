"""Turning a library to face +x, and putting libraries on one grid."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.antennas.directions import angles_of, grid_rad, tangents, unit_vector
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.limits import check_shape
from trihybrid_torch.helpers.errors import InputWarning, require

_EDGE_DEG = 0.02
"""So short a step is the edge of a hemisphere, and no sign of a fine export."""
# The export's axes that become +x, +y and +z. Horizontal axes turn about z, and the vertical ones about y.
_FRAMES = {
    "+x": [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "-x": [(-1, 0, 0), (0, -1, 0), (0, 0, 1)],
    "+y": [(0, 1, 0), (-1, 0, 0), (0, 0, 1)],
    "-y": [(0, -1, 0), (1, 0, 0), (0, 0, 1)],
    "+z": [(0, 0, 1), (0, 1, 0), (-1, 0, 0)],
    "-z": [(0, 0, -1), (0, 1, 0), (1, 0, 0)],
}


def frame_of(boresight: str, roll_deg: float = 0.0) -> Float[Tensor, "3 3"]:
    """The rotation that takes ``boresight`` to +x, and then turns right-handedly about +x."""
    name = boresight.lower() if boresight[:1] in "+-" else f"+{boresight.lower()}"
    require(name in _FRAMES, f"library.boresight must be one of {', '.join(_FRAMES)}, not {boresight!r}")
    require(math.isfinite(roll_deg), f"library.roll_deg must be finite, not {roll_deg}")
    cos, sin = math.cos(math.radians(roll_deg)), math.sin(math.radians(roll_deg))
    return torch.from_numpy(np.array([(1, 0, 0), (0, cos, -sin), (0, sin, cos)]) @ _FRAMES[name])


def turned(library: Library, frame: Float[Tensor, "3 3"]) -> Library:
    """Rotate patterns and their vectors, onto a grid of 1 degree, or of half a degree for a finer export."""
    if np.allclose(frame, np.eye(3)):
        return library
    steps = torch.cat([library.theta_deg.diff(), library.phi_deg.diff()])
    per_degree = 2 if ((steps > _EDGE_DEG) & (steps < 0.98)).any() else 1
    theta, phi = np.linspace(0, 180, 180 * per_degree + 1), np.linspace(-180, 180, 360 * per_degree + 1)
    resampled = _resampled([library], theta, phi, frame)
    return replace(library, **resampled.tensors())


def joined(libraries: Sequence[Library]) -> Library:
    """All their states in one library, on the union of their grids. All have fields, or none has."""
    theta, phi = (
        np.unique(np.concatenate([getattr(one, axis) for one in libraries])) for axis in ("theta_deg", "phi_deg")
    )
    if any(one.gain_dbi.shape[1:] != (len(theta), len(phi)) for one in libraries):
        return _resampled(libraries, theta, phi, None)
    names = [name for one in libraries for name in one.names]
    library = Library.from_arrays(np.concatenate([one.gain_dbi for one in libraries]), theta, phi, names)
    jones = [one.jones.movedim(0, 2) for one in libraries if one.jones is not None]
    return replace(library, jones=torch.cat(jones, 2).movedim(2, 0)) if jones else library


def peak_directions(library: Library) -> tuple[Tensor, Tensor]:
    """Theta and phi of each state's peak, in degrees."""
    cell = torch.stack([state.argmax() for state in library.gain_dbi])
    return library.theta_deg[cell // len(library.phi_deg)], library.phi_deg[cell % len(library.phi_deg)]


def warn_if_facing_away(library: Library, turned_from: str | None) -> None:
    """Warn if the peaks gather away from +x, and most states are much weaker there."""
    mean = unit_vector(*map(torch.deg2rad, peak_directions(library))).mean(0)
    ahead_dbi = 20 * library.field(torch.tensor(torch.pi / 2), torch.tensor(0.0)).log10()
    if mean.norm() > 0.4 and mean[0] < 0.35 * mean.norm() and (library.peak_dbi() - ahead_dbi).median() > 3:
        axis = max(_FRAMES, key=lambda name: float(frame_of(name)[0] @ mean))
        advice = "Set library.boresight to the axis that the export faces (+x keeps it as it is)"
        if turned_from:
            advice = f"Is library.boresight={turned_from} wrong, or was this file turned already?"
        warnings.warn(f"the peaks point towards {axis}, but the array faces +x. {advice}", InputWarning, stacklevel=2)


def _resampled(libraries: Sequence[Library], theta: Array, phi: Array, frame: Tensor | None) -> Library:
    """Sample each state on a new grid, after the rotation ``frame`` if there is one."""
    names = [name for one in libraries for name in one.names]
    check_shape("the library", (len(names), len(theta), len(phi)))
    new = grid_rad(theta, phi)
    old = new if frame is None else angles_of(unit_vector(*new) @ frame)
    if libraries[0].jones is None:
        groups = (one.subset(range(len(one))[at : at + 8]) for one in libraries for at in range(0, len(one), 8))
        gain_dbi = torch.cat([20 * group.field(*old).log10().float() for group in groups], -1)
        return Library.from_arrays(gain_dbi.movedim(-1, 0).numpy(), theta, phi, names)

    field = np.empty((len(names), len(theta), len(phi), 2), np.complex64)
    onto = None if frame is None else (tangents(*new) @ frame).to(torch.complex128)
    for row, state in enumerate(one.subset([index]) for one in libraries for index in range(len(one))):
        field[row] = state.vector(*old)[..., 0, :] if onto is None else (onto * _cartesian(state, *old)).sum(-1)
    with np.errstate(divide="ignore"):
        return Library.from_arrays(20 * np.log10(np.linalg.norm(field, axis=-1)), theta, phi, names, field)


def _cartesian(state: Library, theta_rad: Tensor, phi_rad: Tensor) -> Tensor:
    """One state's field as (x, y, z). Those components are smooth across the poles, unlike theta and phi."""
    assert state.jones is not None
    axes = tangents(*grid_rad(state.theta_deg.numpy(), state.phi_deg.numpy()))
    cartesian = replace(state, jones=(state.jones[..., None] * axes).sum(-2))
    return cartesian.vector(theta_rad, phi_rad)
