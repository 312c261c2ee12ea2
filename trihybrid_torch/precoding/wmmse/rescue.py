"""The rescue of WMMSE by the dual solver, which is no part of the paper. ``rescue=False`` leaves it out.

WMMSE can creep for thousands of iterations on a plateau, where it serves nearly parallel users all at once, and badly.
"""

from collections.abc import Callable

import torch
from jaxtyping import Bool
from torch import Tensor

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.batches import put, take
from trihybrid_torch.helpers.matrices import gram, is_on_host, unit_rows
from trihybrid_torch.helpers.shapes import PerDrop, Precoder
from trihybrid_torch.precoding.common.rate import weighted_rate
from trihybrid_torch.precoding.dual.refit import dual_solution
from trihybrid_torch.precoding.wmmse.iterate import Iterate, Step, with_patterns

Mask = Bool[Tensor, " drops"]

_CLEAR_GAIN = 0.01
_DEPENDENT = 0.05
"""The least eigenvalue of the Gram matrix of unit channels. For two users, that is 18 degrees between them."""


def with_rescue(step: Step, has_settled: Callable[[PerDrop, PerDrop], Mask]) -> Step:
    """The same step, but a drop that would stop on a plateau jumps off it, and so goes on."""

    def rescued_step(link: Link, before: Iterate) -> Iterate:
        after = step(link, before)
        return leave_plateaus(link, after, is_stopping=has_settled(before.rate, after.rate))

    return rescued_step


def leave_plateaus(link: Link, now: Iterate, is_stopping: Mask) -> Iterate:
    """Apply ``or_the_refit`` to the drops that are stopping with nearly dependent users."""
    if is_on_host(is_stopping):  # looking is free here, so only those that stop are tested
        drops = is_stopping.nonzero()[:, 0]
        if len(drops):
            drops = drops[_has_dependent_users(take(link, drops), take(now, drops))]
    else:
        drops = (is_stopping & _has_dependent_users(link, now)).nonzero()[:, 0]
    if not len(drops):
        return now
    own_link = take(link, drops)
    held = take(now, drops)
    precoder = or_the_refit(with_patterns(own_link, held.coefficients), held.precoder)
    return put(now, drops, Iterate.of(own_link, precoder, held.coefficients, held.first_coefficients))


def or_the_refit(link: Link, precoder: Precoder) -> Precoder:
    """The dual solver's precoder where it gives over 1% more, and else this one."""
    refit, refit_rate = dual_solution(link)
    is_better = refit_rate > (1 + _CLEAR_GAIN) * weighted_rate(link, precoder)
    return torch.where(is_better[:, None, None], refit, precoder)


@torch.no_grad()
def _has_dependent_users(link: Link, now: Iterate) -> Mask:
    directions = unit_rows(with_patterns(link, now.coefficients).channel)
    return torch.linalg.eigvalsh(gram(directions))[:, 0] < _DEPENDENT
