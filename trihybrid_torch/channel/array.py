"""The base station's antenna array."""

import math
import operator
from collections.abc import Sequence
from copy import deepcopy
from typing import Self

import numpy as np
import torch
from jaxtyping import Complex, Float
from torch import Tensor, nn

from trihybrid_torch.antennas.directions import unit_vector
from trihybrid_torch.antennas.mounting import Mounting
from trihybrid_torch.helpers.coerce import as_tensor, converting
from trihybrid_torch.helpers.errors import require, warn
from trihybrid_torch.helpers.shapes import Angles

LIGHT_M_PER_S = 299_792_458.0
_MOST_GHZ = 690
"""Above the terahertz bands in use, and below the lowest cellular band in MHz."""


class AntennaArray(nn.Module):
    r"""Antennas at any positions, each with a slant. Paths refer to the origin.

    Args:
        position_wavelengths: x, y and z of each antenna, before any tilt.
        frequency_ghz: the carrier.
        slant_deg: a right-handed roll about +x: one number, or one for each antenna.
        tilt_deg: the mechanical down-tilt of the whole array.

    Returns:
        For angles [...] in radians, the response :math:`\exp(j 2 \pi\, r_n \cdot u)` [..., antennas], with the
        positions :math:`r_n` in wavelengths and the direction :math:`u`.

    Example:
        >>> import trihybrid_torch as th
        >>> pair = th.AntennaArray([[0, 0, 0], [0, 0, 0]], slant_deg=[45, -45], tilt_deg=6)
        >>> pair(theta_rad=[1.0, 2.0, 3.0], phi_rad=0.0).shape
        torch.Size([3, 2])
    """

    _positions: Tensor

    @converting
    def __init__(
        self,
        position_wavelengths: Float[Tensor, "antennas 3"],
        frequency_ghz: float = 30.0,
        slant_deg: float | Sequence[float] = 0.0,
        tilt_deg: float = 0.0,
    ) -> None:
        super().__init__()
        shaped = position_wavelengths.ndim == 2 and position_wavelengths.shape[1] == 3 and len(position_wavelengths)
        require(shaped and position_wavelengths.isfinite().all(), "position_wavelengths must be finite [antennas, 3]")
        require(0 < frequency_ghz < math.inf, "frequency_ghz must be positive")
        if frequency_ghz > _MOST_GHZ:
            warn(f"frequency_ghz={frequency_ghz:g} is {frequency_ghz / 1e3:g} THz: is it in MHz or Hz? Give GHz")
        slants = as_tensor("slant_deg", slant_deg, Float).reshape(-1)
        require(len(slants) in (1, len(position_wavelengths)), "slant_deg must be one number, or one for each antenna")
        require(slants.isfinite().all(), "slants must be finite")
        require(abs(tilt_deg) <= 90, f"tilt_deg must be from -90 to 90, not {tilt_deg}")
        self.register_buffer("_positions", position_wavelengths, persistent=False)
        self.antennas, self.frequency_ghz = len(position_wavelengths), frequency_ghz
        self.mounting = Mounting(tuple(slants.tolist()), float(tilt_deg))

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / (self.frequency_ghz * 1e9)

    @property
    def position_wavelengths(self) -> Float[Tensor, "antennas 3"]:
        """In the array's own frame, before any tilt."""
        return self._positions

    def positions_m(self, like: Tensor) -> Float[Tensor, "antennas 3"]:
        """Where the antennas are in the scene, in the precision and on the device of ``like``."""
        return self.mounting.tilted(self.position_wavelengths.to(like)) * self.wavelength_m

    def nearer_m(self, theta_rad: Angles, phi_rad: Angles) -> Float[Tensor, "*directions antennas"]:
        """How much shorter a plane wave's way is from each antenna than from the origin."""
        return unit_vector(theta_rad, phi_rad) @ self.positions_m(theta_rad).T

    @converting
    def forward(self, theta_rad: Angles, phi_rad: Angles) -> Complex[Tensor, "*directions antennas"]:
        """The far-field response exp(j 2 pi position . direction / lambda), of unit modulus."""
        phase = 2 * math.pi / self.wavelength_m * self.nearer_m(theta_rad, phi_rad)
        return torch.complex(phase.cos(), phase.sin())

    def at_carrier(self, frequency_ghz: float) -> Self:
        """The same positions in wavelengths."""
        moved = deepcopy(self)
        moved.frequency_ghz = frequency_ghz
        return moved

    def resized(self, shape: Sequence[int]) -> "AntennaArray":
        """For training on many sizes: an array of this kind with about this shape. Listed positions have one size."""
        return self

    def dft_phases(self) -> Float[Tensor, "antennas beams"]:
        """Orthogonal beams of constant modulus, which pilots cycle through."""
        return _dft_phases((self.antennas, 1))

    def numbers(self) -> Float[Tensor, "antennas columns"]:
        """The positions and any slants and tilt, on the CPU, by which a stored run knows it."""
        positions = self.position_wavelengths.to("cpu", torch.float64)
        if self.mounting.is_upright:
            return positions
        turns = [(slant, self.mounting.tilt_deg) for slant in self.mounting.each_slant(self.antennas)]
        return torch.cat([positions, positions.new_tensor(turns)], 1)

    def misfit(self, extent_wavelengths: Sequence[float]) -> str | None:
        """What to say if elements so wide and so high when upright run through those at other positions."""
        width, height = self._slanted(extent_wavelengths)
        positions = self.numbers()[:, :3].unique(dim=0)
        places = positions / positions.new_tensor([max(width, height), width, height]).clamp_min(1e-9)
        if (torch.pdist(places, math.inf) > 1 - 1e-9).all():
            return None
        return f"the elements span {width:.2f} by {height:.2f} wavelengths, so they run through each other"

    def _slanted(self, extent_wavelengths: Sequence[float]) -> list[float]:
        """The width and the height of a box that holds an element at each of the slants."""
        slants = np.deg2rad(self.mounting.distinct_slants)
        cos, sin = np.abs(np.cos(slants)), np.abs(np.sin(slants))
        width, height = extent_wavelengths
        return [float(max(cos * width + sin * height)), float(max(sin * width + cos * height))]


