"""Batched helpers: candidates for each drop, and loops that drops leave as they converge.

A *record* is a pytree, such as a tensor, a named tuple, a link or a ``Pytree``. All its tensors have the same
leading axes. Any other leaf is common to all drops.
"""

from collections import namedtuple
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.utils._pytree import SUPPORTED_NODES, register_pytree_node

from trihybrid_torch.helpers.matrices import placed, tolerance_for_dtype

Record = TypeVar("Record")


def flat(value: Tensor, batch: torch.Size, axes: int, like: Tensor | None = None) -> Tensor:
    """Broadcast to ``batch`` before the last ``axes`` axes, as one drop axis, and ``placed`` as ``like``."""
    tail = value.shape[value.ndim - axes :]
    value = value if like is None else placed(value, like)
    return value.expand((*batch, *tail)).reshape(batch.numel(), *tail)


def each(change: Callable[..., Tensor], *records: Record) -> Record:
    """The record of ``change(*tensors)``, for the tensors that stand in the same place in these records.

    It is torch's ``tree_map`` without the description of the tree, which would take a tenth of a search's time.
    """
    first: Any = records[0]
    if isinstance(first, Tensor):
        return change(*records)  # type: ignore[return-value]
    is_named_tuple = isinstance(first, tuple) and hasattr(first, "_fields")
    node = SUPPORTED_NODES.get(namedtuple if is_named_tuple else type(first))  # type: ignore[arg-type]
    if node is None:
        return first
    children, contexts = zip(*map(node.flatten_fn, records), strict=True)
    changed = [each(change, *parts) for parts in zip(*children, strict=True)]
    return node.unflatten_fn(changed, contexts[0])


class Pytree:
    """The base of a dataclass that is a record. Its subclasses are records too, a user's included."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        register_pytree_node(cls, _values_and_names, lambda values, names: cls(**dict(zip(names, values, strict=True))))


def _values_and_names(record: Any) -> tuple[list[Any], tuple[str, ...]]:
    names = tuple(field.name for field in fields(record) if field.init)
    return [getattr(record, name) for name in names], names


def take(record: Record, drops: Tensor) -> Record:
    return each(lambda value: value.index_select(0, drops), record)


def put(record: Record, drops: Tensor, values: Record) -> Record:
    """The inverse of ``take``, in a copy."""
    return each(lambda whole, part: whole.index_copy(0, drops, part), record, values)


def joined(records: Sequence[Record], axis: int) -> Record:
    return each(lambda *parts: torch.cat(parts, axis), *records)


def stacked(records: Sequence[Record], axis: int) -> Record:
    return each(lambda *parts: torch.stack(parts, axis), *records)


def where(condition: Bool[Tensor, "*leading"], chosen: Record, other: Record) -> Record:
    def pick(yes: Tensor, no: Tensor) -> Tensor:
        return (
            yes
            if yes is no
            else torch.where(condition.view(*condition.shape, *[1] * (yes.ndim - condition.ndim)), yes, no)
        )

    return each(pick, chosen, other)


def best_candidate(rate: Float[Tensor, "drops candidates"], record: Record) -> Record:
    """Each drop's entry at its highest rate. Of rates equal but for round-off, the first wins."""
    top = rate.amax(1, keepdim=True)
    tied = rate >= top - tolerance_for_dtype(1e-10, top, 2) * top.abs()
    best = torch.arange(len(rate), device=rate.device), tied.byte().argmax(1)
    return each(lambda value: value[best], record)


def best_candidates(rate: Float[Tensor, "drops candidates"], record: Record, count: int) -> Record:
    """Each drop's entries at its highest rates, the best first."""
    drops, order = torch.arange(len(rate), device=rate.device)[:, None], []
    for _ in range(min(count, rate.shape[1])):
        order.append(best_candidate(rate, torch.arange(rate.shape[1], device=rate.device).expand_as(rate))[:, None])
        rate = rate.scatter(1, order[-1], -torch.inf)
    return each(lambda value: value[drops, torch.cat(order, 1)], record)


def cheapest(
    cost: Float[Tensor, "drops options"], current: Int[Tensor, " drops"] | None = None
) -> Int[Tensor, " drops"]:
    """Of options that are equal but for round-off, the ``current`` one stays, or else the first wins."""
    is_tied = cost <= cost.amin(1, keepdim=True) + tolerance_for_dtype(1e-11, cost)
    first = is_tied.byte().argmax(1)
    return first if current is None else torch.where(is_tied.gather(1, current[:, None])[:, 0], current, first)


def repeat_while(
    unsettled: Callable[[Record], Tensor],
    step: Callable[[Record, Tensor], Record],
    record: Record,
    most: int,
    result: Callable[[Record], Any] = lambda record: record,
) -> Any:
    """Repeat ``record = step(record, drops)`` for each drop while it is ``unsettled``, at ``most`` so many times.

    ``step`` is given the unsettled drops alone, and their places among all. Each drop's last ``result`` is returned.
    """
    going = unsettled(record)
    drops = torch.arange(len(going), device=going.device)
    places, results = [], []
    for _ in range(most):
        count = int(going.sum())  # the one read from the device
        if not count:
            break
        if count < len(drops):
            order = (~going).byte().argsort(stable=True)
            live, settled = order[:count], order[count:]
            places.append(drops[settled])
            results.append(take(result(record), settled))
            record = take(record, live)
            drops = drops[live]
        record = step(record, drops)
        going = unsettled(record)
    if not results:
        return result(record)
    return take(joined([*results, result(record)], 0), torch.cat([*places, drops]).argsort())
