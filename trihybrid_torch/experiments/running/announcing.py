"""What a run says of itself before it starts."""

from trihybrid_torch.estimation.learned import LearnedEstimator
from trihybrid_torch.experiments.inputs.estimators import pilot_symbols, site_drops
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.results.tables import counted, printable

_KINDS = {"parasitic": "the parasitic stand-in", "beams": "ideal beams", "file": "a file"}
_KINDS |= {"isotropic": "an isotropic element", "sector": "3GPP's sector element", "own": "your own code"}


def summary_line(setup: Setup) -> str:
    drops, library = setup.drops, setup.library
    kind = _KINDS.get(setup.settings.library.kind, "a multiport") if drops.has_angles else "the given channels"
    system, network = setup.system, f" ({setup.network.name})" * (setup.network.name != "full")
    users = f" of {system.receivers} antennas and {counted(system.streams, 'stream')}" * (system.receivers > 1)
    users += (
        f", {system.subcarriers} subcarriers" * (system.subcarriers > 1) + ", a limit per antenna" * system.per_antenna
    )
    return (
        f"{counted(drops.count, 'drop')}, {counted(drops.users, 'user')}{users}, {counted(drops.antennas, 'antenna')}, "
        f"{counted(setup.chains, 'RF chain')}{network}; {counted(len(library), 'state')} from {kind}, "
        f"fixed state {printable(library.names[setup.fixed_state])}"
    )


def pilots_lines(setup: Setup) -> list[str]:
    if not setup.estimator:
        return []
    settings, is_learned = setup.settings, isinstance(setup.estimator, LearnedEstimator)
    source = (
        "its checkpoint" if is_learned else f"{counted(site_drops(settings, setup.drops), 'drop')} that are not scored"
    )
    return [
        f"Pilots: {counted(settings.pilots.slots or 0, 'slot')}, {pilot_symbols(settings, setup.drops)} symbols; "
        f"{settings.pilots.estimator} knows {len(setup.estimator.site)} directions from {source}"
    ]