class PlanarArray(AntennaArray):
    """A uniform planar array in the YOZ plane, facing +x, with its first antenna at the origin.

    Antenna n = i * vertical + j is the i-th along +y and the j-th along +z. With several slants, that is
    the order of the positions, and each one's antennas follow each other.

    Args:
        shape: positions horizontally and vertically.
        spacing_wavelengths: the distance between neighbours: one number, or horizontal and vertical.
        frequency_ghz: the carrier.
        slants_deg: each position holds one antenna for each of these, such as ``(45, -45)``.
        tilt_deg: the mechanical down-tilt of the whole array.

    Example:
        >>> import trihybrid_torch as th
        >>> th.PlanarArray((4, 4), spacing_wavelengths=0.6, slants_deg=(45, -45), tilt_deg=6).antennas
        32

    References:
        Zheng et al., arXiv:2505.02254, equation (6).
    """

    def __init__(
        self,
        shape: Sequence[int] = (3, 3),
        spacing_wavelengths: float | Sequence[float] = 0.5,
        frequency_ghz: float = 30.0,
        slants_deg: Sequence[float] = (0.0,),
        tilt_deg: float = 0.0,
    ) -> None:
        require(np.ndim(slants_deg) == 1 and len(slants_deg), "slants_deg must be a list, such as [45, -45]")
        first = torch.zeros(len(slants_deg), 3, dtype=torch.float64)  # the others are listed only when they are needed
        super().__init__(first, frequency_ghz, slants_deg, tilt_deg)
        require(len(shape) == 2 and min(shape) >= 1, f"shape must be two positive counts, not {list(shape)}")
        pitch = torch.as_tensor(spacing_wavelengths, dtype=torch.float64)
        require(pitch.shape in ((), (2,)), "spacing_wavelengths must be one number, or horizontal and vertical")
        require(((pitch > 0) & pitch.isfinite()).all(), "spacing_wavelengths must be positive")
        self.shape, self.spacing_wavelengths = tuple(map(operator.index, shape)), spacing_wavelengths
        self.slants_deg, self.tilt_deg = self.mounting.slants_deg, self.mounting.tilt_deg
        self.antennas = math.prod(self.shape) * len(slants_deg)

    @property
    def pitch_wavelengths(self) -> list[float]:
        """Horizontal and vertical."""
        return torch.as_tensor(self.spacing_wavelengths, dtype=torch.float64).expand(2).tolist()

    @property
    def position_wavelengths(self) -> Float[Tensor, "antennas 3"]:
        grid = torch.cartesian_prod(*(torch.arange(count, dtype=torch.float64) for count in (1, *self.shape)))
        grid = grid * grid.new_tensor([0, *self.pitch_wavelengths])
        return grid.repeat_interleave(len(self.slants_deg), 0).to(self._positions)

    def resized(self, shape: Sequence[int]) -> "PlanarArray":
        return PlanarArray(shape, self.spacing_wavelengths, self.frequency_ghz, self.slants_deg, self.tilt_deg)

    def dft_phases(self) -> Float[Tensor, "antennas beams"]:
        return _dft_phases((*self.shape, len(self.slants_deg)))

    def misfit(self, extent_wavelengths: Sequence[float]) -> str | None:
        width, height = self._slanted(extent_wavelengths)
        axes = list(zip(self.shape, self.pitch_wavelengths, (width, height), strict=True))
        least = [
            pitch if count == 1 or size < pitch + 1e-9 else math.floor(100 * size + 1) / 100
            for count, pitch, size in axes
        ]
        if least == self.pitch_wavelengths:
            return None
        return (
            f"the elements span {width:.2f} by {height:.2f} wavelengths, so they run through each other. The least "
            f"pitch that fits is 'array.spacing_wavelengths=[{least[0]:g},{least[1]:g}]'"
        )


def _dft_phases(shape: Sequence[int]) -> Tensor:
    place = torch.cartesian_prod(*(torch.arange(count, dtype=torch.float64) for count in shape))
    return 2 * math.pi * (place / place.new_tensor(shape)) @ place.T
