"""Coupling that differs from one subcarrier to the next."""

from collections.abc import Callable, Sequence
from typing import Self, cast

import torch
from torch import Tensor

from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.channel import Channel
from trihybrid_torch.channel.coupling.base import Coupling, Linearised, Options, Scores, Solved, Sources
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.shapes import ChannelMatrix, Coefficients, PerDrop, Precoder, StateChannel, States


def over_band(parts: Sequence[Coupling]) -> Coupling:
    return parts[0] if len(parts) == 1 else BandCoupling(parts)


class BandCoupling(Coupling):
    """One model for each subcarrier, on that subcarrier's rows of the channel. They share their ``sources``."""

    def __init__(self, parts: Sequence[Coupling]) -> None:
        self._parts, self.name = tuple(parts), parts[0].name
        self.mixes_cheaply, self.assumptions = parts[0].mixes_cheaply, parts[0].assumptions

    @property
    def parts(self) -> Sequence[Coupling]:
        return self._parts

    @property
    def shape(self) -> tuple[int, int] | None:
        return self.parts[0].shape

    @property
    def size(self) -> int:
        return self.parts[0].size

    @property
    def table_bytes(self) -> float:
        return sum(part.table_bytes for part in self.parts)

    @property
    def radiator_count(self) -> int:
        return self.parts[0].radiator_count

    def for_patterns(self, patterns: Library | SphericalHarmonics) -> Coupling | None:
        return self.parts[0].for_patterns(patterns)

    def numbers(self) -> list[Tensor]:
        return [values for part in self.parts for values in part.numbers()]

    def sources(self, channel: Channel, paths: Paths, per_pattern: StateChannel) -> Sources:
        subcarriers = channel.system.subcarriers
        require(subcarriers == len(self.parts), f"the coupling is for {len(self.parts)} subcarriers, not {subcarriers}")
        return self.parts[0].sources(channel, paths, per_pattern)

    def solve(self, state: States) -> Solved:
        return torch.stack([part.solve(state) for part in self.parts], -3)

    def channel(self, sources: Sources, state: States) -> ChannelMatrix:
        return self._stacked(sources, lambda part, rows, _: part.channel(rows, state))

    def options(self, sources: Sources, state: States, solved: Solved, antenna: int) -> Options:
        return self._stacked(sources, lambda part, rows, s: part.options(rows, state, solved[..., s, :, :], antenna))

    def scores(self, sources: Sources, at: Linearised, antennas: Tensor) -> Scores:
        count = len(self.parts)
        split = sources.chunk(count, -3), at.solved.unbind(-3), at.channel.chunk(count, -2), at.slope.chunk(count, -3)
        scores = [
            part.scores(rows, Linearised(at.state, solved, channel, slope, at.scale), antennas)
            for part, rows, solved, channel, slope in zip(self.parts, *split, strict=True)
        ]
        return torch.stack(scores).sum(0)

    def solved_channel(self, sources: Sources, state: States, solved: Solved) -> ChannelMatrix:
        return self._stacked(sources, lambda part, rows, s: part.solved_channel(rows, state, solved[..., s, :, :]))

    def placed(self, like: Tensor) -> Self:
        parts = [part.placed(like) for part in self.parts]
        return self if parts[0] is self.parts[0] else type(self)(parts)

    def switched(self, solved: Solved, before: States, after: States, antenna: int | Tensor) -> Solved:
        pairs = zip(self.parts, solved.unbind(-3), strict=True)
        return torch.stack([part.switched(one, before, after, antenna) for part, one in pairs], -3)

    def mixture(self, sources: Sources, coefficients: Coefficients) -> ChannelMatrix:
        return self._stacked(sources, lambda part, rows, _: part.mixture(rows, coefficients))

    def radiated(self, state: States, precoder: Precoder) -> PerDrop:
        pairs = zip(self.parts, precoder.chunk(len(self.parts), -1), strict=True)
        return torch.stack([cast(Tensor, part.radiated(state, columns)) for part, columns in pairs]).sum(0)

    def subset(self, states: Sequence[int]) -> Self:
        return type(self)([part.subset(states) for part in self.parts])

    def _stacked(self, sources: Sources, answer: Callable[[Coupling, Sources, int], Tensor]) -> Tensor:
        rows = sources.chunk(len(self.parts), -3)
        return torch.cat([answer(part, rows[s], s) for s, part in enumerate(self.parts)], -2)
