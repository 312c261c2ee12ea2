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
from trihybrid_torch.channel.system import System
from trihybrid_torch.errors import require, setting, warn
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.experiments.settings.scenes import CityScene, DeepMIMOScene, FileScene, SampledScene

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
    source: PathSampler | Scene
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

    @cached_property
    def fits_array(self) -> bool:
        """Whether ``array`` says where the antennas are. A scene with gains per antenna must have its plane waves."""
        if not (isinstance(self.source, Scene) and self.source.antennas):
            return True
        if self.antennas != self.array.antennas:
            return False
        paths = self.source.subset(slice(_SAMPLED_DROPS)).paths()
        waves = self.array(*angles_of(unit_vector(paths.theta_rad, paths.phi_rad).mean(-2)))
        aligned = (paths.response * waves.conj()[..., None, :, :, None]).sum(-2).abs().square().sum()
        return bool(aligned >= _COHERENT * paths.response.abs().sum(-2).square().sum())

    def __call__(self, drops: range) -> Paths:
        if isinstance(self.source, Scene):
            return self.source.subset(slice(drops.start, drops.stop)).paths(self.array, self.user_array)
        return self.source(drops)

    def others(self, count: int) -> Paths:
        """Drops like these that the run is not scored on."""
        if not isinstance(self.source, Scene):
            return self.source(count, Stream.VALIDATION)
        spare = len(self.source) - self.count
        require(
            count <= spare,
            f"the states are chosen on subset.drops={count} drops that are not scored, but the scene has only {spare} "
            "to spare; lower scene.drops or subset.drops",
        )
        return self.source.subset(slice(len(self.source) - count, None)).paths(self.array, self.user_array)


def build_drops(settings: CommonSettings, exported: AntennaArray | None = None) -> Drops:
    """For the array of the settings, or for the antennas of an export."""
    scene, carrier_ghz = settings.scene, settings.array.frequency_ghz
    stored = None if isinstance(scene, SampledScene) else _stored(scene, settings.seed)
    if stored is not None and stored.frequency_ghz and stored.is_off(carrier_ghz):
        warn(f"the scene's carrier of {stored.frequency_ghz:g} GHz is used, not array.frequency_ghz={carrier_ghz:g}")
        carrier_ghz = stored.frequency_ghz
    grid = PlanarArray(settings.array.shape, settings.array.spacing_wavelengths, carrier_ghz)
    array = grid if exported is None else AntennaArray(exported.position_wavelengths, grid.frequency_ghz)
    user_array, band = PlanarArray(settings.user_array.shape), settings.band

    def system(receivers: int) -> System:
        with setting("user_array.shape"):
            return System(receivers, settings.streams, settings.power_limit, band.subcarriers, band.width_mhz)

    require(
        band.width_mhz < 2e3 * array.frequency_ghz, f"band.width_mhz={band.width_mhz:g} reaches below 0 Hz; give MHz"
    )
    if (pitch := min(grid.pitch_wavelengths)) < 0.1:
        warn(f"array.spacing_wavelengths={pitch:g} is very close; is it in metres?")
    if (band.subcarriers > 1) != (band.width_mhz > 0):
        warn("the channel is flat: a band needs both band.subcarriers and band.width_mhz")
    if isinstance(scene, SampledScene):
        with setting("scene"):
            sampler = PathSampler(
                array, **scene.model_dump(exclude={"kind", "drops"}), user_array=user_array, seed=settings.seed
            )
        directions = array.antennas if scene.near_field else 1
        sizes = scene.drops, scene.users, scene.paths, array.antennas, directions
        return Drops(*sizes, array, sampler, user_array, system(user_array.antennas))

    assert stored is not None
    count, users, paths = stored.theta_rad.shape[:3]
    with setting("user_array.shape"):
        receivers = stored.subset(slice(1)).paths(array, user_array).response.shape[-4]
    timeless = stored.delay_s is None and band.subcarriers > 1 and band.width_mhz
    require(not timeless, "band.width_mhz needs the paths' delays, and the scene has no delay_s")
    require(
        (scene.drops or 0) <= count, f"scene.drops={scene.drops}, but the scene has only {count} drops of {users} users"
    )
    antennas = stored.antennas or array.antennas
    directions = antennas if stored.theta_rad.ndim == 4 else 1
    return Drops(scene.drops or count, users, paths, antennas, directions, array, stored, user_array, system(receivers))


def _stored(scene: CityScene | FileScene | DeepMIMOScene, seed: int) -> Scene:
    if isinstance(scene, DeepMIMOScene):
        stored = load_deepmimo(**scene.model_dump(exclude={"kind", "drops", "users"}))
    else:
        stored = load_scene(scene.path if isinstance(scene, FileScene) else BUNDLED_CITY)
    if scene.users and (stored.gain.shape[1] == 1 or stored.gain.shape[1] != scene.users):
        with setting("scene.users"):
            return stored.grouped(scene.users, seed)
    return stored


def check_snr(drops: Drops, power_dbm: float, noise_dbm: float) -> None:
    source = drops.source
    gain = source.gain.abs().max() if isinstance(source, Scene) else torch.tensor(source.strongest_gain)
    snr_db = 20 * gain.log10() + power_dbm - noise_dbm
    finding = f"power_dbm and noise_dbm give the strongest path an SNR of {snr_db:.0f} dB"
    advice = ". The scene's gains must be linear and include the path loss" if isinstance(source, Scene) else ""
    require(snr_db <= _MAX_SNR_DB, f"{finding}; the limit is {_MAX_SNR_DB} dB{advice}")
    if abs(snr_db) > _PLAUSIBLE_SNR_DB:
        warn(f"{finding}, which is implausible{advice}")
