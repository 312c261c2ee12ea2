"""Proportional-fair scheduling over slots: a user's weight is 1 over the rate that it has had so far."""

import torch
from torch import Tensor

import trihybrid_torch as th

USERS, MAX_USERS = 8, 3
MEMORY = 0.9


def serve(link: th.Link) -> Tensor:
    """Each user's rate in one slot, in which the users and the states are chosen together."""
    sets = th.user_sets(link, MAX_USERS)
    candidates = link.with_users(sets)
    chosen = candidates.with_states(th.CoordinateSearch()(candidates))
    solution = th.DualPrecoder()(chosen)
    best = solution.rate.argmax()
    rates = chosen.user_rates(solution)
    return rates.new_zeros(USERS).index_put((sets[best],), rates[best])


def mean_rates(slots: int, is_fair: bool) -> Tensor:
    """In one cell, whose paths fade from slot to slot."""
    library = th.beam_library()
    cell = th.PathSampler(users=USERS)(1)[0].normalised(power_dbm=20)
    average = torch.ones(USERS, dtype=torch.float64)
    history = []
    fadings = cell.faded(slots, torch.Generator().manual_seed(0))
    for slot in range(slots):
        rates = serve(th.Link(fadings[slot], library, weights=1 / average if is_fair else None))
        average = MEMORY * average + (1 - MEMORY) * rates
        history.append(rates)
    return torch.stack(history).mean(0)


def main(slots: int = 60) -> None:
    for name, is_fair in (("sum rate", False), ("proportional fair", True)):
        rates = mean_rates(slots, is_fair)
        print(f"{name}: {rates.sum():.2f} bit/s/Hz in all, and {rates.min():.2f} for the weakest user")


if __name__ == "__main__":
    main()
