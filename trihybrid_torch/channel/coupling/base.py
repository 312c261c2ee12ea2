"""The interface of a model of coupling, and the trivial model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import torch
from jaxtyping import Complex, Float, Int
from torch import Tensor

from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.channel import Channel, combine, selected
from trihybrid_torch.channel.coupling.overlaps import Overlaps
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.helpers.matrices import inner, is_on_host
from trihybrid_torch.helpers.shapes import (
    BandGram,
    ChannelMatrix,
    Coefficients,
    PerDrop,
    Precoder,
    StateChannel,
    States,
)

Sources: TypeAlias = Complex[Tensor, "*batch users antennas sources"]
"""The channels that a model combines: those of each antenna's patterns, or of its ports."""
Solved: TypeAlias = Complex[Tensor, "*batch size size"]
"""The inverse matrix of an array in some states."""
Options: TypeAlias = Complex[Tensor, "*batch states users antennas"]
"""The whole channel, with one antenna in each of its states and the others held."""
Scores: TypeAlias = Float[Tensor, "*batch some states"]


class Linearised(NamedTuple):
    """An array in some states, with the slope of the objective there: d value = trace(Gamma dG), G = H D H^H.

    Attributes:
        slope: Gamma on each subcarrier.
        scale: D, which is 1 over each antenna's noise in the dual uplink.
    """

    state: States
    solved: Solved
    channel: ChannelMatrix
    slope: BandGram
    scale: Float[Tensor, "*batch antennas"]

    def sloped(self, columns: Complex[Tensor, "*batch rows columns"]) -> Tensor:
        """Gamma times these."""
        return (self.slope @ columns.unflatten(-2, self.slope.shape[-3:-1])).flatten(-3, -2)


class Coupling(ABC):
    """The interface of a model of coupling, which turns the antennas' states into the channel.

    A subclass needs ``channel`` and ``subset``; the rest has defaults.

    Attributes:
        name: in solution files and checkpoints.
        couples: whether one antenna's state moves other columns of the channel. If not, G is a sum over the antennas.
        mixes_cheaply: whether ``mixture`` costs about as much as ``channel``.
        assumptions: what a run should say of the model.

    Example:
        >>> import trihybrid_torch as th
        >>> class Lossy(th.Coupling):
        ...     def channel(self, sources, state):
        ...         return 0.5 * th.select(sources, state)
        ...
        ...     def subset(self, states):
        ...         return self
        >>> link = th.Link(th.PathSampler()(1).normalised(10), th.isotropic_library(), coupling=Lossy())
        >>> print(f"{link.channel.norm() / link.isolated().channel.norm():.2f}")
        0.50
    """

    name = "own"
    couples = True
    mixes_cheaply = False
    assumptions: tuple[str, ...] = ()

    @abstractmethod
    def channel(self, sources: Sources, state: States) -> ChannelMatrix:
        """H with antenna n in state ``state[n]``."""

    @abstractmethod
    def subset(self, states: Sequence[int]) -> Self:
        """The same array with these states alone, as ``Library.subset``."""

    @property
    def parts(self) -> Sequence["Coupling"]:
        """The model of each subcarrier, or one for all."""
        return (self,)

    @property
    def shape(self) -> tuple[int, int] | None:
        """How many antennas it has and how many patterns each can take, unless it serves any."""
        return None

    @property
    def size(self) -> int:
        """The order of the linear system that it solves."""
        return 0

    @property
    def table_bytes(self) -> float:
        return 0

    @property
    def radiator_count(self) -> int:
        """How many fields ``sources`` looks up along each path, besides the library's."""
        return 0

    def sources(self, channel: Channel, paths: Paths, per_pattern: StateChannel) -> Sources:
        """``per_pattern`` is ``channel(paths)``, the channels of isolated antennas."""
        return per_pattern

    def solve(self, state: States) -> Solved:
        """What ``options`` needs to know of the array, for any antenna."""
        return state.new_zeros(*state.shape[:-1], 0, 0)

    def options(self, sources: Sources, state: States, solved: Solved, antenna: int) -> Options:
        """``solved`` is ``solve(state)``, so that a model can find them by an update of low rank."""
        is_it = torch.arange(state.shape[-1], device=state.device) == antenna
        each = torch.arange(sources.shape[-1], device=state.device)[:, None]
        return self.channel(sources.unsqueeze(-4), torch.where(is_it, each, state.unsqueeze(-2)))

    def scores(self, sources: Sources, at: Linearised, antennas: Int[Tensor, " some"]) -> Scores:
        """trace(Gamma G) if one of these antennas alone takes each state, less any constant of that antenna."""
        scores = []
        for antenna in antennas.tolist():
            options = self.options(sources, at.state, at.solved, antenna) * at.scale.sqrt()[..., None, None, :]
            columns = options.transpose(-3, -2).flatten(-2)
            scores.append(inner(columns, at.sloped(columns)).unflatten(-1, (options.shape[-3], -1)).sum(-1))
        return torch.stack(scores, -2)

    def solved_channel(self, sources: Sources, state: States, solved: Solved) -> ChannelMatrix:
        """``channel``, where ``solve(state)`` is at hand."""
        return self.channel(sources, state)

    def switched(self, solved: Solved, before: States, after: States, antenna: int | Tensor) -> Solved:
        """``solve(after)``, where ``solved`` is that of ``before``, and only these antennas have changed."""
        return self.solve(after)

    def placed(self, like: Tensor) -> Self:
        """On the device and in the precision of ``like``."""
        return self

    def mixture(self, sources: Sources, coefficients: Coefficients) -> ChannelMatrix:
        """H for weights over each antenna's patterns: H at the largest, plus each option's change times its weight."""
        state = coefficients.argmax(-1)
        solved, rounded = self.solve(state), self.channel(sources, state)
        changes = (self.options(sources, state, solved, n) - rounded.unsqueeze(-3) for n in range(state.shape[-1]))
        shares = coefficients[..., None, None].unbind(-4)
        return rounded + sum((share * change).sum(-3) for share, change in zip(shares, changes, strict=True))

    def radiated(self, state: States, precoder: Precoder) -> PerDrop | None:
        """The power that leaves the array, summed over the precoder's columns, if the model knows it."""
        return None

    def for_patterns(self, patterns: Library | SphericalHarmonics) -> "Coupling | None":
        """The same model for other patterns on this array, if it follows from the patterns and positions alone."""
        return None

    def numbers(self) -> list[Tensor]:
        """What it holds besides the patterns and positions, by which a stored run knows it."""
        return []


