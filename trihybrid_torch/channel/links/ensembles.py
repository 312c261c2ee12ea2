"""Ensembles: channels that share their states, such as a site's drops, a placement's fadings or a belief's draws.

Solvers hold them in one way: the members are the last batch axis. In a flat link they are thus consecutive drops, and
``by_member`` gives them their axis back. A link that shares nothing has ensembles of one member.
"""

from collections.abc import Sequence

from torch import Tensor

from trihybrid_torch.channel.links.flat_links import flatten_batch
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.batches import Record, each, flat
from trihybrid_torch.helpers.matrices import placed


def members_last(link: Link) -> Link:
    """With any shared axis as the last of the batch."""
    if link.shared_axis is None:
        return link
    moved = each(lambda values: _members_last(link, values, values.ndim - len(link.batch)), link)
    return moved._replace(shared_axis=None, members=link.batch[link.shared_axis])


def flatten_ensembles(link: Link) -> Link:
    return flatten_batch(members_last(link))


def flatten_costs(link: Link, cost: Tensor, flat_link: Link) -> Tensor:
    """Costs [..., antennas, states] for ``flatten_ensembles(link)``."""
    moved = _members_last(link, cost, 2)
    return member_mean(flat(moved, moved.shape[:-2], 2, flat_link.per_pattern), flat_link.members)


def unflatten_choice(link: Link, choice: Tensor) -> Tensor:
    """Give what was chosen on ``flatten_ensembles(link)`` the link's precision and batch, with a shared axis of 1."""
    batch = list(link.batch)
    if link.shared_axis is not None:
        choice = choice[:: batch[link.shared_axis]]
        batch[link.shared_axis] = 1
    return placed(choice, link.per_pattern).reshape((*batch, *choice.shape[1:]))


def with_batch_axes(ensemble: Link, batch: Sequence[int]) -> Link:
    """Members along the first axis, with new axes after it, so that each member broadcasts against this batch."""
    new_axes = (None,) * (len(batch) + 1 - len(ensemble.batch))
    return each(lambda values: values[:, *new_axes], ensemble._replace(shared_axis=None))


def by_member(record: Record, members: int) -> Record:
    """From [drops, ...] to [ensembles, members, ...], without a copy."""
    return each(lambda values: values.unflatten(0, (-1, members)), record)


def member_mean(values: Tensor, members: int) -> Tensor:
    """Each drop gets the mean over its ensemble. Whatever chooses by that makes all members choose alike."""
    if members == 1:
        return values
    return by_member(values, members).mean(1).repeat_interleave(members, 0)


def first_members(link: Link, count: int) -> Link:
    """A flat link with only so many members in each ensemble."""
    if count == link.members:
        return link
    return each(lambda values: values[:, :count].flatten(0, 1), by_member(link, link.members))._replace(members=count)


def _members_last(link: Link, values: Tensor, axes: int) -> Tensor:
    """``values`` have so many axes after the batch."""
    values = values.expand(*link.batch, *values.shape[values.ndim - axes :])
    return values if link.shared_axis is None else values.movedim(link.shared_axis - axes, -1 - axes)
