"""The source of drops that the settings name."""

from dataclasses import dataclass
from functools import cached_property

import torch

from trihybrid_torch.antennas.directions import angles_of, unit_vector
from trihybrid_torch.channel.array import AntennaArray, PlanarArray
from trihybrid_torch.channel.deepmimo import load_deepmimo
from trihybrid_torch.channel.draws import Stream
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.sampler import PathSampler
from trihybrid_torch.channel.scene import BUNDLED_CITY, Scene, load_scene
from trihybrid_torch.channel.state_channels import StateChannels, load_channels
from trihybrid_torch.channel.system import System
from trihybrid_torch.errors import require, setting, warn
from trihybrid_torch.experiments.inputs.own_scenes import OwnSampler, own_source
from trihybrid_torch.experiments.inputs.targets import located
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.experiments.settings.defaults import group_files
from trihybrid_torch.experiments.settings.scenes import ChannelsScene, DeepMIMOScene, FileScene, OwnScene, SampledScene

_SAMPLED_DROPS = 50
_COHERENT = 0.99
_PLAUSIBLE_SNR_DB = 80
_MAX_SNR_DB = 150
"""Beyond this, a path's power hides the noise below the last digit of a double."""


@dataclass(frozen=True)
class Drops:
    """A run's drops: their sizes, and a way to get any consecutive ones.

    ``directions`` is how many departure angles a path has: 1 in the far field, or one per antenna.
    """

    count: int
    users: int
    paths: int
    antennas: int
    directions: int
    array: AntennaArray
    source: PathSampler | OwnSampler | Scene
    user_array: PlanarArray
    system: System

    @property
    def rows(self) -> int:
        """Of the channel."""
        return self.system.subcarriers * self.users * self.system.receivers

    @property
    def streams(self) -> int:
        """Of all users, on one subcarrier."""
        return self.users * self.system.streams

    @property
    def has_angles(self) -> bool:
        return not isinstance(self.source, StateChannels)

    @property
    def reading(self) -> str:
        """To end an error about sizes: how an array of channels was read."""
        if not isinstance(self.source, StateChannels):
            return ""
        return f". The channel was read as {self.source.reading}; if its axes lie otherwise, set scene.axes"

    @cached_property
    def fits_array(self) -> bool:
        """Whether ``array`` says where the antennas are. A scene with gains per antenna must have its plane waves."""
        if isinstance(self.source, PathSampler) or (isinstance(self.source, Scene) and not self.source.antennas):
            return True
        if self.antennas != self.array.antennas or not self.has_angles:
            return False
        paths = (
            self.source.subset(slice(_SAMPLED_DROPS)).paths() if isinstance(self.source, Scene) else self.source.first
        )
        waves = self.array(*angles_of(unit_vector(paths.theta_rad, paths.phi_rad).mean(-2)))
        aligned = (paths.response * waves.conj()[..., None, :, :, None]).sum(-2).abs().square().sum()
        return bool(aligned >= _COHERENT * paths.response.abs().sum(-2).square().sum())

    def __call__(self, drops: range) -> Paths:
        if isinstance(self.source, Scene):
            return self.source.subset(slice(drops.start, drops.stop)).paths(self.array, self.user_array)
        return self.source(drops)

    def others(self, count: int, stream: Stream = Stream.VALIDATION) -> Paths:
        """Drops like these that the run is not scored on."""
        if not isinstance(self.source, Scene):
            return self.source(count, stream)
        spare = len(self.source) - self.count
        require(
            count <= spare,
            f"the states are chosen on subset.drops={count} drops that are not scored, but the scene has only {spare} "
            "to spare; lower scene.drops or subset.drops",
        )
        return self.source.subset(slice(len(self.source) - count, None)).paths(self.array, self.user_array)


