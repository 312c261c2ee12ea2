"""The form that the solvers work in: links with one axis of drops, in double precision."""

from collections.abc import Callable

import torch
from jaxtyping import Shaped
from torch import Tensor

from trihybrid_torch.batches import flat
from trihybrid_torch.channel.link import Link, changed


def flattened(link: Link, batch: torch.Size | None = None) -> Link:
    """Each drop gets its own weights."""
    batch = link.batch if batch is None else batch
    return changed(each_channel(lambda channel: flat(channel, batch, 3), link), weights=flat(link.weights, batch, 1))


def each_channel(change: Callable[[Tensor], Tensor], link: Link) -> Link:
    """Apply a change of the batch axes to all of a link's channels."""
    per_port = None if link._per_port is None else change(link._per_port)
    return changed(link, per_pattern=change(link.per_pattern), _per_port=per_port)


def some_drops(link: Link, drops: Tensor | slice) -> Link:
    """Of a flattened link."""
    return changed(each_channel(lambda channel: channel[drops], link), weights=link.weights[drops])


def restored(link: Link, value: Shaped[Tensor, "drops ..."]) -> Tensor:
    """Give a result on the ``flattened`` link the batch shape and the precision of the link itself."""
    dtype = link.per_pattern.dtype
    if value.is_complex() or value.is_floating_point():
        value = value.to(dtype if value.is_complex() else dtype.to_real())
    return value.reshape((*link.batch, *value.shape[1:]))
