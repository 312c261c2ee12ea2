"""What is connected to each port of an antenna: the feed, a load, or a switch between loads."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from jaxtyping import Complex, Float, Int
from torch import Tensor

from trihybrid_torch.errors import InputError, require

OPEN = complex(0, math.inf)
MOST_LISTED = 512
_PART = re.compile(r"(?:(.+)\+)?((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)([fpnuµμm]?)([FH])")
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1}


@dataclass(frozen=True)
class Wiring:
    """Each port's impedances in ohms: none at the feed, one for a fixed load, and several for a switch."""

    loads: tuple[tuple[complex, ...], ...]

    @classmethod
    def of(cls, ports: Sequence[Any], frequency_ghz: float) -> "Wiring":
        """From the entries of ``library.ports``."""
        feeds = [str(entry).lower() == "feed" for entry in ports]
        require(sum(feeds) == 1, f"library.ports must have exactly one feed, not {sum(feeds)}")
        loads = []
        for number, (entry, is_feed) in enumerate(zip(ports, feeds, strict=True), 1):
            options = [entry] if isinstance(entry, str) or not isinstance(entry, Sequence) else entry
            require(1 <= len(options) <= 10, f"library.ports: port {number} must have from 1 to 10 loads")
            loads.append(() if is_feed else tuple(impedance_of(load, frequency_ghz, number) for load in options))
        return cls(tuple(loads))

    @property
    def feed(self) -> int:
        return self.loads.index(())

    @property
    def counts(self) -> list[int]:
        """How many choices each port has."""
        return [max(1, len(loads)) for loads in self.loads]

    def table(self) -> Complex[Tensor, "ports choices"]:
        """The impedances, padded with shorts."""
        rows = [[*loads, *[0] * (max(self.counts) - len(loads))] for loads in self.loads]
        return torch.tensor(rows, dtype=torch.complex128)

    def settings(self) -> Int[Tensor, "states ports"]:
        """Every way to set the switches. The last counts fastest."""
        require(
            (count := math.prod(self.counts)) <= MOST_LISTED,
            f"these switches give {count:,} states, and at most {MOST_LISTED} can be listed. Fix some in "
            "library.ports, or design a codebook with train.py task=antenna codebook=64",
        )
        return torch.tensor(list(itertools.product(*map(range, self.counts))))

    def reflections(self, reference_ohm: Float[Tensor, " ports"]) -> Complex[Tensor, "states ports"]:
        """Gamma for each of ``settings``. The feed has a matched source."""
        reflection = reflection_of(self.table().T, reference_ohm).gather(0, self.settings())
        reflection[:, self.feed] = 0
        return reflection

    def names(self, settings: Int[Tensor, "states ports"]) -> list[str]:
        """The digits of the switches' choices."""
        switches = [port for port, count in enumerate(self.counts) if count > 1]
        return ["".join(map(str, setting)) or "fixed" for setting in settings[:, switches].tolist()]


def reflection_of(ohm: Tensor, reference_ohm: Tensor) -> Tensor:
    """Gamma of these impedances. An infinite one is open."""
    finite = torch.where(ohm.isinf(), 0, ohm)
    return torch.where(ohm.isinf(), 1, (finite - reference_ohm) / (finite + reference_ohm))


def impedance_of(load: Any, frequency_ghz: float, port: int) -> complex:
    """``open``, ``short``, ohms such as ``2+45j``, or a part such as ``1.5pF`` or ``2+3nH``."""
    text = str(load).replace(" ", "")
    if text.lower() in ("open", "short"):
        return OPEN if text.lower() == "open" else 0j
    try:
        if part := _PART.fullmatch(text):
            value = 2e9 * math.pi * frequency_ghz * float(part[2]) * _PREFIXES[part[3]]
            ohm = complex(float(part[1] or 0), value if part[4] == "H" else -1 / value)
        else:
            ohm = complex(re.sub(r"(?i)ohms?$", "", text))
    except (ValueError, ZeroDivisionError):
        ohm = complex(math.nan)
    if not abs(ohm) < math.inf:
        raise InputError(
            f"library.ports: port {port} has {load!r}; give feed, open, short, ohms as 2+45j, 1.5pF or 3nH"
        )
    require(ohm.real >= 0, f"library.ports: port {port} has {load}, an active load: its resistance is negative")
    return ohm


def part_of(ohm: complex, frequency_ghz: float) -> str:
    """The load as ``impedance_of`` reads it: a resistance in series with a capacitor or an inductor."""
    omega = 2e9 * math.pi * frequency_ghz
    if abs(ohm.imag) > 1e9 or abs(ohm.imag) < 1e-9:
        return "open" if abs(ohm.imag) > 1e9 else f"{ohm.real:.6g}" if ohm.real else "short"
    part = f"{1e9 * ohm.imag / omega:.6g}nH" if ohm.imag > 0 else f"{-1e12 / (omega * ohm.imag):.6g}pF"
    return f"{ohm.real:.6g}+{part}" if ohm.real else part
