"""The solvers' starts and step counts, for the paper's system and for any other."""

from dataclasses import dataclass, replace

from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.errors import require


@dataclass(frozen=True)
class Strategy:
    """The defaults are for the paper's system, in which the ascent of the dual uplink is cheap and ends exactly.

    Attributes:
        scalar_wmmse: whether a user's combiner and weight are scalars. Algorithm 1 is written for that, and with it
            the methods of the paper end in its Step 5.
        exact_baseband: whether the best F_BB behind given phases is a refit.
        tolerance: the ascent stops when it can gain less than this share of the rate.
        settles_linearly: directions and multipliers do, and the powers' slope says nothing of them. The last
            step's gain then counts as what is still to come.
        set_users: the numbers of users for which every set of them is rated. Others start from ``user_subsets``.
        tried_sets: so many of the best sets then start an ascent, besides all users.
        trial_steps: the most steps of the ascent before candidates are compared.
        final_steps: the most further steps for the best candidate alone.
        late_gain: what the start with all users may gain after the trial steps; its directions are the slowest.
        swapping_users: the numbers of users for which each is tried dropped or swapped in. Fewer have all their
            subsets among the starts, and more would make it dear.
        sweep_tolerance: a search stops when a pass over the antennas gains less than this share.
        finalists: how many of a search's ends are refitted, since their rates after the trial steps are only near.
        working_matrices: about how many of the size of G each start holds at once.
    """

    scalar_wmmse: bool = True
    exact_baseband: bool = True
    tolerance: float = 1e-9
    settles_linearly: bool = False
    set_users: range = range(4, 11)
    tried_sets: int = 6
    trial_steps: int = 60
    final_steps: int = 0
    late_gain: float = 0.0
    swapping_users: range = range(4, 13)
    sweep_tolerance: float = 1e-6
    finalists: int = 1
    working_matrices: int = 10


_PAPERS = Strategy()
_BAND = Strategy(
    scalar_wmmse=False,
    exact_baseband=False,
    set_users=range(3, 9),
    tried_sets=2,
    trial_steps=4,
    final_steps=30,
    swapping_users=range(0),
    sweep_tolerance=1e-4,
    finalists=4,
    working_matrices=25,
)
_GENERAL = replace(_BAND, tolerance=1e-5, settles_linearly=True, tried_sets=6, final_steps=60, late_gain=0.005)

PAPERS_SYSTEM = "users of one antenna, one subcarrier and power_limit=total"


def strategy(system: System) -> Strategy:
    if system.is_papers:
        return _PAPERS
    return _BAND if system.receivers == 1 and not system.per_antenna else _GENERAL


def require_papers(system: System, solver: object) -> None:
    require(strategy(system).scalar_wmmse, f"{type(solver).__name__} needs {PAPERS_SYSTEM}, not {system}")
