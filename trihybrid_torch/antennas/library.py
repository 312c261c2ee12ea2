"""The set of radiation patterns that an antenna can really take."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike
from torch import Tensor

from trihybrid_torch.antennas.directions import grid_rad
from trihybrid_torch.antennas.polarisation import NAMED, VERTICAL, Polarisation, polarisation_of
from trihybrid_torch.files.arrays import Array, write_arrays
from trihybrid_torch.helpers.coerce import Placement, convert_fields, converting, placement
from trihybrid_torch.helpers.errors import InputError, require
from trihybrid_torch.helpers.matrices import placed
from trihybrid_torch.helpers.shapes import Angles

FLOOR_DBI = -300.0
MAX_DBI = 100.0
PAPER_FIXED_STATE = "010_010"


@dataclass(frozen=True, eq=False)
class Band:
    """A library's states on each subcarrier, as sums of a few patterns.

    Attributes:
        subcarrier_hz: from the carrier, as in the ``System`` that it serves.
    """

    patterns: "Library"
    mixing: Complex[Tensor, "subcarriers patterns states"]
    subcarrier_hz: Float[Tensor, " subcarriers"]


@dataclass(frozen=True, eq=False)
class Library:
    """The far fields of R named states on a grid over the whole sphere, with the antenna facing +x.

    Theta ascends from 0 to 180 degrees and phi from -180 to 180, both ends included. ``from_arrays`` checks
    its input; the plain constructor does not, and takes a ``gain_dbi`` or ``jones`` that requires gradients.

    Attributes:
        gain_dbi: the realised power gain.
        jones: each field's phase and polarisation, as a unit vector of its theta and phi components. Without
            it the library follows the paper's model, in which a state is a magnitude.
        polarisation: the unit vector e. A magnitude G stands for the field G e, and the users of a scene with
            one polarisation receive the component along e.
        assumptions: what its source left open, and what was taken instead.
        frequency_ghz: of the patterns, if their source states it.
        width_mhz: the band in which they hold, if its source showed that they change beyond it.
        band: the states away from that frequency. Without it, they hold on every subcarrier. It is not saved.
        slants_in_place: a slant turns its polarisation and leaves its pattern, as in model 2 of 3GPP TR 38.901,
            section 7.3.2. Only the sector element is defined so. Any other antenna rolls whole.

    Example:
        >>> import torch
        >>> import trihybrid_torch as th
        >>> gain_dbi = torch.tensor([0.0, 6.0]).reshape(2, 1, 1).expand(2, 2, 2)
        >>> library = th.Library.from_arrays(gain_dbi, [0, 180], [-180, 180], ["weak", "strong"])
        >>> library.index(), library.field(theta_rad=1.0, phi_rad=0.0).round(decimals=2).tolist()
        (1, [1.0, 2.0])
    """

    gain_dbi: Float[Tensor, "states thetas phis"]
    theta_deg: Float[Tensor, " thetas"]
    phi_deg: Float[Tensor, " phis"]
    names: tuple[str, ...]
    jones: Complex[Tensor, "states thetas phis 2"] | None = None
    polarisation: Polarisation = VERTICAL
    assumptions: tuple[str, ...] = ()
    frequency_ghz: float | None = None
    width_mhz: float | None = None
    band: Band | None = None
    slants_in_place: bool = False

    def __post_init__(self) -> None:
        convert_fields(self)

    @classmethod
    def from_arrays(
        cls,
        gain_dbi: ArrayLike,
        theta_deg: ArrayLike,
        phi_deg: ArrayLike,
        names: Sequence[str],
        field: ArrayLike | None = None,
    ) -> "Library":
        """Check and wrap arrays. A null may be -inf dBi.

        ``field`` is [states, thetas, phis, 2], and its norm must agree with ``gain_dbi``. The library then takes
        the polarisation that carries most power.
        """
        gain = np.asarray(gain_dbi)
        theta, phi = _axis("theta_deg", theta_deg, 0), _axis("phi_deg", phi_deg, -180)
        shape = [len(names), len(theta), len(phi)]
        require(
            list(gain.shape) == shape,
            f"gain_dbi has shape {list(gain.shape)}, but names, theta_deg and phi_deg call for {shape}",
        )
        require(len(names) > 0, "the library has no states")
        repeated = [name for name, count in Counter(names).items() if count > 1]
        require(not repeated, f"state names must differ, but these repeat: {repeated[:5]}")
        require(not np.isnan(gain).any(), "gain_dbi holds NaN")
        require(gain.max() <= MAX_DBI, f"gain_dbi reaches {gain.max():.4g}, which is no antenna gain in dBi")
        # States lie side by side in memory, because every look-up reads all of them.
        table = np.array(np.moveaxis(gain, 0, -1), np.float32 if gain.itemsize == 4 else float, order="C")
        floored = torch.from_numpy(table).clamp_min_(FLOOR_DBI).movedim(-1, 0)
        library = cls(floored, torch.from_numpy(theta), torch.from_numpy(phi), tuple(map(str, names)))
        return library if field is None else replace(library, jones=_jones(np.asarray(field), floored)).polarised()

    def __len__(self) -> int:
        return len(self.names)

    @converting
    def field(self, theta_rad: Angles, phi_rad: Angles) -> Float[Tensor, "*directions states"]:
        """Field gain of every state, bilinear in magnitude, in the precision of the angles."""
        return self._bilinear(theta_rad, phi_rad, lambda magnitude, *_: magnitude)[..., 0]

    @converting
    def vector(self, theta_rad: Angles, phi_rad: Angles) -> Complex[Tensor, "*directions states 2"]:
        """The theta and phi components of every state's field, each bilinear. The squared norm is the gain."""
        dtype = theta_rad.dtype.to_complex()
        if self.jones is None:
            return self.field(theta_rad, phi_rad)[..., None] * theta_rad.new_tensor(self.polarisation, dtype=dtype)
        jones = _beside(self.jones, theta_rad).movedim(0, 2)
        return self._bilinear(theta_rad, phi_rad, lambda magnitude, at, sign: sign * magnitude * jones[at].to(dtype))

    def peak_dbi(self) -> Float[Tensor, " states"]:
        return self.gain_dbi.amax((1, 2))

    def mean_gain(self) -> Float[Tensor, " states"]:
        """Linear power gain averaged over the sphere. That is the efficiency: 1 for a lossless antenna."""
        theta, phi = torch.deg2rad(self.theta_deg), torch.deg2rad(self.phi_deg)
        rings = torch.stack([torch.trapezoid(10 ** (state.double() / 10), phi) for state in self.gain_dbi])
        return -torch.trapezoid(rings, theta.cos()) / (4 * math.pi)

    @torch.no_grad()
    def polarised_power(self) -> Float[Tensor, "states named"]:
        """What each state sends into the half-space ahead in each ``NAMED`` polarisation. The first two add to all."""
        middles = (np.arange(36) + 0.5) / 36
        rings = grid_rad(np.rad2deg(np.arccos(2 * middles - 1)), 180 * middles - 90)  # cells of equal area
        named = torch.tensor(list(NAMED.values()), dtype=torch.complex128).mH
        return (
            torch.stack(
                [(self.vector(*ring) @ named).abs().square().mean(0) for ring in zip(*rings, strict=True)]
            ).mean(0)
            / 2
        )

    def polarised(self, polarisation: str | float = "auto") -> "Library":
        """Set e by name or as a slant in degrees. ``auto`` takes the named one that carries most power ahead."""
        if polarisation != "auto":
            return replace(self, polarisation=polarisation_of(polarisation))
        if self.jones is None:
            return self
        return replace(self, polarisation=list(NAMED.values())[int(self.polarised_power().sum(0).argmax())])

    def magnitudes(self) -> "Library":
        """The paper's model of this antenna: the same gains, without phase, all in one polarisation."""
        return replace(self, jones=None, band=self.band if self.jones is None else None)

    def normalised(self) -> "Library":
        """Scale each state to radiate 4 pi, which turns gain into directivity."""
        excess_db = 10 * self.mean_gain().log10().to(self.gain_dbi)
        band = self.band and replace(self.band, mixing=self.band.mixing / 10 ** (excess_db / 20))
        return replace(self, gain_dbi=self.gain_dbi - excess_db[:, None, None], band=band)

    def index(self, state: str | int | None = None) -> int:
        """Find a state by name or index. By default: ``010_010``, or else the most gain along +x."""
        if state is None and PAPER_FIXED_STATE not in self.names:
            return int(self.field(torch.tensor(math.pi / 2), torch.tensor(0.0)).argmax())
        state = PAPER_FIXED_STATE if state is None else state.item() if isinstance(state, Tensor) else state
        if isinstance(state, str) and state in self.names:
            return self.names.index(state)
        if re.fullmatch(r"0|[1-9][0-9]{0,17}", str(state)) and int(state) < len(self):  # 000010 is no index
            return int(state)
        known = ", ".join(map(repr, self.names[:6])) + (", ..." if len(self) > 6 else "")
        raise InputError(f"there is no state {state!r}; give an index below {len(self)} or a name: {known}")

    def subset(self, states: Sequence[str | int]) -> "Library":
        """The library of these states, by name or index, in this order. As in a list, -1 is the last."""
        asked = [states] if isinstance(states, str) else states.tolist() if hasattr(states, "tolist") else states
        chosen = [self.index(s + len(self) if not isinstance(s, str) and -len(self) <= s < 0 else s) for s in asked]
        gain_dbi, jones = (
            table if table is None else table.movedim(0, 2)[:, :, chosen].movedim(2, 0)
            for table in (self.gain_dbi, self.jones)
        )
        assert gain_dbi is not None
        band = self.band and replace(self.band, mixing=self.band.mixing[..., chosen])
        return replace(
            self, gain_dbi=gain_dbi, jones=jones, names=tuple(self.names[state] for state in chosen), band=band
        )

    def to(self, device: Placement = None, dtype: torch.dtype | None = None) -> "Library":
        """Move to a device or a precision, as a tensor does. Look-ups work from anywhere, but then copy the table."""
        like = placement(self.gain_dbi, device, dtype)
        casts = isinstance(device, torch.dtype | Tensor) or dtype is not None

        def moved(value: Tensor) -> Any:
            return placed(value, like) if casts else value.to(like.device)

        band = self.band and replace(
            self.band, patterns=self.band.patterns.to(device, dtype), mixing=moved(self.band.mixing)
        )
        return replace(self, **{key: moved(value) for key, value in self.tensors().items()}, band=band)

    def tensors(self) -> dict[str, Any]:
        """The attributes that hold its numbers."""
        return {key: value for key, value in vars(self).items() if isinstance(value, Tensor)}

    def save(self, path: str | Path) -> None:
        """Write an ``.npz`` file that ``load_library`` reads."""
        arrays = {key: value.numpy(force=True) for key, value in self.tensors().items()}
        if self.jones is not None:
            arrays["field"] = arrays.pop("jones") * 10 ** (arrays["gain_dbi"][..., None] / 20)
        if self.polarisation != (VERTICAL if self.jones is None else self.polarised().polarisation):
            arrays["polarisation"] = np.array(self.polarisation, complex)
        version = 2 if len(arrays) > 3 else 1
        stated = {
            key: value
            for key in ("names", "assumptions", "frequency_ghz", "width_mhz", "slants_in_place")
            if (value := getattr(self, key))
        }
        write_arrays(Path(path), arrays | {key: np.array(value) for key, value in stated.items()}, version=version)

    def _bilinear(self, theta_rad: Angles, phi_rad: Angles, sample: Callable[..., Tensor]) -> Tensor:
        """Interpolate ``sample(magnitudes, cell, sign)``. Past a pole, the unit vectors change their sign."""
        theta, phi = torch.broadcast_tensors(torch.rad2deg(theta_rad) % 360, torch.rad2deg(phi_rad))
        past_pole = theta > 180
        theta, phi = torch.where(past_pole, 360 - theta, theta), phi + 180 * past_pole
        row, down = _locate(self.theta_deg, theta)
        column, across = _locate(self.phi_deg, (phi + 180) % 360 - 180)
        table, sign = _beside(self.gain_dbi, theta).movedim(0, -1), 1 - 2 * past_pole[..., None, None]

        def corner(*at: Tensor) -> Tensor:
            return sample((table[at].to(theta.dtype) * (math.log(10) / 20)).exp()[..., None], at, sign)

        upper, lower = (_lerp(corner(i, column), corner(i, column + 1), across) for i in (row, row + 1))
        return _lerp(upper, lower, down)


