"""The channels of textbooks and of most papers, as paths, so that patterns, positions and coupling act on them."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from trihybrid_torch.antennas.directions import angles_of, unit_vector
from trihybrid_torch.channel.array import AntennaArray, PlanarArray
from trihybrid_torch.channel.draws import Stream, uniform
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.scenes.scene import Scene
from trihybrid_torch.channel.scenes.source import Source
from trihybrid_torch.helpers.errors import require, require_count

Draw = Callable[..., Float[Tensor, "drops users ..."]]
"""Gives new uniform numbers at each call, in the shape of its arguments for each user."""


class Rays(NamedTuple):
    """Angles are theta and phi. Delays are in units of the delay spread."""

    gain: Complex[Tensor, "drops users paths"]
    departure_rad: Float[Tensor, "drops users paths 2"]
    arrival_rad: Float[Tensor, "drops users paths 2"]
    delay: Float[Tensor, "drops users paths"]


@dataclass(eq=False)
class Textbook(Source):
    """Each user's path powers add up to 1 on average. All paths have the polarisation of the users' antennas.

    Attributes:
        delay_spread_ns: the mean of the exponential delays. It matters over a band only.
    """

    array: AntennaArray = field(default_factory=PlanarArray)
    users: int = 2
    delay_spread_ns: float = 30.0
    user_array: PlanarArray | None = None
    seed: int = 0

    has_path_loss = states_carrier = False

    def __post_init__(self) -> None:
        require_count("users", self.users)
        require(0 <= self.delay_spread_ns <= 1e6, f"delay_spread_ns must be from 0 to 1e6, not {self.delay_spread_ns}")

    @abstractmethod
    def drawn(self, draw: Draw) -> Rays: ...

    def paths_of(self, drops: range, stream: Stream = Stream.TEST) -> Paths:
        parts = iter(range(100))
        rays = self.drawn(lambda *shape: uniform(self.seed, stream, drops, self.users, *shape, part=next(parts)))
        theta, phi = rays.departure_rad.unbind(-1)
        scene = Scene(rays.gain, theta, phi, 1e-9 * self.delay_spread_ns * rays.delay, rays.arrival_rad)
        return scene.paths(self.array, self.user_array)

    def varied(self, users: int, paths: int, shape: Sequence[int]) -> Self:
        array = self.array.resized(shape)
        return replace(self, array=array, users=min(users, array.antennas))


@dataclass(eq=False)
class Rayleigh(Textbook):
    """Paths of complex Gaussian gains, uniform over the sphere.

    Isotropic antennas half a wavelength apart in a line are then independent, but those on a grid are correlated.
    """

    paths: int = 100

    def paths_of(self, drops: range, stream: Stream = Stream.TEST) -> Paths:
        """Movement takes Clarke's model, in the plane, and so J0. Arrivals over the sphere would give sin(x) / x."""
        return replace(super().paths_of(drops, stream), arrival_rad=None)

    def drawn(self, draw: Draw) -> Rays:
        require_count("paths", self.paths)
        departure, arrival = _on_sphere(draw(self.paths, 2)), _on_sphere(draw(self.paths, 2))
        return Rays(_gaussian(draw(self.paths, 2)), departure, arrival, -torch.log1p(-draw(self.paths)))


@dataclass(eq=False)
class Rician(Rayleigh):
    """``Rayleigh``, and a line of sight with K times its power: at the horizon, within ``sector_deg`` of +x."""

    k_factor_db: float = 10.0
    sector_deg: float = 60.0

    def drawn(self, draw: Draw) -> Rays:
        require(abs(self.k_factor_db) <= 300, f"k_factor_db must be within 300 dB, not {self.k_factor_db}")
        scattered, k = super().drawn(draw), 10 ** (self.k_factor_db / 10)
        gain = math.sqrt(k) * torch.exp(2j * math.pi * draw(1))
        direct = Rays(gain, _in_sector(draw(1, 2), self.sector_deg, 0), _in_sector(draw(1, 2), 180, 0), 0 * gain.real)
        both = Rays(*(torch.cat(parts, 2) for parts in zip(direct, scattered, strict=True)))
        return both._replace(gain=both.gain / math.sqrt(1 + k))


