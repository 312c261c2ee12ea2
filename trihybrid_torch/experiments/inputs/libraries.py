"""The library that the settings name, and how it suits the scene."""

import math
from typing import Literal

from trihybrid_torch.antennas.elements import beam_library, parasitic_library
from trihybrid_torch.antennas.exports.library_reader import load_library, mounted
from trihybrid_torch.antennas.exports.multiport_reader import load_multiport
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.antennas.multiport.dipoles import DIPOLE_PORTS, switched_dipoles
from trihybrid_torch.antennas.multiport.loads import Wiring
from trihybrid_torch.antennas.multiport.network import Multiport
from trihybrid_torch.antennas.orientation import frame_of, turned, warn_if_facing_away
from trihybrid_torch.antennas.polarisation import name_of
from trihybrid_torch.channel.channel import polarisation_match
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


def build_library(settings: LibrarySettings) -> tuple[Library, int]:
    """The library, and the index of its fixed state."""
    if isinstance(settings, FileLibrary):
        library = load_library(**settings.model_dump(exclude={"kind", "fixed_state"}))
    elif isinstance(settings, MultiportLibrary | DipolesLibrary):
        antenna, wiring = build_multiport(settings)
        states = wiring.settings()
        library = antenna.library(antenna.reflection(wiring.table().T).gather(0, states), wiring.names(states))
        library = mounted(library, settings.model, frame_of("+x"), settings.polarisation)
        if isinstance(settings, MultiportLibrary) and settings.boresight is None:
            warn_if_facing_away(library, None)
    else:
        model: Literal["field", "magnitude"] = "field" if settings.model == "field" else "magnitude"
        library = parasitic_library(model) if settings.kind == "parasitic" else beam_library()
        library = mounted(library, model, frame_of("+x", settings.roll_deg), settings.polarisation)
    with setting("library.fixed_state"):
        return library, library.index(settings.fixed_state)


def build_multiport(settings: MultiportLibrary | DipolesLibrary) -> tuple[Multiport, Wiring]:
    if isinstance(settings, MultiportLibrary):
        antenna = load_multiport(
            **settings.model_dump(exclude={"kind", "fixed_state", "model", "polarisation", "ports"})
        )
    else:
        antenna = switched_dipoles(settings.frequency_ghz)
        antenna.patterns = turned(antenna.patterns, frame_of("+x", settings.roll_deg))
    ports = DIPOLE_PORTS if settings.ports is None else settings.ports
    count = len(antenna.patterns)
    require(len(ports) == count, f"library.ports has {len(ports)} entries, but the antenna has {count} ports")
    wiring = Wiring.of(ports, antenna.frequency_ghz)
    antenna.feed = wiring.feed
    return antenna, wiring


def check_suited(drops: Drops, library: Library) -> None:
    """Warn of an antenna that is made for another carrier or polarisation."""
    ghz, carrier = library.frequency_ghz, drops.array.frequency_ghz
    if ghz and isinstance(drops.source, PathSampler) and not math.isclose(ghz, carrier, rel_tol=0.1):
        warn(f"the antenna is for {ghz:g} GHz, but the path loss is that of array.frequency_ghz={carrier:g}")
    few = range(
        min(drops.count, max(1, _MATCH_LOOKUPS // (drops.users * drops.paths * (len(library) + drops.antennas))))
    )
    paths = drops(few)
    if (share := polarisation_match(library, paths)) < _CROSSED:
        rolls = library.jones is not None and paths.response.shape[-1] == 2
        advice = "Turn it with library.roll_deg" if rolls else "Check library.polarisation"
        warn(f"the antenna is cross-polarised to the scene: the users get {share:.0%} of what they could. {advice}")


def model_line(library: Library, drops: Drops | None = None) -> str:
    """Which model a run uses, and what it had to assume."""
    along = name_of(library.polarisation)
    model = (
        f"magnitude (the paper's), {along}"
        if library.jones is None
        else f"field, mostly {name_of(library.polarised().polarisation)}"
    )
    assumed = list(library.assumptions)
    if drops and drops(range(1)).response.shape[-1] == 1:
        assumed.append(f"the scene has one polarisation, so the users' antennas match {along}")
    if drops and (ghz := library.frequency_ghz) and not math.isclose(ghz, drops.array.frequency_ghz, rel_tol=1e-3):
        assumed.append(f"the patterns of {ghz:g} GHz hold at the scene's carrier")
    if drops and drops.system.subcarriers > 1:
        assumed.append(f"the patterns hold across the band, around {drops.array.frequency_ghz:g} GHz")
    return printable(f"Model: {model}. Assumed: {'; '.join(assumed) or 'nothing'}")
