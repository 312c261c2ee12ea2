"""The array that the settings name: its antennas, its drops and its coupling, checked against each other."""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.array import AntennaArray, PlanarArray
from trihybrid_torch.channel.coupling.base import Coupling
from trihybrid_torch.channel.coupling.patterns import PatternCoupling
from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.channel.state_channels import StateChannels
from trihybrid_torch.channel.system import System
from trihybrid_torch.errors import require, warn
from trihybrid_torch.experiments.inputs.drops import Drops, build_drops
from trihybrid_torch.experiments.inputs.libraries import Antenna, antenna_of, build_antenna, check_suited
from trihybrid_torch.experiments.inputs.multiports import WiredPorts
from trihybrid_torch.experiments.settings.common import CommonSettings

_WITHOUT_EXPORT = {"auto": "none", "physical": "patterns"}


@dataclass(frozen=True, eq=False)
class Station:
    """``model`` is ``array.coupling``, with ``auto`` and ``physical`` resolved."""

    antenna: Antenna
    drops: Drops
    model: str

    @classmethod
    def of(cls, settings: CommonSettings) -> "Station":
        with_fields, given = settings.array.coupling == "ports", settings.given.get("library")
        antenna = build_antenna(settings.library, with_fields, subcarriers_of(settings), given)
        drops, model = placed(settings, antenna.multiport, antenna.extent_wavelengths)
        if isinstance(drops.source, StateChannels):
            return cls(antenna_of(drops.source, settings.library), drops, model)
        check_suited(drops, antenna.library)
        return cls(antenna, drops, model)

    @cached_property
    def coupling(self) -> Coupling | None:
        return self.coupling_of(self.antenna.library, self.drops.array)

    def coupling_of(self, library: Library, array: AntennaArray) -> Coupling | None:
        """For another array and, under ``patterns``, another library."""
        if self.model != "ports":
            return PatternCoupling(library, array).per_subcarrier() if self.model == "patterns" else None
        if wired := self.antenna.multiport:
            return wired.whole(array).coupling(wired.wiring.impedances(wired.ports.scale))
        assert self.antenna.stand_in and isinstance(array, PlanarArray)
        return self.antenna.stand_in.coupling(array)


def subcarriers_of(settings: CommonSettings) -> Tensor:
    return System(subcarriers=settings.band.subcarriers, width_mhz=settings.band.width_mhz).subcarrier_hz


def placed(
    settings: CommonSettings, wired: WiredPorts | None, extent_wavelengths: list[float] | None
) -> tuple[Drops, str]:
    """The drops for an array of this antenna, and its model of coupling."""
    exported, model = wired.exported if wired else None, str(settings.array.coupling)
    if model in _WITHOUT_EXPORT:
        model = "ports" if exported else _WITHOUT_EXPORT[model]
    if model == "ports":
        require(
            wired.has_array if wired else settings.library.kind == "parasitic",
            "array.coupling=ports needs the S-matrix of the whole array: library=parasitic or dipoles, or "
            "library=multiport with an export of all its antennas. For any other, set array.coupling=patterns",
        )
        require(
            settings.library.model != "magnitude" and not getattr(settings.library, "normalise", False),
            "array.coupling=ports works on fields as they are; leave library.model and library.normalise, or set "
            "another array.coupling",
        )
    drops = build_drops(settings, exported.array if exported else None)
    _check_positions(drops, bool(exported), model)
    if settings.objective != "sum_rate" and isinstance(scene := drops.source, Scene):
        gains = scene.gain[: drops.count].flatten(2)
        if count := int((gains == 0).all(-1).any(-1).sum()):
            warn(f"in {count} of the drops, a user has no path. The others are served fairly, and min_rate is 0 there")
    array = drops.array
    if (
        model != "ports"
        and extent_wavelengths
        and isinstance(array, PlanarArray)
        and (advice := array.misfit(extent_wavelengths))
        and drops.fits_array
    ):
        warn(advice)
    return drops, model


def _check_positions(drops: Drops, exported: bool, model: str) -> None:
    require(
        drops.has_angles or model == "none",
        f"array.coupling={model} needs the antennas' patterns and positions, which an array of channels lacks",
    )
    per_antenna = drops.directions > 1 or (isinstance(drops.source, Scene) and drops.source.antennas)
    require(
        not (exported and per_antenna),
        "an export of a whole array has patterns about one origin, so it cannot use a scene with gains per antenna. "
        "Give one gain and one direction for each path, and no near field",
    )
    require(
        model == "none" or drops.fits_array,
        f"array.coupling={model} needs the antennas' positions. The scene has gains per antenna for {drops.antennas} "
        "antennas, which are not those of array.shape and array.spacing_wavelengths. Set these to the scene's array, "
        "or give one gain for each path",
    )
