"""Antenna slants and the array's tilt, and the rotation of directions and fields that they cause."""

import math
from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.antennas.directions import angles_of, tangents, unit_vector
from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.helpers.shapes import Angles


@dataclass(frozen=True)
class Mounting:
    """Each antenna is rolled about +x by its slant, and the array is then tilted down about +y.

    Attributes:
        slants_deg: right-handed. They repeat along the antennas: antenna n has ``slants_deg[n % len(slants_deg)]``.
        tilt_deg: positive is downwards.
        rolls_patterns: if not, a slant turns only the polarisation; see ``Library.slants_in_place``.
    """

    slants_deg: tuple[float, ...] = (0.0,)
    tilt_deg: float = 0.0
    rolls_patterns: bool = True

    @property
    def is_slanted(self) -> bool:
        return any(self.slants_deg)

    @property
    def is_upright(self) -> bool:
        return not (self.is_slanted or self.tilt_deg)

    @property
    def distinct_slants(self) -> list[float]:
        return list(dict.fromkeys(self.slants_deg))

    def each_slant(self, antennas: int) -> list[float]:
        return [self.slants_deg[antenna % len(self.slants_deg)] for antenna in range(antennas)]

    def suiting(self, patterns: Library | SphericalHarmonics) -> "Mounting":
        in_place = isinstance(patterns, Library) and patterns.slants_in_place
        return replace(self, rolls_patterns=False) if in_place else self

    def tilted(self, vectors: Float[Tensor, "... 3"]) -> Float[Tensor, "... 3"]:
        """From the array's frame to the scene's."""
        return vectors @ _rotation(self.tilt_deg, 0, vectors).T if self.tilt_deg else vectors

    def seen(
        self, slant_deg: float, theta_rad: Angles, phi_rad: Angles
    ) -> tuple[Angles, Angles, Float[Tensor, "*directions 2 2"]]:
        """Directions as an antenna of this slant sees them, and the matrix from its field there to the scene's."""
        rotation = _rotation(self.tilt_deg, slant_deg if self.rolls_patterns else 0, theta_rad)
        theta, phi = angles_of(unit_vector(theta_rad, phi_rad) @ rotation)
        turn = tangents(theta_rad, phi_rad) @ rotation @ tangents(theta, phi).mT
        return theta, phi, turn if self.rolls_patterns else turn @ _rotation(0, slant_deg, turn)[1:, 1:]


UPRIGHT = Mounting()


def _rotation(tilt_deg: float, slant_deg: float, like: Tensor) -> Float[Tensor, "3 3"]:
    tilt, slant = math.radians(tilt_deg), math.radians(slant_deg)
    about_y = [[math.cos(tilt), 0, math.sin(tilt)], [0, 1, 0], [-math.sin(tilt), 0, math.cos(tilt)]]
    about_x = [[1, 0, 0], [0, math.cos(slant), -math.sin(slant)], [0, math.sin(slant), math.cos(slant)]]
    return torch.matmul(like.new_tensor(about_y), like.new_tensor(about_x))
