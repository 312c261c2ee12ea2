"""Estimates of the methods' memory for one drop."""

import math

from trihybrid_torch.channel.links.band_sample import SAMPLED_SUBCARRIERS
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.precoding.analog.decomposition import HybridDecomposition
from trihybrid_torch.precoding.analog.subarrays import Subarrays
from trihybrid_torch.precoding.common.strategy import strategy
from trihybrid_torch.precoding.dual.starts import start_count
from trihybrid_torch.projection.budget import BUDGET
from trihybrid_torch.projection.scheduling import DRAWS, SETS, SUBCARRIERS
from trihybrid_torch.projection.search import CoordinateSearch

REAL, COMPLEX = 8, 16


def refit_bytes(setup: Setup) -> int:
    """One drop's refit: the ascent from up to 3 K + 1 starts, then the hybrid stage."""
    drops, chains = setup.served, setup.chains
    columns = drops.system.subcarriers * drops.streams
    exact = not isinstance(setup.network, HybridDecomposition) or setup.network.is_exact(columns)
    hybrid = drops.antennas * (12 * chains if exact else 40 * chains + 10 * drops.rows) + (
        0 if exact else 130 * columns * chains
    )
    if isinstance(setup.network, Subarrays):
        hybrid += (drops.users + 1) * drops.antennas * (3 * chains + 4 * drops.rows)
    robust = setup.robust_draws * all_rows(setup) * (drops.antennas * (6 + 3 * drops.streams) + 20 * drops.streams)
    robust += bool(robust) * columns * drops.antennas * (6 * drops.antennas + 50)
    return digital_bytes(setup) + COMPLEX * (hybrid + robust) + _solving_bytes(setup) + ranking_bytes(setup, 1)


def ranking_bytes(setup: Setup, states: int | None = None) -> int:
    """One drop's ``user_sets``, on a link of so many states, and the digital designs of its finalists."""
    if not setup.schedules:
        return 0
    drops, sets = setup.served, SETS * setup.drops.users
    side = drops.users * drops.system.receivers
    channels = min(drops.system.subcarriers, SUBCARRIERS) * side * (4 * drops.antennas + 20 * side) * COMPLEX
    if setup.robust_draws:
        channels = channels * min(setup.robust_draws, DRAWS) + 5 * side * drops.antennas**2 * COMPLEX
    gains = drops.antennas * (states or len(setup.library)) * REAL
    return sets * (channels + gains + sets * drops.users) + 2 * digital_bytes(setup)


def belief_bytes(setup: Setup) -> int:
    """One drop's draws in every state, and the copies that an ascent on them makes."""
    drops = setup.served
    rows = drops.rows // setup.system.subcarriers * min(setup.system.subcarriers, SUBCARRIERS)
    return 6 * setup.robust_draws * rows * drops.antennas * len(setup.library) * COMPLEX


def digital_bytes(setup: Setup) -> int:
    drops, plan = setup.served, strategy(setup.system)
    starts = (3 if plan.final_steps or drops.users in plan.swapping_users else 2) * drops.users + 1
    return starts * _start_bytes(setup, 4 * drops.system.per_antenna) + general_bytes(setup)


def general_bytes(setup: Setup) -> int:
    """One drop's starts of the general solver, each with copies of the channel and the memory of its L-BFGS."""
    if not setup.objective.is_general:
        return 0
    drops = setup.served
    rows, columns = all_rows(setup), setup.system.subcarriers * drops.streams
    unknowns = (
        rows * drops.streams
        + columns * drops.antennas * setup.system.per_antenna
        + drops.antennas * setup.network.rf_chains
    )
    each = 8 * rows * drops.antennas + 12 * columns * drops.antennas + 50 * unknowns
    return (3 + drops.users + 9 * bool(setup.listener_rows)) * each * COMPLEX


def all_rows(setup: Setup) -> int:
    """With the listeners'."""
    return setup.served.rows + setup.system.subcarriers * setup.listener_rows


def starts_bytes(setup: Setup, starts: int | None) -> int:
    """One drop's refit, and a local method's starts, each with a channel of its own."""
    starts = starts or start_count(setup.served.users, setup.served.rows)
    return refit_bytes(setup) + general_bytes(setup) + starts * _start_bytes(setup, 8)


