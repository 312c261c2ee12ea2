"""How much work the searches over states do."""

from dataclasses import dataclass

from trihybrid_torch.channel.links.link import Link


@dataclass(frozen=True)
class Budget:
    """The sizes at which the searches change their ways, and their counts of starts and passes.

    Attributes:
        tiny_array: among so few antennas one neighbour can change what is best, and further starts are cheap.
        small_array, few_rows: up to these, one antenna's step is too large for the linear score, and the exact
            score is cheap.
        groups: on a large link, the antennas move in so many groups, with a new slope for each.
        linear_tolerance: a search by the linear score stops when a pass gains less than this share.
        trial_sweeps: passes that are enough to tell starts apart.
        general_sweeps: the most passes with the general solver, which start from states that are good already.
        whole_band_sweeps: passes on all subcarriers, after a search on a sample of them.
        coupled_starts: how many of the ends without coupling go on with it, where only the rows are many. With many
            antennas, the best alone does.
        single_states: on a large link, how many states are tried on all antennas with the coupling.
        polished_starts: how many of the soft ascent's ends take steps on the exact slope.
        trial_steps, final_steps: such steps for each of them, and for the best.
        settling_steps: of the uplink, after each such step.
        trial_members, ensemble_sweeps: the share of an ensemble, and the passes on it, that tell starts apart.
        rounding_interval: the soft ascent tries its rounding after every so many steps.
    """

    tiny_array: int = 6
    small_array: int = 16
    few_rows: int = 16
    groups: int = 8
    linear_tolerance: float = 1e-4
    trial_sweeps: int = 3
    general_sweeps: int = 6
    whole_band_sweeps: int = 2
    coupled_starts: int = 3
    single_states: int = 8
    polished_starts: int = 2
    trial_steps: int = 3
    final_steps: int = 9
    settling_steps: int = 4
    trial_members: float = 0.25
    ensemble_sweeps: int = 2
    rounding_interval: int = 4


BUDGET = Budget()


def is_small(link: Link) -> bool:
    """Whether its options are scored exactly."""
    return link.antennas <= BUDGET.small_array and link.rows <= BUDGET.few_rows
