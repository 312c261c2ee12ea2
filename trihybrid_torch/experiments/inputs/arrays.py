"""The array that the settings name: its antennas, its drops and its coupling, checked against each other."""

from dataclasses import dataclass
from functools import cached_property

from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.array import AntennaArray, PlanarArray
from trihybrid_torch.channel.coupling.base import Coupling
from trihybrid_torch.channel.coupling.patterns import PatternCoupling
from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.errors import require, warn
from trihybrid_torch.experiments.inputs.drops import Drops, build_drops
from trihybrid_torch.experiments.inputs.libraries import Antenna, build_antenna, check_suited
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
        model: str = settings.array.coupling
        antenna = build_antenna(settings.library, with_fields=model == "ports")
        if model in _WITHOUT_EXPORT:
            model = "ports" if antenna.exported else _WITHOUT_EXPORT[model]
        if model == "ports":
            require(
                antenna.wires or antenna.exported,
                "array.coupling=ports needs the S-matrix of the whole array: library=parasitic or dipoles, or "
                "library=multiport with an export of all its antennas. For any other, set array.coupling=patterns",
            )
            require(
                settings.library.model != "magnitude",
                "array.coupling=ports works on fields; leave library.model at auto, or set another array.coupling",
            )
            require(
                not getattr(settings.library, "normalise", False),
                "array.coupling=ports is exact, so library.normalise must be false",
            )
        drops = build_drops(settings, antenna.exported.array if antenna.exported else None)
        _check_positions(drops, bool(antenna.exported), model)
        check_suited(drops, antenna.library)
        if model != "ports":
            warn_if_crowded(drops, antenna.extent_wavelengths)
        return cls(antenna, drops, model)

    @cached_property
    def coupling(self) -> Coupling | None:
        return self.coupling_of(self.antenna.library, self.drops.array)

    def coupling_of(self, library: Library, array: AntennaArray) -> Coupling | None:
        """For another array and, under ``patterns``, another library."""
        if self.model != "ports":
            return PatternCoupling(library, array) if self.model == "patterns" else None
        if self.antenna.exported:
            return self.antenna.exported.coupling
        assert self.antenna.wires and isinstance(array, PlanarArray)
        return self.antenna.wires.coupling(array)


def warn_if_crowded(drops: Drops, extent_wavelengths: list[float] | None) -> None:
    if (
        isinstance(drops.array, PlanarArray)
        and drops.fits_array
        and extent_wavelengths
        and (advice := drops.array.misfit(extent_wavelengths))
    ):
        warn(advice)


def _check_positions(drops: Drops, exported: bool, model: str) -> None:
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
