"""The settings that evaluating and training share."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from trihybrid_torch.errors import require
from trihybrid_torch.experiments.settings.group import Count, Decibels, Group, OneOrMore, Pair, Positive, Text
from trihybrid_torch.experiments.settings.libraries import LibrarySettings
from trihybrid_torch.experiments.settings.scenes import SceneSettings


def _pitch(value: Any) -> Any:
    each = value if isinstance(value, list) and len(value) == 2 else [value]
    require(
        all(type(one) in (int, float) and 0 < one <= 1e9 for one in each),
        f"array.spacing_wavelengths: give one number greater than 0, or [horizontal,vertical] (got {value!r})",
    )
    return value


class ArraySettings(Group):
    shape: Pair[Count]
    spacing_wavelengths: Annotated[float | list[float], BeforeValidator(_pitch)]
    frequency_ghz: Positive
    coupling: Literal["auto", "none", "patterns", "ports", "physical"]


class UserArraySettings(Group):
    shape: Pair[Annotated[int, Field(ge=1, le=64)]]


class BandSettings(Group):
    subcarriers: Annotated[int, Field(ge=1, le=10**5)]
    width_mhz: Annotated[float, Field(ge=0, le=1e6)]


class SolverSettings(Group):
    iterations: Annotated[int, Field(ge=0, le=10**6)]
    tolerance: Annotated[float, Field(ge=0)]
    harmonics: Annotated[int, Field(ge=4, le=1024)]
    eta: float

    @model_validator(mode="after")
    def _check(self) -> Self:
        square = math.isqrt(self.harmonics) ** 2 == self.harmonics
        require(square, f"solver.harmonics must be a square such as 9, 16 or 25, not {self.harmonics}")
        inside = 0 < self.eta < math.sqrt(4 * math.pi)
        require(inside, f"solver.eta must lie between 0 and sqrt(4 pi) = 3.5449, not {self.eta}")
        return self


class PilotSettings(Group):
    slots: Annotated[int, Field(ge=1, le=4096)] | None
    power_dbm: Decibels | None
    site_drops: Annotated[int, Field(ge=1, le=10**4)]
    options: dict[str, Any]


class CommonSettings(Group):
    """What evaluating and training share."""

    scene: SceneSettings
    library: LibrarySettings
    array: ArraySettings
    user_array: UserArraySettings
    streams: Count
    power_limit: Literal["total", "per_antenna"]
    band: BandSettings
    solver: SolverSettings
    noise_dbm: OneOrMore[Decibels]
    weights: OneOrMore[Positive]
    objective: Literal["sum_rate", "max_min", "proportional_fair"]
    rf_chains: Count
    phase_bits: Annotated[int, Field(ge=1, le=32)] | None
    network: dict[str, Any]
    pilots: PilotSettings
    seed: Annotated[int, Field(ge=0, lt=2**32)]
    output_dir: Text
    _given: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def given(self) -> dict[str, Any]:
        """Python objects that stand in for a ``_target_``, under its group's key, such as ``method.mine``."""
        return self._given

    def check_sizes(self, users: int, antennas: int) -> None:
        count = self.network.get("rf_chains", self.rf_chains) or antennas
        chains = f"rf_chains={count}"
        served = f"{users} users" + f" of {self.streams} streams" * (self.streams > 1)
        require(users * self.streams <= count, f"there are {served} but {chains}; each stream needs an RF chain")
        require(
            count <= antennas,
            f"{chains} is more than the {antennas} antennas; lower rf_chains or enlarge array.shape",
        )
        self.check_users(users)

    def check_users(self, users: int) -> None:
        for key, values in (("weights", self.weights), ("noise_dbm", self.noise_dbm)):
            require(
                len(values) in (1, users),
                f"{key} has {len(values)} values, but there are {users} users; give one, or one per user",
            )
