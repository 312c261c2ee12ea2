"""Random drops of users and scatterers."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor, nn

from trihybrid_torch.antennas.directions import angles_of
from trihybrid_torch.channel.array import LIGHT_M_PER_S, AntennaArray, PlanarArray
from trihybrid_torch.channel.draws import Stream, uniform
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.scenes.source import Sizes, Source
from trihybrid_torch.helpers.errors import require


class PathSampler(nn.Module, Source):
    r"""Random drops of the paper's kind: users and scatterers uniform by area in a sector around +x.

    Path 1 is the line of sight and each other path bounces once. A path of length r has amplitude
    :math:`\lambda / (4 \pi r \sqrt{L})` and a uniform phase. A drop depends only on the seed and its index.

    Args:
        array: the base station's array.
        users: K.
        paths: L, per user.
        near_field: use each antenna's own distance and angles, instead of plane waves.
        distance_m: least and greatest ground distance of users and scatterers.
        sector_deg: their greatest azimuth on either side of +x.
        station_height_m: height of the first antenna.
        user_height_m: height of every user.
        scatterer_height_m: least and greatest height of scatterers.
        bounce_loss_db: extra loss of a bounced path.
        xpr_db: gives both polarisations, to users with vertical antennas. A bounce then lets a phi field through
            as well, this much weaker than a theta field and at a uniform phase. None gives one polarisation.
        user_array: each user's isotropic antennas. It stands upright and faces a random azimuth.
        seed: picks the sequence of drops.

    Returns:
        For a count or a ``range`` of drops, their ``Paths`` [drops, users, paths, antennas], with the path loss.

    Example:
        >>> import trihybrid_torch as th
        >>> sampler = th.PathSampler(th.PlanarArray((4, 4)), users=3)
        >>> sampler(10).gain.shape, sampler(10)[7].gain.allclose(sampler(range(7, 8))[0].gain, atol=0)
        (torch.Size([10, 3, 3, 16]), True)
    """

    def __init__(
        self,
        array: AntennaArray | None = None,
        *,
        users: int = 2,
        paths: int = 3,
        near_field: bool = False,
        distance_m: Sequence[float] = (10.0, 200.0),
        sector_deg: float = 60.0,
        station_height_m: float = 10.0,
        user_height_m: float = 1.5,
        scatterer_height_m: Sequence[float] = (0.0, 20.0),
        bounce_loss_db: float = 6.0,
        xpr_db: float | None = None,
        user_array: PlanarArray | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        require(users >= 1, f"users must be at least 1, not {users}")
        require(paths >= 1, f"paths must be at least 1, not {paths}")
        require(
            len(distance_m) == 2 and 0 < distance_m[0] <= distance_m[1] <= 1e9,
            "distance_m must be [least, greatest], both positive",
        )
        require(max(abs(bounce_loss_db), abs(xpr_db or 0)) <= 300, "bounce_loss_db and xpr_db must be within 300 dB")
        require(
            len(scatterer_height_m) == 2 and scatterer_height_m[0] <= scatterer_height_m[1],
            "scatterer_height_m must be [least, greatest]",
        )
        require(0 <= sector_deg <= 180, f"sector_deg must be from 0 to 180, not {sector_deg}")
        self.array = array or PlanarArray()
        self.users, self.paths, self.antennas = users, paths, self.array.antennas
        self.near_field, self.distance_m, self.sector_deg = near_field, distance_m, sector_deg
        self.station_height_m, self.user_height_m = station_height_m, user_height_m
        self.scatterer_height_m, self.bounce_loss_db, self.seed = scatterer_height_m, bounce_loss_db, seed
        self.xpr_db, self.user_array = xpr_db, user_array
        self.register_buffer("_like", torch.empty(0, dtype=torch.float64), persistent=False)

    @property
    def strongest_gain(self) -> float:
        """About the largest amplitude that a path can have."""
        return self.array.wavelength_m / (4 * math.pi * self.distance_m[0] * math.sqrt(self.paths))

    def forward(self, drops: int | range, stream: Stream = Stream.TEST) -> Paths:
        """Draw the first ``drops`` drops, or a range of consecutive ones. They come in double precision on the CPU, or
        as ``to`` has set, and are the same drops everywhere."""
        paths = self.paths_of(drops if isinstance(drops, range) else range(drops), stream)
        like = self.get_buffer("_like")
        return paths.to(like.device, like.dtype)

    def paths_of(self, drops: range, stream: Stream = Stream.TEST) -> Paths:
        require(drops.step == 1 and drops.start >= 0, f"drops must be consecutive and from 0 up, not {drops}")
        draws = uniform(self.seed, stream, drops, self.users, self.paths, 4)
        targets = self._first_targets(draws[..., :3])
        onward_m = (targets - targets[..., :1, :]).norm(dim=-1, keepdim=True)
        loss = torch.full((self.paths, 1), 10 ** (-self.bounce_loss_db / 20), dtype=draws.dtype)
        loss[0] = 1

        origin_m = targets.norm(dim=-1, keepdim=True)
        rays = targets[..., None, :] - (self.array.positions_m(draws) if self.near_field else 0)
        first_m = rays.norm(dim=-1)
        wavelength_m = self.array.wavelength_m
        amplitude = loss * wavelength_m / (4 * math.pi * (first_m + onward_m) * math.sqrt(self.paths))
        gain = torch.polar(amplitude, 2 * math.pi * (draws[..., 3:] - (first_m - origin_m) / wavelength_m))
        theta, phi = angles_of(rays)
        delay_s = (first_m + onward_m) / LIGHT_M_PER_S
        if self.xpr_db is not None:
            turns = uniform(self.seed, stream, drops, self.users, self.paths, 1, part=1)
            across = 10 ** (-self.xpr_db / 20) * torch.exp(2j * math.pi * turns)
            across[..., 0, :] = 0
            gain = torch.stack([gain, gain * across], -1)[:, :, None]
        if self.near_field:
            paths = Paths(gain, theta, phi, delay_s, mounting=self.array.mounting)
        else:
            gain = gain[..., 0] if self.xpr_db is None else gain
            paths = Paths.far_field(gain, theta[..., 0], phi[..., 0], self.array, delay_s[..., 0])
        arrival_rad = self._arrivals(targets, stream, drops)
        paths = replace(paths, arrival_rad=arrival_rad)
        if self.user_array is None or self.user_array.antennas == 1:
            return paths
        return paths.received_by(self.user_array, arrival_rad)

    def sizes(self) -> Sizes:
        receivers = self.user_array.antennas if self.user_array else 1
        return Sizes(self.users, receivers, self.paths, self.antennas, self.antennas if self.near_field else 1, True)

    def varied(self, users: int, paths: int, shape: Sequence[int]) -> "PathSampler":
        other = deepcopy(self)
        other.array = self.array.resized(shape)
        other.users, other.paths, other.antennas = min(users, other.array.antennas), paths, other.array.antennas
        return other

    def _arrivals(self, targets: Tensor, stream: Stream, drops: range) -> Float[Tensor, "drops users paths 2"]:
        """Where each user sees the base station (path 1) and its scatterers."""
        sources = torch.cat([0 * targets[..., :1, :], targets[..., 1:, :]], -2)
        theta, phi = angles_of(sources - targets[..., :1, :])
        facing = 2 * math.pi * (uniform(self.seed, stream, drops, self.users, 1, part=2) - 0.5)
        return torch.stack([theta, phi - facing], -1)

    def _first_targets(self, draws: Tensor) -> Float[Tensor, "drops users paths 3"]:
        """The user (path 1) or the scatterer that each path heads for, seen from the first antenna."""
        area, turn, rise = draws.unbind(-1)
        (near, far), (low, high) = self.distance_m, self.scatterer_height_m
        radius = (near**2 + area * (far**2 - near**2)).sqrt()
        azimuth = (2 * turn - 1) * math.radians(self.sector_deg)
        height = low + rise * (high - low)
        height[..., 0] = self.user_height_m
        return torch.stack([radius * azimuth.cos(), radius * azimuth.sin(), height - self.station_height_m], -1)
