"""Where the searches over states start."""

import torch

from trihybrid_torch.channel.links.ensembles import member_mean
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.batches import each
from trihybrid_torch.helpers.matrices import TINY, abs2, gram
from trihybrid_torch.helpers.shapes import BandGram, States
from trihybrid_torch.precoding.common.local_search import Candidates
from trihybrid_torch.precoding.dual.starts import WIDE_ROWS, best_single_state, spread_starts, start_count
from trihybrid_torch.precoding.dual.system_uplink import UplinkVariables
from trihybrid_torch.projection.candidates import score_candidates


def start_at(state: States, variables: UplinkVariables) -> Candidates:
    return Candidates.of(state, variables, torch.zeros_like(variables.power[..., 0, 0]))


def first_starts(link: Link, mean_gram: BandGram, count: int | None, random_count: int) -> Candidates:
    """Uplinks that favour different users, with the strongest states; then random states, with equal powers."""
    count = count or start_count(link.users, link.rows)
    variables = spread_starts(mean_gram, link, count)
    random_count = random_count if link.rows <= WIDE_ROWS else 0
    state = torch.cat([_strongest_states(link, variables), _random_states(link, random_count)], 1)
    order = [*range(count), *[0] * random_count]  # the first uplink has equal powers
    return start_at(state, each(lambda value: value[:, order], variables))


def single_state_start(link: Link, best: Candidates, most: int | None) -> Candidates:
    """The best state for all antennas, with the variables of each drop's ``best`` candidate."""
    state = best_single_state(link, each(lambda value: value[:, 0], best.variables), most)
    return best._replace(choice=state[:, None, None].expand_as(best.choice)).restarted()


def with_all_members(link: Link, few: Link, starts: Candidates) -> Candidates:
    """Starts on a few members of an ensemble, as starts on all."""
    if few.members == link.members:
        return starts
    return score_candidates(link, starts.choice[:: few.members].repeat_interleave(link.members, 0))


def gram_over_states(link: Link) -> BandGram:
    """The mean of G over all states."""
    return gram(link.system.channels(link.per_pattern.flatten(2))) / link.per_pattern.shape[-1]


def _random_states(link: Link, count: int) -> States:
    """The same for every drop."""
    drops, _, antennas, states = link.per_pattern.shape
    random = torch.randint(states, (count, antennas), generator=torch.Generator().manual_seed(0))
    return random.to(link.per_pattern.device).expand(drops, -1, -1)


def _strongest_states(link: Link, variables: UplinkVariables) -> States:
    """For each start, each antenna's state of most gain. A user counts by its power, over the most it could get."""
    system = link.system
    gain = abs2(link.per_pattern)
    user_power = variables.power.unflatten(-1, (-1, system.streams)).sum(-1)
    row_power = user_power.repeat_interleave(system.receivers, -1).flatten(2)
    importance = row_power / (gain.amax(-1).sum(-1)[:, None] + TINY)
    return member_mean(importance @ gain.flatten(2), link.members).unflatten(2, gain.shape[2:]).argmax(-1)
