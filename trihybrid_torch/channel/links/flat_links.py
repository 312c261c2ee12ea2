"""The batch axes of links. Solvers work on *flat* links, which have one axis of drops; ``DataLoader`` stacks links."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.utils.data._utils.collate import default_collate_fn_map  # as the manual of default_collate advises

from trihybrid_torch.channel.coupling.band import over_band
from trihybrid_torch.channel.links.link import Link, each_channel, with_channel, with_listeners
from trihybrid_torch.helpers.batches import Record, each, flat
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import is_transformed, placed
from trihybrid_torch.helpers.transforms import Result, untraced

_MOST_SINGLE_SNR = 1e7
"""Beyond it, the noise is below the last digit of a Gram matrix."""
SAMPLED_SUBCARRIERS = 32
_GOLDEN = 0.618034


def flatten_batch(link: Link, batch: torch.Size | None = None) -> Link:
    """Each drop gets its own weights. A link that single precision cannot serve gets double, if its device has that."""
    batch = link.batch if batch is None else batch
    link = link.to(torch.float64) if _needs_double(link) else link
    weights = flat(link.weights, batch, 1, link.per_pattern)
    return each_channel(lambda channel: flat(channel, batch, 3), link)._replace(weights=weights)


def _needs_double(link: Link) -> bool:
    channel = link.per_pattern
    may_get_double = channel.dtype == torch.complex64 and channel.device.type in ("cpu", "cuda")
    if not may_get_double or not channel.numel() or is_transformed(channel):
        return False
    if link.objective.is_general:  # that solver's stiff rounds would grow the round-off into another optimum
        return True
    peak = torch.view_as_real(channel.detach().resolve_conj()).abs().max()
    return bool(link.antennas * peak**2 > _MOST_SINGLE_SNR)


def some_drops(link: Link, drops: Tensor | slice) -> Link:
    """Of a flat link."""

    def some(value: Tensor) -> Tensor:
        return value[drops] if isinstance(drops, slice) else value.index_select(0, drops)

    return each_channel(some, link)._replace(weights=some(link.weights))


def blocks_of_drops(link: Link, values_per_drop: int, most_values: int) -> list[slice]:
    """For loops that pass over one array many times: large arrays are fresh pages each time, which are slow to get."""
    size = link.members * max(1, most_values // (link.members * values_per_drop))
    return [slice(first, first + size) for first in range(0, max(1, len(link)), size)]


def unflatten_batch(link: Link, result: Record) -> Record:
    """Give a result on the flat link the batch shape and the precision of the link itself."""
    return each(lambda value: placed(value, link.per_pattern).reshape((*link.batch, *value.shape[1:])), result)


def subsample_band(link: Link, most: int | None = None) -> Link:
    """With at most so many subcarriers, or 32. Patterns hold across a band, so a sample of it serves to choose them.

    Each stretch of the band gives one, at an uneven place, so that no delay looks like another.
    """
    count = link.system.subcarriers
    most = most or SAMPLED_SUBCARRIERS
    if count <= most:
        return link
    kept = [int((stretch + stretch * _GOLDEN % 1) * count / most) for stretch in range(most)]
    fewer = each_channel(lambda channel: channel.unflatten(-3, (count, -1))[..., kept, :, :, :].flatten(-4, -3), link)
    parts = link.model.parts
    model = over_band([parts[index] for index in kept]) if len(parts) > 1 else link.model
    return fewer._replace(system=replace(link.system, subcarriers=most), model=model)


def solved_untraced(solve: Callable[..., Result], link: Link, *records: Any) -> Result:
    """``untraced`` for ``solve(link, *records)``, where the link is flat and its patterns are chosen."""
    whole = with_listeners(link)

    def on_link(channel: Tensor, weights: Tensor, *others: Any) -> Result:
        return solve(with_channel(whole, channel)._replace(weights=weights), *others)

    return untraced(on_link, whole.channel, link.weights, *records)


def _collated(links: Sequence[Link], **_: object) -> Link:
    first = links[0]
    shape = with_listeners(first).per_pattern.shape
    for other in links:
        has_same_model = other.model is first.model or not (other.model.couples or first.model.couples)
        is_same = other.system == first.system and other.objective == first.objective and other.network is first.network
        is_same &= other.shared_axis == first.shared_axis
        require(
            has_same_model and is_same and with_listeners(other).per_pattern.shape == shape,
            "the links of a batch need the same sizes and system, and one coupling, objective and network for all",
        )
    weights = torch.stack([link.weights.expand(*link.batch, -1) for link in links])
    return each_channel(lambda *channels: torch.stack(channels), *links)._replace(weights=weights)


default_collate_fn_map[Link] = _collated
