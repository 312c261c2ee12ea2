"""Rounding designed loads to stock values, and drawing their tolerances."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Bool
from torch import Tensor

from trihybrid_torch.antennas.multiport.circuits import OPEN, varied
from trihybrid_torch.antennas.multiport.loads import Load, Wiring
from trihybrid_torch.antennas.multiport.parts import Parts
from trihybrid_torch.helpers.errors import require


def from_stock(
    designed: Wiring,
    given: Wiring,
    is_free: Bool[Tensor, "ports choices"],
    parts: Parts,
    stock: Tensor,
    reference_ohm: Tensor,
    rate: Callable[[Wiring], float],
) -> Wiring:
    """Give each free load the nearest reactance of ``stock``, or the one on its other side if that gives more."""
    sides = {}
    for port, choice, load in _loads(designed):
        if is_free[port, choice]:
            angles, angle = torch.atan(stock / reference_ohm[port]), torch.atan(load.ohm.imag / reference_ohm[port])
            above = int(torch.searchsorted(angles, angle))
            pair = {max(above - 1, 0), min(above, len(stock) - 1)}
            resistance = given.loads[port][choice].least_ohm
            sides[port, choice] = [
                Load(OPEN) if stock[at].isinf() else Load(complex(resistance, stock[at]), True)
                for at in sorted(pair, key=lambda at: abs(angles[at] - angle))
            ]
    best = _with(designed, {place: loads[0] for place, loads in sides.items()}).lossy(parts)
    best_rate = rate(best)
    for place, loads in sides.items():
        if (found := rate(other := _with(best, {place: loads[-1]}).lossy(parts))) > best_rate:
            best, best_rate = other, found
    return best


def stock_within(parts: Parts, frequency_ghz: float, reactance_ohm: Sequence[float] | None) -> Tensor:
    stock = parts.stock(frequency_ghz)
    if reactance_ohm:
        stock = stock[(stock >= reactance_ohm[0]) & (stock <= reactance_ohm[1])]
    require(
        len(stock),
        f"no value of design.series={parts.series} lies within design.reactance_ohm at {frequency_ghz:g} GHz",
    )
    return stock


def as_delivered(wiring: Wiring, tolerance: float, generator: torch.Generator) -> Wiring:
    """Each capacitance and inductance off by a uniform share of at most ``tolerance``, alike in all antennas."""

    def factor() -> float:
        return 1 + tolerance * (2 * float(torch.rand((), generator=generator)) - 1)

    changes = {}
    for port, choice, load in _loads(wiring):
        if load.circuit:
            circuit = varied(load.circuit, factor)
            changes[port, choice] = load._replace(ohm=complex(circuit.at(np.ones(1))[0]), circuit=circuit)
        elif load.ohm != OPEN:
            reactance = load.ohm.imag * factor() ** (1 if load.ohm.imag > 0 else -1)
            changes[port, choice] = load._replace(ohm=complex(load.ohm.real, reactance))
    return _with(wiring, changes)


def _loads(wiring: Wiring) -> Iterator[tuple[int, int, Load]]:
    return ((port, choice, load) for port, loads in enumerate(wiring.loads) for choice, load in enumerate(loads))


def _with(wiring: Wiring, changes: dict[tuple[int, int], Load]) -> Wiring:
    loads = (
        tuple(changes.get((port, at), load) for at, load in enumerate(each)) for port, each in enumerate(wiring.loads)
    )
    return replace(wiring, loads=tuple(loads))
