"""Sizing chunks of drops so that a run stays within ``memory_gb``."""

from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.memory import COMPLEX, REAL, all_rows, refit_bytes, sampled_rows
from trihybrid_torch.experiments.running.workers import can_fork
from trihybrid_torch.helpers.errors import require

_INTERPRETER_BYTES = 650e6
"""Python, torch, the plots and the allocator's slack."""
_FORKED_BYTES = 100e6
"""What a forked worker does not share with its parent."""
_LEAST_SHARED_CHUNK = 2
_MAX_CHUNK = 1000
"""Larger chunks are no quicker per drop, and lose more work to an interruption."""


def chunk_drops(
    setup: Setup, method_bytes: int, methods: int, workers: int = 1, light: bool = False
) -> tuple[int, int]:
    """How many drops to take at once, and how many of these workers fit.

    A run that cannot fit is refused, with the setting to change.
    """
    settings, drops = setup.settings, setup.drops
    free = settings.memory_gb * 1e9 - _INTERPRETER_BYTES - _input_bytes(setup)
    advice = f"memory_gb={settings.memory_gb:g}"
    require(free > 0, f"the library and the scene alone need more than {advice}; raise memory_gb")
    left = f"{advice}, of which the program, the library, its coupling and the scene leave {free / 1e9:.1f} GB"

    count = len(settings.shard.drops(drops.count))
    results = count * REAL * (2 * methods * len(settings.power_dbm) * (1 + drops.users) + 8)
    if settings.save_solutions:
        widest = max(
            5 * drops.users * drops.system.receivers * drops.paths,
            setup.chains + drops.rows + setup.harmonics.terms // 2,
        )
        results += 2 * count * drops.antennas * COMPLEX * widest
    require(
        results <= free,
        f"the results of {count:,} drops need {results / 1e9:.1f} GB, too much for {left}; lower scene.drops, "
        "raise shard.count or memory_gb" + (", or leave save_solutions off" if settings.save_solutions else ""),
    )

    each = drop_bytes(setup, method_bytes, light) + methods * _design_bytes(setup)
    require(
        each <= free,
        f"one drop of {drops.users} users, {drops.paths} paths, {drops.antennas} antennas and "
        f"{len(setup.library)} states needs {each / 1e9:.1f} GB, too much for {left}; "
        "lower array.shape, scene.users, scene.paths or band.subcarriers, take fewer methods, or raise memory_gb",
    )
    fits = int(free // each)
    require(
        min(settings.chunk_drops or 1, count) <= fits,
        f"chunk_drops={settings.chunk_drops} is too many for {advice}; at most {fits} fit",
    )
    least = min(settings.chunk_drops or (1 if each > _FORKED_BYTES else _LEAST_SHARED_CHUNK), count)
    own = _FORKED_BYTES if workers == 1 or can_fork() else _INTERPRETER_BYTES + _input_bytes(setup)
    if (workers := min(workers, int(free // (own + least * each)))) > 1:
        fits = int((free / workers - own) // each)
    return settings.chunk_drops or min(fits, _MAX_CHUNK), max(1, workers)


def drop_bytes(setup: Setup, method_bytes: int, light: bool = False) -> int:
    """The peak of one drop in a chunk. A test holds it to the measured one.

    It is a formula, and not measured in each run, so that a run is refused before it takes the memory, and so that
    the same command has the same chunks: a user's random method is seeded for each.
    """
    algorithm_1 = 0 if light else 7 * sampled_rows(setup) * setup.drops.antennas * setup.harmonics.terms * COMPLEX
    views = 1 + (not setup.knowledge.is_perfect) + bool(setup.phase_drift_deg)
    estimating = setup.knowledge.values_per_drop(setup.drops.users) * COMPLEX
    return views * _channel_bytes(setup, light) + estimating + max(refit_bytes(setup), method_bytes, algorithm_1)


def check_subset(setup: Setup) -> None:
    """The drops on which a subset of states is chosen are held all at once."""
    settings = setup.settings
    needed = (
        _INTERPRETER_BYTES + _input_bytes(setup) + settings.subset.drops * (_channel_bytes(setup) + refit_bytes(setup))
    )
    require(
        needed <= settings.memory_gb * 1e9,
        f"choosing states on subset.drops={settings.subset.drops} drops needs {needed / 1e9:.1f} GB; "
        "lower it, or raise memory_gb",
    )


def _input_bytes(setup: Setup) -> int:
    holders = setup.library, setup.drops.source.stored(), setup.library.band and setup.library.band.patterns
    tensors = [tensor for holder in holders if holder for tensor in holder.tensors().values()]
    return sum(tensor.nbytes for tensor in tensors) + int(setup.coupling.table_bytes)


def _channel_bytes(setup: Setup, light: bool = False) -> int:
    """Paths, pattern gains along them, and the channels, with temporaries."""
    drops, states, terms = setup.drops, len(setup.library), setup.harmonics.terms
    states, terms = (1, 0) if light else (states, terms)
    links, paths = (drops.rows + all_rows(setup) * bool(setup.listener_rows)) * drops.antennas, drops.paths
    looked_up = drops.directions * (states * (1 if setup.library.jones is None else 4) + terms) * 6 * REAL
    if not drops.array.mounting.is_upright:
        looked_up += drops.antennas * (6 * terms * REAL * drops.array.mounting.is_slanted + 12 * COMPLEX)
    along_paths = paths * (
        drops.users * looked_up + links // drops.system.subcarriers * (8 + 8 * (drops.system.subcarriers > 1)) * COMPLEX
    )
    along_paths += setup.coupling.radiator_count * (12 * paths * drops.users + 3 * drops.rows) * COMPLEX
    if band := setup.library.band:
        along_paths += len(band.patterns) * (12 * paths * drops.users + 2 * links) * COMPLEX
    return along_paths + links * COMPLEX * (2 * states + 2 * terms) + 3 * drops.antennas * states * REAL


def _design_bytes(setup: Setup) -> int:
    return 2 * (setup.drops.antennas + setup.drops.rows) * COMPLEX * setup.chains + REAL * setup.solver.iterations