def unit_vectors(field: Array) -> Array:
    """Scale fields [..., 2] to norm 1. A null has no direction, and gets that of theta."""
    norm = np.hypot(np.abs(field[..., :1]), np.abs(field[..., 1:]))
    return np.where(norm > 1e-30, field / np.maximum(norm, 1e-30), np.array(VERTICAL, norm.dtype))


def _jones(field: Array, gain_dbi: Tensor) -> Tensor:
    shape = [*gain_dbi.shape, 2]
    require(list(field.shape) == shape, f"field has shape {list(field.shape)}, but gain_dbi calls for {shape}")
    jones = torch.empty(*shape[1:3], shape[0], 2, dtype=gain_dbi.dtype.to_complex()).movedim(2, 0)
    for state, (vectors, level) in enumerate(zip(field, gain_dbi.numpy(), strict=True)):
        require(np.isfinite(vectors).all(), "field holds NaN or infinity")
        magnitude = 10 ** (level / 20)
        require(
            np.abs(np.linalg.norm(vectors, axis=-1) - magnitude).max() <= 0.01 * magnitude.max() + 1e-5,
            f"the norm of field disagrees with gain_dbi in state {state}; its square must be the linear gain",
        )
        jones[state] = torch.from_numpy(unit_vectors(vectors))
    return jones