@dataclass(frozen=True, eq=False)
class Isolated(Coupling):
    """The paper's model: each antenna keeps its own channel. With its ``overlaps``, it can tell what is radiated."""

    name = "none"
    couples = False
    mixes_cheaply = True

    overlaps: Overlaps | None = None

    def __bool__(self) -> bool:
        """It stands where users' programs expect None."""
        return False

    def channel(self, sources: Sources, state: States) -> ChannelMatrix:
        return selected(sources, state)

    def mixture(self, sources: Sources, coefficients: Coefficients) -> ChannelMatrix:
        return combine(sources, coefficients)

    def scores(self, sources: Sources, at: Linearised, antennas: Tensor) -> Scores:
        columns = sources.index_select(-2, antennas).flatten(-2)
        return inner(columns, at.sloped(columns)).unflatten(-1, (len(antennas), -1)) * at.scale[..., antennas, None]

    def radiated(self, state: States, precoder: Precoder) -> PerDrop | None:
        return self.overlaps.radiated(state, precoder) if self.overlaps else None

    def subset(self, states: Sequence[int]) -> Self:
        return replace(self, overlaps=self.overlaps and self.overlaps.subset(states))

    def for_patterns(self, patterns: Library | SphericalHarmonics) -> Coupling:
        return Isolated(self.overlaps and self.overlaps.of_patterns(patterns))


ISOLATED = Isolated()


def once_each(compute: Callable[[States], Tensor], state: Int[Tensor, "*batch antennas"]) -> Tensor:
    """``compute(state)``, where many drops may have the same states, as they do for a fixed antenna."""
    if not is_on_host(state):
        return compute(state)
    distinct, place = torch.unique(state.reshape(-1, state.shape[-1]), dim=0, return_inverse=True)
    return compute(distinct)[place.view(state.shape[:-1])]
