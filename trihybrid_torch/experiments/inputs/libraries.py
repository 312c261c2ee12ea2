"""The library that the settings name, and how it suits the scene."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from torch import Tensor

from trihybrid_torch.antennas.built_in.elements import (
    beam_library,
    isotropic_library,
    parasitic_library,
    sector_library,
)
from trihybrid_torch.antennas.exports.library_reader import load_library, mounted, with_efficiency
from trihybrid_torch.antennas.library import PAPER_FIXED_STATE, Library
from trihybrid_torch.antennas.orientation import frame_of, warn_if_facing_away
from trihybrid_torch.channel.channel import polarisation_match
from trihybrid_torch.channel.coupling.exported_array import ExportedArray
from trihybrid_torch.channel.coupling.wire_array import WireArray
from trihybrid_torch.experiments.inputs.drops import Drops
from trihybrid_torch.experiments.inputs.multiports import WiredPorts
from trihybrid_torch.experiments.inputs.targets import resolve
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.experiments.settings.defaults import group_files
from trihybrid_torch.experiments.settings.libraries import (
    ConvertSettings,
    DipolesLibrary,
    FileLibrary,
    LibrarySettings,
    MultiportLibrary,
    OwnLibrary,
)
from trihybrid_torch.helpers.errors import require, setting, warn

_PLAIN = {"beams": beam_library, "isotropic": isotropic_library, "sector": sector_library}
_CROSSED = 0.3
_MATCH_LOOKUPS = 50_000


@dataclass(frozen=True, eq=False)
class Antenna:
    """An element, and what its source tells besides its states.

    Attributes:
        extent_wavelengths: its width and height, if they are known.
        multiport: if its states come from loads.
        stand_in: the wires of ``library=parasitic``.
    """

    library: Library
    fixed_state: int
    extent_wavelengths: list[float] | None = None
    multiport: WiredPorts | None = None
    stand_in: WireArray | None = None

    @property
    def exported(self) -> ExportedArray | None:
        return self.multiport.exported if self.multiport else None


def build_antenna(
    run: CommonSettings | ConvertSettings, with_fields: bool = False, subcarrier_hz: Tensor | None = None
) -> Antenna:
    """``with_fields`` makes ``library.model=auto`` keep the phases of the stand-in."""
    settings = run.library
    frame, known = frame_of("+x", settings.roll_deg), dict[str, Any]()
    if isinstance(settings, FileLibrary):
        library = load_library(**settings.model_dump(exclude={"kind", "fixed_state"}), subcarrier_hz=subcarrier_hz)
    elif isinstance(settings, MultiportLibrary | DipolesLibrary):
        wired = WiredPorts.of(settings, None if settings.model == "magnitude" else subcarrier_hz)
        known = {"multiport": wired, "extent_wavelengths": wired.extent_wavelengths}
        library = mounted(wired.ports.states(wired.wiring), settings.model, frame_of("+x"), settings.polarisation)
        if isinstance(settings, MultiportLibrary):
            library = with_efficiency(library, settings.normalise)
            if settings.boresight is None:
                warn_if_facing_away(library, None)
    elif isinstance(settings, OwnLibrary):
        made = _own_library(run)
        library = mounted(made, settings.model, frame, settings.polarisation)
        if settings.polarisation == "auto" and not settings.roll_deg:
            library = replace(library, polarisation=made.polarisation)
    elif settings.kind == "parasitic":
        model: Literal["field", "magnitude"] = "field" if with_fields or settings.model == "field" else "magnitude"
        library = mounted(parasitic_library(model), model, frame, settings.polarisation)
        wires = WireArray.parasitic(settings.roll_deg)
        known = {"stand_in": wires, "extent_wavelengths": wires.wires.extent(frame)}
    else:
        library = mounted(_PLAIN[settings.kind](), settings.model, frame, settings.polarisation)
    inherited = isinstance(settings, OwnLibrary) and settings.fixed_state == PAPER_FIXED_STATE
    with setting("library.fixed_state"):
        return Antenna(library, library.index(None if inherited else settings.fixed_state), **known)


def antenna_of(library: Library, settings: LibrarySettings) -> Antenna:
    """The states of an array of channels. By default the fixed one is ``010_010``, or else the first."""
    usual = group_files("library")["parasitic"] | {"fixed_state": settings.fixed_state}
    require(settings.model_dump() == usual, "the scene's channels include the antenna; leave library as it is")
    asked = settings.fixed_state
    with setting("library.fixed_state"):
        unnamed = asked in (None, PAPER_FIXED_STATE) and PAPER_FIXED_STATE not in library.names
        return Antenna(library, 0 if unnamed else library.index(asked))


def _own_library(run: CommonSettings | ConvertSettings) -> Library:
    made = resolve(run, "library", run.library.model_extra).instance(Library)
    with setting("library"):
        made = replace(made, **{key: values.detach().cpu() for key, values in made.tensors().items()})
        Library.from_arrays(
            made.gain_dbi.numpy(), made.theta_deg.numpy(), made.phi_deg.numpy(), made.names
        )  # its checks
        return with_efficiency(made, normalise=False)


def check_suited(drops: Drops, library: Library) -> None:
    """Warn of an antenna that is made for another carrier or polarisation."""
    ghz, carrier = library.frequency_ghz, drops.array.frequency_ghz
    if ghz and drops.source.states_carrier and not math.isclose(ghz, carrier, rel_tol=0.1):
        origin = (
            f"the scene for {carrier:g} GHz"
            if drops.source.size
            else f"the path loss is that of array.frequency_ghz={carrier:g}"
        )
        warn(f"the antenna is for {ghz:g} GHz, but {origin}")
    if library.width_mhz and (span_mhz := 2e-6 * float(drops.system.subcarrier_hz.max())) > library.width_mhz:
        warn(
            f"the library's states hold over about {library.width_mhz:.3g} MHz, but the subcarriers span {span_mhz:g}. "
            "Give the antenna's own exports as library=multiport, which follows them over the band"
        )
    few = range(
        min(drops.count, max(1, _MATCH_LOOKUPS // (drops.users * drops.paths * (len(library) + drops.antennas))))
    )
    paths = drops(few)
    if (share := polarisation_match(library, paths)) < _CROSSED:
        rolls = library.jones is not None and paths.response.shape[-1] == 2
        advice = "Turn it with library.roll_deg" if rolls else "Check library.polarisation"
        warn(f"the antenna is cross-polarised to the scene: the users get {share:.0%} of what they could. {advice}")
