"""The base station that the settings name: its antennas, its drops and its coupling, checked against each other."""

from dataclasses import dataclass, replace
from functools import cached_property

from torch import Tensor

from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.coupling.base import Coupling
from trihybrid_torch.channel.system import System
from trihybrid_torch.experiments.inputs.couplings import CouplingModel, coupling_model
from trihybrid_torch.experiments.inputs.drops import Drops
from trihybrid_torch.experiments.inputs.libraries import Antenna, antenna_of, build_antenna, check_suited
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.experiments.settings.libraries import FileLibrary, LibrarySettings
from trihybrid_torch.helpers.errors import require, warn
from trihybrid_torch.helpers.words import label


@dataclass(frozen=True, eq=False)
class Station:
    antenna: Antenna
    drops: Drops
    model: CouplingModel

    @classmethod
    def of(cls, settings: CommonSettings) -> "Station":
        model = coupling_model(settings)
        antenna = build_antenna(settings, model.needs_fields, subcarriers_of(settings))
        station = cls.with_antenna(settings, antenna, model)
        if library := station.drops.source.own_library():
            return replace(station, antenna=antenna_of(library, settings.library))
        require(
            not (station.drops.array.mounting.is_slanted and _is_unpolarised(antenna.library, settings.library)),
            "array.slants_deg rolls an antenna's field, and this library has magnitudes only. Say how it is polarised "
            "when upright, as in library.polarisation=vertical",
        )
        check_suited(station.drops, antenna.library)
        return station

    @classmethod
    def with_antenna(cls, settings: CommonSettings, antenna: Antenna, model: CouplingModel) -> "Station":
        model, exported = model.for_antenna(antenna, settings.library), antenna.exported
        drops = Drops.of(settings, exported.array if exported else None)
        _check_positions(drops, bool(exported), model, label(settings.array.coupling))
        extent = None if model.needs_fields else antenna.extent_wavelengths  # which checks the wires themselves
        if extent and drops.source.fits_array and (advice := drops.array.misfit(extent)):
            warn(advice)
        return cls(antenna, drops, model)

    @cached_property
    def coupling(self) -> Coupling:
        return self.coupling_of(self.antenna.library, self.drops.array)

    def coupling_of(self, library: Library, array: AntennaArray) -> Coupling:
        return self.model(self.antenna, library, array)


def subcarriers_of(settings: CommonSettings) -> Tensor:
    return System(subcarriers=settings.band.subcarriers, width_mhz=settings.band.width_mhz).subcarrier_hz


def _is_unpolarised(library: Library, settings: LibrarySettings) -> bool:
    """Built-in elements are vertical, and a user's ``Library`` has its own ``polarisation``."""
    return isinstance(settings, FileLibrary) and library.jones is None and settings.polarisation == "auto"


def _check_positions(drops: Drops, exported: bool, model: CouplingModel, name: str) -> None:
    require(
        drops.has_angles or not model.needs_positions,
        f"array.coupling={name} needs the antennas' patterns and positions, which an array of channels lacks",
    )
    scene = drops.source.stored()
    require(
        not (exported and (drops.directions > 1 or (scene and scene.antennas))),
        "an export of a whole array has patterns about one origin, so it cannot use a scene with gains per antenna. "
        "Give one gain and one direction for each path, and no near field",
    )
    require(
        drops.source.fits_array or not model.needs_positions,
        f"array.coupling={name} needs the antennas' positions. The scene has gains per antenna for {drops.antennas} "
        "antennas, which are not those of array.shape and array.spacing_wavelengths. Set these to the scene's array, "
        "or give one gain for each path",
    )
