"""Sizing chunks of drops so that a run stays within ``memory_gb``."""

from trihybrid_torch.channel.coupling.patterns import PatternCoupling
from trihybrid_torch.channel.coupling.ports import PortCoupling
from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.errors import require
from trihybrid_torch.experiments.inputs.estimators import FIXED_FINALISTS
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.running.workers import can_fork
from trihybrid_torch.precoding.analog.decomposition import HybridDecomposition
from trihybrid_torch.precoding.analog.subarrays import Subarrays
from trihybrid_torch.precoding.dual.starts import start_count
from trihybrid_torch.precoding.strategy import strategy

REAL, COMPLEX = 8, 16
_INTERPRETER_BYTES = 650e6
"""Python, torch, the plots and the allocator's slack."""
_FORKED_BYTES = 100e6
"""What a forked worker does not share with its parent."""
_LEAST_SHARED_CHUNK = 2
_MAX_CHUNK = 1000
"""Larger chunks are no quicker per drop, and lose more work to an interruption."""


def refit_bytes(setup: Setup) -> int:
    """One drop's refit: the ascent from up to 3 K + 1 starts, then the hybrid stage."""
    drops, chains = setup.drops, setup.chains
    columns = drops.system.subcarriers * drops.streams
    exact = not isinstance(setup.network, HybridDecomposition) or setup.network.is_exact(columns)
    hybrid = drops.antennas * (12 * chains if exact else 40 * chains + 10 * drops.rows) + (
        0 if exact else 130 * columns * chains
    )
    if isinstance(setup.network, Subarrays):
        hybrid += (drops.users + 1) * drops.antennas * (3 * chains + 4 * drops.rows)
    plan = strategy(drops.system)
    starts = (3 if plan.final_steps or drops.users in plan.swapping_users else 2) * drops.users + 1
    return starts * _start_bytes(setup, 4 * drops.system.per_antenna) + COMPLEX * hybrid + _solving_bytes(setup)


def starts_bytes(setup: Setup, starts: int | None) -> int:
    """One drop's refit, and a local method's starts, each with a channel of its own."""
    return refit_bytes(setup) + (starts or start_count(setup.drops.users)) * _start_bytes(setup, 8)


def outer_product_bytes(setup: Setup, candidates: int) -> int:
    """One drop's outer products while they are built, and so many tables of scores and Gram matrices."""
    rows, antennas, states = setup.drops.rows, setup.drops.antennas, len(setup.library)
    side = rows // setup.system.subcarriers
    each_candidate = antennas * states * REAL + 4 * rows * side * COMPLEX
    return refit_bytes(setup) + (side + 4) * rows * antennas * states * REAL + candidates * each_candidate


def option_bytes(setup: Setup, candidates: int) -> int:
    """For so many candidates of one drop: the solved array, its sources, and one antenna's options."""
    drops, states = setup.drops, len(setup.library)
    if setup.coupling is None:
        return (drops.users + 1) * 12 * drops.rows * states * COMPLEX * isinstance(setup.network, Subarrays)
    candidates = max(candidates, 2 * (drops.users + 1) * isinstance(setup.network, Subarrays))
    ports, side = setup.coupling.size // drops.antennas, drops.rows // drops.system.subcarriers
    options = states * (drops.rows * (5 * drops.antennas + 8 * side + 3 * ports) + 4 * ports**2 + 6 * drops.antennas)
    return candidates * (_solving_bytes(setup) + COMPLEX * options)


def _solving_bytes(setup: Setup) -> int:
    """The coupling's matrices for one design."""
    return (3 + 2 * len(setup.coupling.parts)) * setup.coupling.size**2 * COMPLEX if setup.coupling else 0