def build_drops(settings: CommonSettings, exported: AntennaArray | None = None) -> Drops:
    """For the array of the settings, or for the antennas of an export."""
    scene, band, user_array = settings.scene, settings.band, PlanarArray(settings.user_array.shape)

    def array_at(carrier_ghz: float) -> AntennaArray:
        grid = PlanarArray(settings.array.shape, settings.array.spacing_wavelengths, carrier_ghz)
        return grid if exported is None else AntennaArray(exported.position_wavelengths, carrier_ghz)

    array = array_at(settings.array.frequency_ghz)
    source = _source(settings, array, user_array)
    if isinstance(source, Scene) and source.frequency_ghz and source.is_off(asked := array.frequency_ghz):
        warn(f"the scene's carrier of {source.frequency_ghz:g} GHz is used, not array.frequency_ghz={asked:g}")
        array = array_at(source.frequency_ghz)
    require(
        band.width_mhz < 2e3 * array.frequency_ghz, f"band.width_mhz={band.width_mhz:g} reaches below 0 Hz; give MHz"
    )
    if (pitch := min(PlanarArray((1, 1), settings.array.spacing_wavelengths).pitch_wavelengths)) < 0.1:
        warn(f"array.spacing_wavelengths={pitch:g} is very close; is it in metres?")
    if (band.subcarriers > 1) != (band.width_mhz > 0):
        warn("the channel is flat: a band needs both band.subcarriers and band.width_mhz")

    def system(receivers: int) -> System:
        with setting("user_array.shape"):
            return System(receivers, settings.streams, settings.power_limit, band.subcarriers, band.width_mhz)

    if isinstance(scene, SampledScene):
        sizes = scene.drops, scene.users, scene.paths, array.antennas, array.antennas if scene.near_field else 1
        return Drops(*sizes, array, source, user_array, system(user_array.antennas))

    assert not isinstance(source, PathSampler)
    with setting("user_array.shape"):
        first = source.first if isinstance(source, OwnSampler) else source.subset(slice(1)).paths(array, user_array)
        _, users, receivers, paths, antennas, _ = first.response.shape
        require(user_array.antennas in (1, receivers), f"the scene's users have {receivers} antennas")
    timeless = first.delay_s is None and band.subcarriers > 1 and band.width_mhz
    require(not timeless, "band.width_mhz needs the paths' delays, and the scene has no delay_s")
    count = scene.drops or (len(source) if isinstance(source, Scene) else group_files("scene")["paper"]["drops"])
    drops = Drops(
        count, users, paths, antennas, first.theta_rad.shape[-1], array, source, user_array, system(receivers)
    )
    if isinstance(source, StateChannels) and antennas != array.antennas == len(source.names):
        warn(f"array.shape has as many antennas as the channel has states, {array.antennas}{drops.reading}")
    if isinstance(source, Scene):
        enough = count <= len(source)
        require(
            enough, f"scene.drops={count}, but the scene has only {len(source)} drops of {users} users{drops.reading}"
        )
    return drops


def _source(settings: CommonSettings, array: AntennaArray, user_array: PlanarArray) -> PathSampler | OwnSampler | Scene:
    scene, seed = settings.scene, settings.seed
    source: OwnSampler | Scene
    if isinstance(scene, SampledScene):
        with setting("scene"):
            return PathSampler(array, **scene.model_dump(exclude={"kind", "drops"}), user_array=user_array, seed=seed)
    if isinstance(scene, OwnScene):
        with setting("scene"):
            source = own_source(
                located(scene.model_dump(), settings.given.get("scene")), scene, array, user_array, seed
            )
    elif isinstance(scene, DeepMIMOScene):
        source = load_deepmimo(**scene.model_dump(exclude={"kind", "drops", "users"}))
    elif isinstance(scene, ChannelsScene):
        source = load_channels(scene.path, scene.axes)
    else:
        source = load_scene(scene.path if isinstance(scene, FileScene) else BUNDLED_CITY)
    users = (source.first if isinstance(source, OwnSampler) else source).gain.shape[1]
    inherited = isinstance(scene, OwnScene) and "paths" in scene.model_dump() and scene.users == PathSampler().users
    if not scene.users or (inherited and (users > 1 or isinstance(source, OwnSampler))):
        return source
    if isinstance(source, OwnSampler):
        require(users == scene.users, f"scene.users={scene.users}, but the sampler gives {users}")
    elif users == 1 or users != scene.users:
        with setting("scene.users"):
            return source.grouped(scene.users, seed)
    return source


def check_snr(drops: Drops, power_dbm: float, noise_dbm: float, key: str = "power_dbm") -> None:
    source = drops.source
    gain = source.gain.abs().max() if isinstance(source, Scene) else torch.tensor(source.strongest_gain)
    snr_db = 20 * gain.log10() + power_dbm - noise_dbm
    finding = f"{key} and noise_dbm give the strongest path an SNR of {snr_db:.0f} dB"
    advice = (
        ". The scene's gains must be linear and include the path loss" if not isinstance(source, PathSampler) else ""
    )
    require(snr_db <= _MAX_SNR_DB, f"{finding}; the limit is {_MAX_SNR_DB} dB{advice}")
    if abs(snr_db) > _PLAUSIBLE_SNR_DB:
        warn(f"{finding}, which is implausible{advice}")
