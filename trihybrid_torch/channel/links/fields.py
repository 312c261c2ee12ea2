"""The fields of a link, and how they become the leaves of a pytree."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

import torch
from torch import Tensor
from torch.utils._pytree import SequenceKey, register_pytree_node

from trihybrid_torch.channel.coupling.base import ISOLATED, Coupling, Sources
from trihybrid_torch.channel.links.rows import Channels
from trihybrid_torch.channel.objectives.base import SUM_RATE, Objective
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.shapes import ChannelMatrix, PerUser, StateChannel


@dataclass(frozen=True, init=False, eq=False, repr=False, match_args=False)
class LinkFields:
    """What a ``Link`` holds, and the sizes that follow from it. ``Link`` describes the fields."""

    channels: Channels
    system: System
    weights: PerUser
    model: Coupling = ISOLATED
    objective: Objective = SUM_RATE
    network: Any = None
    listeners: Channels | None = None
    listener_rows: int = 0
    shared_axis: int | None = None
    members: int = 1

    def __init_subclass__(cls) -> None:
        register_pytree_node(cls, leaves_of, from_leaves, flatten_with_keys_fn=leaves_with_keys)

    @property
    def per_pattern(self) -> StateChannel:
        """Each antenna's column of the channel with each pattern, if it stood alone. ``System`` describes its rows."""
        return self.channels.per_pattern

    @property
    def coupling(self) -> Coupling | None:
        """The coupling that it was given, if the antennas couple."""
        return self.model if self.model.couples else None

    @property
    def sources(self) -> Sources:
        """The channels that its coupling combines."""
        return self.channels.sources

    @property
    def batch(self) -> torch.Size:
        return self.per_pattern.shape[:-3]

    @property
    def users(self) -> int:
        return self.system.users(self.rows - self.system.subcarriers * self.listener_rows)

    @property
    def rows(self) -> int:
        """Of the channel: one for each subcarrier and each antenna of each user."""
        return self.per_pattern.shape[-3]

    @property
    def antennas(self) -> int:
        return self.per_pattern.shape[-2]

    @property
    def channel(self) -> ChannelMatrix:
        """H, once every antenna has one pattern."""
        patterns = self.per_pattern.shape[-1]
        require(patterns == 1, f"each antenna of this link has {patterns} patterns; choose with link.with_states")
        if not self.coupling:
            return self.per_pattern[..., 0]
        return self.model.channel(self.sources, self.weights.new_zeros(self.antennas, dtype=torch.long))

    def _replace(self, **changes: Any) -> Self:
        """A link with other values of these fields, which are not checked."""
        new = object.__new__(type(self))
        for name, value in (vars(self) | changes).items():
            object.__setattr__(new, name, value)
        return new


AnyLink = TypeVar("AnyLink", bound=LinkFields)
_WITH_BATCH = ("weights", "channels", "listeners")


def leaves_of(link: LinkFields) -> tuple[list[Tensor], tuple[Any, ...]]:
    """Its tensors, which all begin with its batch axes, and the rest of it."""
    rows = [tensor for part in (link.channels, link.listeners or ()) for tensor in part if tensor is not None]
    common = {field.name: getattr(link, field.name) for field in fields(link) if field.name not in _WITH_BATCH}
    is_filled = isinstance(link.weights, Tensor)  # transforms also put other things in a pytree
    weights = link.weights.expand(*link.batch, -1) if is_filled else link.weights
    return [weights, *rows], (type(link), link.listeners is not None, common)


def leaves_with_keys(link: LinkFields) -> tuple[list[tuple[Any, Tensor]], tuple[Any, ...]]:
    leaves, rest = leaves_of(link)
    return [(SequenceKey(place), leaf) for place, leaf in enumerate(leaves)], rest


def from_leaves(leaves: Iterable[Tensor], rest: tuple[Any, ...]) -> LinkFields:
    kind, has_listeners, common = rest
    weights, *rows = leaves
    own = len(rows) // (1 + has_listeners)
    listeners = Channels(*rows[own:]) if has_listeners else None
    return object.__new__(kind)._replace(weights=weights, channels=Channels(*rows[:own]), listeners=listeners, **common)