def sampled_rows(setup: Setup) -> int:
    """The rows of the channel on which states are chosen."""
    subcarriers = setup.system.subcarriers
    return all_rows(setup) // subcarriers * min(subcarriers, SAMPLED_SUBCARRIERS)


def choosing_bytes(setup: Setup, starts: int | None) -> int:
    """One drop's search or ascent over the states: its outer products, and each start's tables and options."""
    starts = starts or start_count(setup.served.users, setup.served.rows)
    table = setup.served.antennas * len(setup.library) * REAL
    side = all_rows(setup) // setup.system.subcarriers
    copies = ((side + 4) * sampled_rows(setup) + 8 * all_rows(setup)) * table  # outer products, and channels
    scored_at_once = starts if setup.served.antennas <= BUDGET.small_array else 3
    return starts_bytes(setup, starts) + copies + 5 * starts * table + scored_at_once * option_bytes(setup)


def mixture_bytes(setup: Setup) -> int:
    """One drop's ``with_shares`` and its refit with their graphs, and Adam's tables."""
    antennas = setup.served.antennas
    states = len(setup.library)
    rows = all_rows(setup)
    side = rows // setup.system.subcarriers
    copies = 4 + 5 * antennas * setup.coupling.couples  # with coupling, of every antenna's options
    refits = side if setup.system.per_antenna else 1  # each antenna then has so many columns
    channels = copies * rows * antennas * (states + side) * COMPLEX
    return channels + 12 * antennas * states * REAL + refits * refit_bytes(setup) + option_bytes(setup)


def option_bytes(setup: Setup) -> int:
    """For one candidate of one drop: the solved array, and what scoring the states of an antenna takes."""
    drops = setup.served
    ports = max(1, setup.coupling.size // drops.antennas)
    each_state = sampled_rows(setup) * (2 * drops.antennas + 3 * ports)
    if setup.coupling.couples:
        copies = 6 if drops.antennas <= BUDGET.small_array else 1  # a large array is scored in groups
        each_state += drops.antennas * (copies * drops.antennas + 4 * ports**2)
    return _solving_bytes(setup) + len(setup.library) * each_state * COMPLEX


def _solving_bytes(setup: Setup) -> int:
    """The coupling's matrices for one design."""
    return (3 + 2 * len(setup.coupling.parts)) * setup.coupling.size**2 * COMPLEX


def _start_bytes(setup: Setup, channels: int) -> int:
    drops = setup.served
    side = drops.users * drops.system.receivers
    return COMPLEX * drops.rows * (strategy(drops.system).working_matrices * (side + 2) + channels * drops.antennas)


def channel_bytes(setup: Setup, light: bool = False) -> int:
    """Paths, pattern gains along them, and the channels, with temporaries."""
    drops, states, terms = setup.drops, len(setup.library), setup.harmonics.terms
    states, terms = (1, 0) if light else (states, terms)
    links, paths = (
        (drops.rows + (drops.rows + drops.system.subcarriers * setup.listener_rows) * bool(setup.listener_rows))
        * drops.antennas,
        drops.paths,
    )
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


def ensemble_bytes(setup: Setup, search: CoordinateSearch, subcarriers: int = SAMPLED_SUBCARRIERS) -> int:
    """One member of an ensemble in a search: copies of its channels, its solver's starts, and each search's options."""
    drops = setup.served
    side = all_rows(setup) // setup.system.subcarriers
    share = min(1, subcarriers / setup.system.subcarriers)
    channels = all_rows(setup) * drops.antennas * len(setup.library) * COMPLEX
    options = all_rows(setup) * len(setup.library) * (5 * drops.antennas * setup.coupling.couples + 8 * side) * COMPLEX
    everyones = setup.schedules * 4 * channels * setup.drops.users // drops.users
    searching = _ensemble_searches(setup, search) * options
    return int(share * (5 * channels + everyones + searching + digital_bytes(setup))) + ranking_bytes(setup)


def _ensemble_searches(setup: Setup, search: CoordinateSearch) -> int:
    """How many run at once on the whole ensemble, or hold as much as that."""
    starts = (search.starts or start_count(setup.served.users, all_rows(setup))) + search.random_starts
    if setup.drops.antennas <= BUDGET.tiny_array:
        return 2 * starts + 1
    return max(2 + min(search.random_starts, BUDGET.coupled_starts), math.ceil(BUDGET.trial_members * starts))
