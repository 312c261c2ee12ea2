"""Chip capacitors, inductors and switches: their losses, and the values that can be bought."""

import math
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
SERIES = {f"E{24 // step}": [value / 10 for value in _E24[::step]] for step in (4, 2, 1)}
SERIES |= {f"E{count}": [round(10 ** (step / count), 2) for step in range(count)] for count in (48, 96)}
"""One decade of each series of IEC 60063."""
_REACTANCE_OHM = 1.0, 500.0
"""A part of less is a short. An inductor of more is near its own resonance."""


@dataclass(frozen=True)
class Parts:
    """The defaults are ideal parts of any value.

    Attributes:
        quality_factor: Q at the carrier. A reactance X comes with the series resistance |X| / Q.
        switch_ohm: in series with every load of a port that has several.
        series: of the stock values, which begin at 0.1 pF and 0.1 nH.
    """

    quality_factor: float | None = None
    switch_ohm: float = 0.0
    series: str | None = None

    def loss_ohm(self, reactance_ohm: Tensor) -> Tensor:
        return reactance_ohm.nan_to_num(0, 0, 0).abs() / (self.quality_factor or math.inf)

    def stock(self, frequency_ghz: float) -> Float[Tensor, " values"]:
        """Ascending reactances at this frequency: open, the capacitors, short, the inductors, and open again."""
        assert self.series
        omega = 2e9 * math.pi * frequency_ghz
        values = (
            torch.tensor(SERIES[self.series], dtype=torch.float64) * 10.0 ** torch.arange(-1, 7).double()[:, None]
        ).flatten()
        capacitors, inductors = 1e12 / (omega * values), omega * 1e-9 * values
        least, most = _REACTANCE_OHM
        inductors = inductors[(inductors >= least) & (inductors <= most)]
        ends = values.new_tensor([-math.inf, 0, math.inf])
        return torch.cat([-capacitors[capacitors >= least], inductors, ends]).sort().values
