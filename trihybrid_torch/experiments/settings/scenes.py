"""The settings of each kind of scene."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from trihybrid_torch.experiments.settings.group import Count, Decibels, Group, Index, Pair, Positive, Text


class SampledScene(Group):
    kind: Literal["sampled"]
    drops: Count
    users: Count
    paths: Count
    near_field: bool
    distance_m: Pair[Positive]
    sector_deg: Annotated[float, Field(ge=0, le=180)]
    station_height_m: float
    user_height_m: float
    scatterer_height_m: Pair[float]
    bounce_loss_db: Decibels
    xpr_db: Decibels | None


class StoredScene(Group):
    drops: Count | None
    users: Count | None


class CityScene(StoredScene):
    kind: Literal["city"]


class FileScene(StoredScene):
    kind: Literal["file"]
    path: Text


class ChannelsScene(StoredScene):
    kind: Literal["channels"]
    path: Text
    axes: str | list[str] | None


class OwnScene(StoredScene):
    """Its other keys are a ``_target_`` and its arguments."""

    model_config = ConfigDict(extra="allow")

    kind: Literal["own"]


class DeepMIMOScene(StoredScene):
    kind: Literal["deepmimo"]
    path: Text
    tx_set: Index | None
    tx: Index | None
    rx_set: Index | None
    azimuth_deg: float
    tilt_deg: float


SceneSettings = Annotated[
    SampledScene | CityScene | FileScene | ChannelsScene | DeepMIMOScene | OwnScene, Field(discriminator="kind")
]
