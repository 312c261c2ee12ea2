"""Finding the best fixed state of a whole run, without giving every state the hybrid stage.

The chunks under a screening method's key hold a ceiling for each state: its digital rate. Those under ``key+STATE``
hold the refit of one state. A state is the best once no other's ceiling, summed over all drops, reaches its sum.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trihybrid_torch.experiments.results.chunks import Chunks, Piece
from trihybrid_torch.files.arrays import Array

CEILING = "is_ceiling"
_SLACK = 0.003
"""The digital ascent stops short of its optimum by less than this share."""
_TIE = 1e-12


def state_key(key: str, state: int) -> str:
    return f"{key}+{state}"


def contenders(ceiling: Array, refitted: Mapping[int, float]) -> list[int]:
    """The states to refit next: the most promising one, and then all that could beat the best so far."""
    if not refitted:
        return [int(ceiling.argmax())]
    excess = max(value / ceiling[state] - 1 if ceiling[state] else 0 for state, value in refitted.items())
    reach = ceiling * (1 + _SLACK + 2 * max(0, excess))  # a refit above its ceiling shows how far short that is
    return [int(state) for state in np.flatnonzero(reach > max(refitted.values())) if state not in refitted]


def first_best(total: Array) -> int:
    return int(np.argmax(total >= total.max() * (1 - _TIE)))


@dataclass(frozen=True)
class Part:
    """One folder's drops at one power."""

    chunks: Chunks
    key: str
    power: int
    drops: range

    def cover(self, state: int | None = None) -> tuple[list[Piece], list[range]]:
        """Of the ceilings, or of a state's refit."""
        return self.chunks.cover(self.key if state is None else state_key(self.key, state), self.power, self.drops)


class Race:
    """The states of one method and power, over the parts that make a run.

    Attributes:
        parts: as given.
        waiting: the states to refit before the best is certain.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts, self._ceilings = parts, [piece for part in parts for piece in part.cover()[0]]
        ceiling = _total(self._ceilings)
        covers = {state: [part.cover(state) for part in parts] for state in range(len(ceiling))}
        self._refits = {state: [piece for pieces, _ in found for piece in pieces] for state, found in covers.items()}
        whole = [state for state, found in covers.items() if not any(gaps for _, gaps in found)]
        self._totals = {state: float(_total(self._refits[state])[0]) for state in whole}
        self.waiting = contenders(ceiling, self._totals)

    @property
    def winner(self) -> tuple[int, list[Piece]]:
        state = list(self._totals)[first_best(np.array(list(self._totals.values())))]
        return state, self._refits[state]

    @property
    def seconds(self) -> float:
        return sum(piece.seconds() for pieces in (self._ceilings, *self._refits.values()) for piece in pieces)


def _total(pieces: Sequence[Piece]) -> Array:
    return np.sum([piece.per_drop("value")["value"].sum(0) for piece in pieces], 0)
