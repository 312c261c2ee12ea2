"""The library that the settings name, and how it suits the scene."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from torch import Tensor

from trihybrid_torch.antennas.centres import phase_centres
from trihybrid_torch.antennas.elements import beam_library, parasitic_library
from trihybrid_torch.antennas.exports.library_reader import load_library, mounted, with_efficiency
from trihybrid_torch.antennas.exports.multiport_reader import load_multiport
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.antennas.multiport.dipoles import DIPOLE_PORTS, switched_dipoles
from trihybrid_torch.antennas.multiport.loads import Wiring
from trihybrid_torch.antennas.multiport.network import Multiport
from trihybrid_torch.antennas.orientation import frame_of, turned, warn_if_facing_away
from trihybrid_torch.antennas.polarisation import name_of
from trihybrid_torch.channel.array import PlanarArray
from trihybrid_torch.channel.channel import polarisation_match
from trihybrid_torch.channel.coupling.base import Coupling
from trihybrid_torch.channel.coupling.exported_array import ExportedArray, exported_array
from trihybrid_torch.channel.coupling.wire_array import WireArray
from trihybrid_torch.channel.sampler import PathSampler
from trihybrid_torch.errors import require, setting, warn
from trihybrid_torch.experiments.inputs.drops import Drops
from trihybrid_torch.experiments.results.tables import printable
from trihybrid_torch.experiments.settings.libraries import (
    DipolesLibrary,
    FileLibrary,
    LibrarySettings,
    MultiportLibrary,
)

_CROSSED = 0.3
_MATCH_LOOKUPS = 50_000


@dataclass(frozen=True, eq=False)
class Antenna:
    """An element, and what its source tells besides its states.

    Attributes:
        extent_wavelengths: its width and height, if they are known. Of an export, those of its ports' phase centres.
        wires: if it is a built-in one whose arrays can be solved.
        exported: if it is part of an export of a whole array.
    """

    library: Library
    fixed_state: int
    extent_wavelengths: list[float] | None = None
    wires: WireArray | None = None
    exported: ExportedArray | None = None


def build_library(settings: LibrarySettings) -> tuple[Library, int]:
    """The library, and the index of its fixed state."""
    antenna = build_antenna(settings)
    return antenna.library, antenna.fixed_state


def build_antenna(settings: LibrarySettings, with_fields: bool = False) -> Antenna:
    """``with_fields`` makes ``library.model=auto`` keep the phases of the stand-in."""
    frame, known = frame_of("+x", settings.roll_deg), dict[str, Any]()
    if isinstance(settings, FileLibrary):
        library = load_library(**settings.model_dump(exclude={"kind", "fixed_state"}))
    elif isinstance(settings, MultiportLibrary | DipolesLibrary):
        library, known = _loaded_multiport(settings)
        library = mounted(library, settings.model, frame_of("+x"), settings.polarisation)
        if isinstance(settings, MultiportLibrary):
            library = with_efficiency(library, settings.normalise)
            if settings.boresight is None:
                warn_if_facing_away(library, None)
    elif settings.kind == "parasitic":
        model: Literal["field", "magnitude"] = "field" if with_fields or settings.model == "field" else "magnitude"
        library = mounted(parasitic_library(model), model, frame, settings.polarisation)
        known["wires"] = WireArray.parasitic(settings.roll_deg)
    else:
        library = mounted(beam_library(), settings.model, frame, settings.polarisation)
    if "wires" in known:
        known["extent_wavelengths"] = known["wires"].wires.extent(frame)
    with setting("library.fixed_state"):
        return Antenna(library, library.index(settings.fixed_state), **known)


def build_multiport(settings: MultiportLibrary | DipolesLibrary) -> tuple[Multiport, Wiring]:
    """One antenna, turned to face +x."""
    return _wired(_as_exported(settings), settings)


def _as_exported(settings: MultiportLibrary | DipolesLibrary) -> Multiport:
    _frame(settings)  # a wrong name should not wait for the files to be read
    if isinstance(settings, DipolesLibrary):
        return switched_dipoles(settings.frequency_ghz)
    later = {"kind", "fixed_state", "model", "polarisation", "ports", "antennas", "boresight", "roll_deg", "normalise"}
    return load_multiport(**settings.model_dump(exclude=later))


def _frame(settings: MultiportLibrary | DipolesLibrary) -> Tensor:
    return frame_of(getattr(settings, "boresight", None) or "+x", settings.roll_deg)


def _wired(antenna: Multiport, settings: MultiportLibrary | DipolesLibrary) -> tuple[Multiport, Wiring]:
    ports, count = DIPOLE_PORTS if settings.ports is None else settings.ports, len(antenna.patterns)
    require(len(ports) == count, f"library.ports has {len(ports)} entries, but the antenna has {count} ports")
    wiring = Wiring.of(ports, antenna.frequency_ghz)
    antenna.feed, antenna.patterns = wiring.feed, turned(antenna.patterns, _frame(settings))
    return antenna, wiring


def _loaded_multiport(settings: MultiportLibrary | DipolesLibrary) -> tuple[Library, dict[str, Any]]:
    """Its states, and the other attributes of ``Antenna``."""
    antenna = _as_exported(settings)
    if isinstance(settings, MultiportLibrary) and (settings.antennas or len(antenna.patterns) > len(settings.ports)):
        exported = exported_array(antenna, settings.ports, settings.antennas, _frame(settings))
        return exported.library, {"exported": exported}
    centres = phase_centres(antenna.patterns) @ _frame(settings).T
    antenna, wiring = _wired(antenna, settings)
    library = antenna.library(wiring.reflections(antenna.reference_ohm), wiring.names(wiring.settings()))
    if isinstance(settings, DipolesLibrary):
        return library, {"wires": WireArray.dipoles(settings.ports or (), settings.frequency_ghz, settings.roll_deg)}
    return library, {"extent_wavelengths": (centres.amax(0) - centres.amin(0))[1:].tolist()}


def check_suited(drops: Drops, library: Library) -> None:
    """Warn of an antenna that is made for another carrier or polarisation."""
    ghz, carrier = library.frequency_ghz, drops.array.frequency_ghz
    if ghz and not math.isclose(ghz, carrier, rel_tol=0.1):
        if isinstance(drops.source, PathSampler):
            warn(f"the antenna is for {ghz:g} GHz, but the path loss is that of array.frequency_ghz={carrier:g}")
        elif drops.source.frequency_ghz:
            warn(f"the antenna is for {ghz:g} GHz, but the scene for {carrier:g} GHz")
    few = range(
        min(drops.count, max(1, _MATCH_LOOKUPS // (drops.users * drops.paths * (len(library) + drops.antennas))))
    )
    paths = drops(few)
    if (share := polarisation_match(library, paths)) < _CROSSED:
        rolls = library.jones is not None and paths.response.shape[-1] == 2
        advice = "Turn it with library.roll_deg" if rolls else "Check library.polarisation"
        warn(f"the antenna is cross-polarised to the scene: the users get {share:.0%} of what they could. {advice}")


def model_line(library: Library, drops: Drops | None = None, coupling: Coupling | None = None) -> str:
    """Which model a run uses, and what it had to assume."""
    along = name_of(library.polarisation)
    model = (
        f"magnitude (the paper's), {along}"
        if library.jones is None
        else f"field, mostly {name_of(library.polarised().polarisation)}"
    )
    model += f", coupled by {coupling.name}" if coupling else ""
    assumed = list(library.assumptions)
    if coupling and coupling.name == "patterns":
        assumed.append("the coupling is estimated from the patterns' overlaps, without near fields or scattering")
    if drops and not isinstance(drops.array, PlanarArray):
        assumed.append("the export sets the array, in place of array.shape and array.spacing_wavelengths")
    if drops and drops(range(1)).response.shape[-1] == 1:
        assumed.append(f"the scene has one polarisation, so the users' antennas match {along}")
    if drops and (ghz := library.frequency_ghz) and not math.isclose(ghz, drops.array.frequency_ghz, rel_tol=1e-3):
        assumed.append(f"the patterns of {ghz:g} GHz hold at the scene's carrier")
    if drops and drops.system.subcarriers > 1:
        if not isinstance(drops.source, PathSampler) and not drops.source.frequency_ghz:
            assumed.append("the scene states no carrier, so it is array.frequency_ghz")
        held = "the patterns and their coupling" if coupling else "the patterns"
        assumed.append(f"{held} hold across the band, around {drops.array.frequency_ghz:g} GHz")
    return printable(f"Model: {model}. Assumed: {'; '.join(assumed) or 'nothing'}")
