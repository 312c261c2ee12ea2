"""Ensembles of channels that share their states; see ``Link.sharing_states``.

In a flat link, an ensemble's members are consecutive drops. Whatever chooses states takes the ``member_mean`` of its
scores and values, so all members choose alike. For a link that shares nothing, these functions are the plain ones.
"""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from trihybrid_torch.channel.links.flat_links import flatten_batch
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import with_listeners, with_rows
from trihybrid_torch.helpers.batches import each, flat, take
from trihybrid_torch.helpers.matrices import placed


def flatten_ensembles(link: Link) -> Link:
    if link.shared_axis is None:
        return flatten_batch(link)
    moved = each(lambda values: _members_last(link, values, values.ndim - len(link.batch)), link)
    return flatten_batch(moved._replace(shared_axis=None, members=link.batch[link.shared_axis]))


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


def member_mean(values: Tensor, members: int) -> Tensor:
    """Each drop gets the mean over its ensemble."""
    if members == 1:
        return values
    return values.unflatten(0, (-1, members)).mean(1).repeat_interleave(members, 0)


def first_members(link: Link, count: int) -> Link:
    """A flat link with only so many members in each ensemble."""
    if count == link.members:
        return link
    drops = torch.arange(link.batch[0], device=link.per_pattern.device)
    return take(link, drops.view(-1, link.members)[:, :count].flatten())._replace(members=count)


def stack_members(link: Link) -> Link:
    """A flat link's ensembles, each as one drop whose band holds every member on each subcarrier.

    An array with coupling is then solved once for all members. Its rows are those of ``with_listeners``.
    """
    if link.members == 1:
        return with_listeners(link)
    subcarriers = link.system.subcarriers

    def stacked(channel: Tensor) -> Tensor:
        apart = channel.unflatten(1, (subcarriers, -1)).unflatten(0, (-1, link.members))
        return apart.transpose(1, 2).flatten(1, 3)

    system = replace(link.system, subcarriers=subcarriers * link.members)
    weights = link.weights[:: link.members]
    return with_rows(stacked, with_listeners(link))._replace(system=system, weights=weights, members=1)


def _members_last(link: Link, values: Tensor, axes: int) -> Tensor:
    """``values`` have so many axes after the batch."""
    values = values.expand(*link.batch, *values.shape[values.ndim - axes :])
    return values if link.shared_axis is None else values.movedim(link.shared_axis - axes, -1 - axes)