@dataclass(eq=False)
class Clustered(Textbook):
    """Clusters of equal mean power, each with Gaussian rays at Laplacian angles about its centre.

    The model follows El Ayach et al., doi:10.1109/TWC.2014.011714.130846.

    Attributes:
        spread_deg: the standard deviation of a ray's theta and of its phi.
        sector_deg, elevation_deg: how far a centre lies at most from +x, and from the horizon.
    """

    clusters: int = 8
    rays: int = 10
    spread_deg: float = 7.5
    sector_deg: float = 60.0
    elevation_deg: float = 10.0

    def drawn(self, draw: Draw) -> Rays:
        require_count("clusters", self.clusters)
        require_count("rays", self.rays)
        require(0 <= self.spread_deg <= 180, f"spread_deg must be from 0 to 180, not {self.spread_deg}")

        def around(centres: Tensor) -> Tensor:
            side = 2 * draw(self.clusters, self.rays, 2) - 1
            offset = -math.radians(self.spread_deg) / math.sqrt(2) * side.sign() * torch.log1p(-side.abs())
            theta, phi = (centres[..., None, :] + offset).flatten(2, 3).remainder(2 * math.pi).unbind(-1)
            return torch.stack(angles_of(unit_vector(theta, phi)), -1)

        departure = around(_in_sector(draw(self.clusters, 2), self.sector_deg, self.elevation_deg))
        arrival = around(_on_sphere(draw(self.clusters, 2)))
        delay = -torch.log1p(-draw(self.clusters)).repeat_interleave(self.rays, -1)
        return Rays(_gaussian(draw(self.clusters * self.rays, 2)), departure, arrival, delay)


@dataclass(eq=False)
class Independent(Source):
    """The channel that papers call i.i.d. Rayleigh: independent complex Gaussian entries of unit power.

    No waves give it on a grid. It is one path along +x with a gain for each antenna, so a pattern only scales it.
    """

    array: AntennaArray = field(default_factory=PlanarArray)
    users: int = 2
    user_array: PlanarArray | None = None
    seed: int = 0

    has_path_loss = states_carrier = has_real_paths = False

    def __post_init__(self) -> None:
        require_count("users", self.users)

    @property
    def fits_array(self) -> bool:
        return False

    def paths_of(self, drops: range, stream: Stream = Stream.TEST) -> Paths:
        receivers = self.user_array.antennas if self.user_array else 1
        gain = _gaussian(uniform(self.seed, stream, drops, self.users, receivers, 1, self.array.antennas, 1, 2))
        phi = gain.real.new_zeros(len(drops), self.users, 1)
        return Scene(gain, phi + math.pi / 2, phi).paths(self.array)

    def varied(self, users: int, paths: int, shape: Sequence[int]) -> Self:
        array = self.array.resized(shape)
        return replace(self, array=array, users=min(users, array.antennas))


def _gaussian(draws: Tensor) -> Tensor:
    """Each with the mean power of 1 over their number."""
    return torch.polar((-torch.log1p(-draws[..., 0]) / draws.shape[-2]).sqrt(), 2 * math.pi * draws[..., 1])


def _on_sphere(draws: Tensor) -> Tensor:
    rise, turn = (2 * draws - 1).unbind(-1)
    return torch.stack([rise.acos(), math.pi * turn], -1)


def _in_sector(draws: Tensor, sector_deg: float, elevation_deg: float) -> Tensor:
    require(0 <= sector_deg <= 180, f"sector_deg must be from 0 to 180, not {sector_deg}")
    require(0 <= elevation_deg <= 90, f"elevation_deg must be from 0 to 90, not {elevation_deg}")
    return (draws.new_tensor([90, 0]) + (2 * draws - 1) * draws.new_tensor([elevation_deg, sector_deg])).deg2rad()
