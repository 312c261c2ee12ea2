"""What every model of coupling answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self, TypeAlias

import torch
from jaxtyping import Complex, Int
from torch import Tensor

from trihybrid_torch.channel.channel import Channel
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.shapes import ChannelMatrix, Coefficients, PerDrop, Precoder, StateChannel, States

Sources: TypeAlias = Complex[Tensor, "*batch users antennas sources"]
"""The channels that a model combines: those of each antenna's patterns, or of its ports."""
Solved: TypeAlias = Complex[Tensor, "*batch size size"]
"""The inverse matrix of an array in some states."""
Options: TypeAlias = Complex[Tensor, "*batch states users antennas"]
"""The whole channel, with one antenna in each of its states and the others held."""


class Coupling(ABC):
    """A model in which one antenna's state moves every column of the channel. It computes in double precision.

    Attributes:
        name: its value of ``array.coupling``.
    """

    name: str

    @property
    def parts(self) -> Sequence["Coupling"]:
        """The model of each subcarrier, or one for all."""
        return (self,)

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """How many antennas it has, and how many patterns each can take."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The order of the linear system that it solves."""

    @abstractmethod
    def sources(self, channel: Channel, paths: Paths, per_pattern: StateChannel) -> Sources:
        """``per_pattern`` is ``channel(paths)``, the channels of isolated antennas."""

    @abstractmethod
    def solve(self, state: States) -> Solved:
        """What ``options`` needs to know of the array, for any antenna."""

    @abstractmethod
    def channel(self, sources: Sources, state: States) -> ChannelMatrix:
        """H with antenna n in state ``state[n]``."""

    @abstractmethod
    def options(self, sources: Sources, state: States, solved: Solved, antenna: int) -> Options:
        """By an update of low rank to ``solved``, which is ``solve(state)``."""

    def switched(self, solved: Solved, before: States, after: States, antenna: int) -> Solved:
        """``solve(after)``, where ``solved`` is that of ``before``, and only this antenna has changed."""
        return self.solve(after)

    @abstractmethod
    def mixture(self, sources: Sources, coefficients: Coefficients) -> ChannelMatrix:
        """H for weights over each antenna's patterns. With a single weight of 1 each, it is ``channel``."""

    @abstractmethod
    def radiated(self, state: States, precoder: Precoder) -> PerDrop:
        """The power that leaves the array, summed over the precoder's columns."""

    @abstractmethod
    def subset(self, states: Sequence[int]) -> Self:
        """The same array with these states alone, as ``Library.subset``."""


def once_each(compute: Callable[[States], Tensor], state: Int[Tensor, "*batch antennas"]) -> Tensor:
    """``compute(state)``, where many drops may have the same states, as they do for a fixed antenna."""
    distinct, place = torch.unique(state.reshape(-1, state.shape[-1]), dim=0, return_inverse=True)
    return compute(distinct)[place.view(state.shape[:-1])]