def _axis(name: str, values: ArrayLike, first: float) -> np.ndarray:
    axis = np.array(values, float).squeeze()
    require(axis.ndim == 1 and len(axis) >= 2, f"{name} must be a vector of two or more angles")
    require(
        np.allclose(axis[[0, -1]], [first, 180], rtol=0, atol=1e-4),
        f"{name} must run from {first} to 180 degrees, both included, not from {axis[0]:g} to {axis[-1]:g}",
    )
    axis[[0, -1]] = first, 180
    require((axis[1:] > axis[:-1]).all(), f"{name} must be strictly ascending")
    return axis


def _beside(table: Tensor, angle: Tensor) -> Tensor:
    return table if table.device == angle.device else placed(table, angle)


def _locate(axis: Tensor, angle: Tensor) -> tuple[Tensor, Tensor]:
    """The grid cell of each angle, and how far into the cell it lies."""
    axis = axis.to(angle)
    cell = (torch.searchsorted(axis, angle.detach().contiguous(), right=True) - 1).clamp(0, len(axis) - 2)
    return cell, ((angle - axis[cell]) / (axis[cell + 1] - axis[cell]))[..., None, None]


def _lerp(start: Tensor, end: Tensor, share: Tensor) -> Tensor:
    return torch.lerp(start, end, share.to(start.dtype))
