"""The links that solvers work on. They are *flat*, with one axis of drops."""

from collections.abc import Callable
from typing import Any

import torch

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import with_channel, with_listeners
from trihybrid_torch.helpers.batches import Record, each, flat
from trihybrid_torch.helpers.matrices import is_transformed, placed
from trihybrid_torch.helpers.transforms import Result, untraced

_MOST_SINGLE_SNR = 1e7
"""Beyond it, the noise is below the last digit of a Gram matrix."""


def flatten_batch(link: Link, batch: torch.Size | None = None) -> Link:
    """Each drop gets its own weights. A link that single precision cannot serve gets double, if its device has that."""
    batch = link.batch if batch is None else batch
    link = link.to(torch.float64) if _needs_double(link) else link
    return each(lambda values: flat(values, batch, values.ndim - len(link.batch), link.per_pattern), link)


def _needs_double(link: Link) -> bool:
    channel = link.per_pattern
    may_get_double = channel.dtype == torch.complex64 and channel.device.type in ("cpu", "cuda")
    if not may_get_double or not channel.numel() or is_transformed(channel):
        return False
    if link.objective.is_general:  # that solver's stiff rounds would grow the round-off into another optimum
        return True
    peak = torch.view_as_real(channel.detach().resolve_conj()).abs().max()
    return bool(link.antennas * peak**2 > _MOST_SINGLE_SNR)


def blocks_of_drops(link: Link, values_per_drop: int, most_values: int) -> list[slice]:
    """For loops that pass over one array many times: large arrays are fresh pages each time, which are slow to get."""
    size = link.members * max(1, most_values // (link.members * values_per_drop))
    return [slice(first, first + size) for first in range(0, max(1, len(link)), size)]


def unflatten_batch(link: Link, result: Record) -> Record:
    """Give a result on the flat link the batch shape and the precision of the link itself."""
    return each(lambda value: placed(value, link.per_pattern).reshape((*link.batch, *value.shape[1:])), result)


def solved_untraced(solve: Callable[..., Result], link: Link, *records: Any) -> Result:
    """``untraced`` for ``solve(link, *records)``, where the link is flat and its patterns are chosen."""
    whole = with_listeners(link)
    return untraced(solve, with_channel(whole, whole.channel), *records)