def _start_bytes(setup: Setup, channels: int) -> int:
    drops = setup.drops
    side = drops.users * drops.system.receivers
    return COMPLEX * drops.rows * (strategy(drops.system).working_matrices * (side + 2) + channels * drops.antennas)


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

    count = len(settings.shard.drops(drops.count))
    results = count * REAL * (2 * methods * len(settings.power_dbm) * (1 + drops.users) + 8)
    if settings.save_solutions:
        widest = max(
            5 * drops.users * drops.system.receivers * drops.paths,
            setup.chains + drops.rows + settings.solver.harmonics // 2,
        )
        results += 2 * count * drops.antennas * COMPLEX * widest
    require(
        results <= free,
        f"the results of {count:,} drops need {results / 1e9:.1f} GB, too much for {advice}; lower scene.drops, "
        "raise shard.count or memory_gb" + (", or leave save_solutions off" if settings.save_solutions else ""),
    )

    reduced = 0 if light else 7 * drops.rows * drops.antennas * settings.solver.harmonics * COMPLEX  # Algorithm 1's
    views = 1 + any(settings.estimation.model_dump().values()) + bool(settings.phase_drift_deg)
    each = (
        views * _channel_bytes(setup, light)
        + _estimation_bytes(setup)
        + max(refit_bytes(setup), method_bytes, reduced)
        + methods * _design_bytes(setup)
    )
    require(
        each <= free,
        f"one drop of {drops.users} users, {drops.paths} paths, {drops.antennas} antennas and "
        f"{len(setup.library)} states needs {each / 1e9:.1f} GB, too much for {advice}; "
        "lower array.shape, scene.users, scene.paths or band.subcarriers, take fewer methods, or raise memory_gb",
    )
    fits = int(free // each)
    require(
        min(settings.chunk_drops or 1, count) <= fits,
        f"chunk_drops={settings.chunk_drops} is too many for {advice}; at most {fits} fit",
    )
    least = min(settings.chunk_drops or _LEAST_SHARED_CHUNK, count)
    own = _FORKED_BYTES if workers == 1 or can_fork() else _INTERPRETER_BYTES + _input_bytes(setup)
    if (workers := min(workers, int(free // (own + least * each)))) > 1:
        fits = int((free / workers - own) // each)
    return settings.chunk_drops or min(fits, _MAX_CHUNK), max(1, workers)


def check_subset(setup: Setup) -> None:
    """The drops on which a subset of states is chosen are held all at once."""
    settings = setup.settings
    needed = (
        _INTERPRETER_BYTES + _input_bytes(setup) + settings.subset.drops * (_channel_bytes(setup) + refit_bytes(setup))
    )
    require(
        settings.subset.size is None or needed <= settings.memory_gb * 1e9,
        f"choosing states on subset.drops={settings.subset.drops} drops needs {needed / 1e9:.1f} GB; "
        "lower it, or raise memory_gb",
    )


def _estimation_bytes(setup: Setup) -> int:
    """One drop's pilots and gains, and its estimates: that of all states, an earlier one, and the fixed antennas'."""
    if not (estimator := setup.estimator):
        return 0
    drops, slots = setup.drops, setup.settings.pilots.slots or 0
    working = drops.rows * (4 * len(estimator.site) + 6 * slots * drops.antennas) * COMPLEX
    fixed = (FIXED_FINALISTS + 1) * estimator.paths * (drops.rows + 3 * drops.users * drops.antennas) * COMPLEX
    return working + fixed + (1 + bool(setup.settings.phase_drift_deg)) * _channel_bytes(setup, paths=estimator.paths)


def _input_bytes(setup: Setup) -> int:
    source = setup.drops.source
    scene = source.tensors().values() if isinstance(source, Scene) else []
    parts, band = setup.coupling.parts if setup.coupling else (), setup.library.band
    table = sum(part.overlaps.table_bytes for part in parts if isinstance(part, PatternCoupling))
    table += sum(tensor.nbytes for tensor in band.patterns.tensors().values()) if band else 0
    return sum(tensor.nbytes for tensor in [*setup.library.tensors().values(), *scene]) + int(table)


def _channel_bytes(setup: Setup, light: bool = False, paths: int | None = None) -> int:
    """Paths, pattern gains along them, and the channels, with temporaries."""
    drops, states, terms = setup.drops, len(setup.library), setup.settings.solver.harmonics
    states, terms = (1, 0) if light else (states, terms)
    links, paths = drops.rows * drops.antennas, paths or drops.paths
    looked_up = drops.directions * (states * (1 if setup.library.jones is None else 4) + terms) * 6 * REAL
    along_paths = paths * (drops.users * looked_up + links * 8 * COMPLEX)
    if setup.coupling and isinstance(ports := setup.coupling.parts[0], PortCoupling):
        along_paths += ports.radiators.excitation.shape[1] * (12 * paths * drops.users + 3 * drops.rows) * COMPLEX
    if band := setup.library.band:
        along_paths += len(band.patterns) * (12 * paths * drops.users + 2 * links) * COMPLEX
    return along_paths + links * COMPLEX * (2 * states + terms) + 3 * drops.antennas * states * REAL


def _design_bytes(setup: Setup) -> int:
    settings = setup.settings
    return 2 * (setup.drops.antennas + setup.drops.rows) * COMPLEX * setup.chains + REAL * settings.solver.iterations
