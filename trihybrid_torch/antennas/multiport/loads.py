"""What is connected to each port of an antenna: the feed, a load, or a switch between loads."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from jaxtyping import Bool, Complex, Float, Int
from torch import Tensor

from trihybrid_torch.antennas.multiport.parts import Parts
from trihybrid_torch.errors import InputError, require

OPEN = complex(0, math.inf)
MOST_LISTED = 512
_PART = re.compile(r"(?:(.+)\+)?((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)([fpnuµμm]?)([FH])")
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1}


class Load(NamedTuple):
    """An impedance at the carrier. The reactance of a part follows the frequency, and plain ohms do not."""

    ohm: complex
    is_part: bool = False

    def text(self, frequency_ghz: float) -> str:
        """As ``library.ports`` takes it."""
        plain = not self.is_part and 1e-9 < abs(self.ohm.imag) < 1e9
        return f"{self.ohm:.6g}".removeprefix("0+") if plain else part_of(self.ohm, frequency_ghz)


@dataclass(frozen=True)
class Wiring:
    """Each port's loads: none at the feed, one if it is fixed, and several for a switch.

    ``kept`` lists the settings that are states, if not all are.
    """

    loads: tuple[tuple[Load, ...], ...]
    kept: tuple[tuple[int, ...], ...] | None = None

    @classmethod
    def of(cls, ports: Sequence[Any], frequency_ghz: float, states: Sequence[str] | None = None) -> "Wiring":
        """From the entries of ``library.ports``, and the names in ``library.states``."""
        feeds = [str(entry).lower() == "feed" for entry in ports]
        require(sum(feeds) == 1, f"library.ports must have exactly one feed, not {sum(feeds)}")
        loads = []
        for number, (entry, is_feed) in enumerate(zip(ports, feeds, strict=True), 1):
            options = [entry] if isinstance(entry, str) or not isinstance(entry, Sequence) else entry
            require(1 <= len(options) <= 10, f"library.ports: port {number} must have from 1 to 10 loads")
            parts = [(load, bool(_PART.fullmatch(str(load).replace(" ", "")))) for load in options if not is_feed]
            loads.append(tuple(Load(impedance_of(load, frequency_ghz, number), is_part) for load, is_part in parts))
        wiring = cls(tuple(loads))
        require(states is None or len(set(states)) == len(states), "library.states has the same name twice")
        return wiring if states is None else replace(wiring, kept=tuple(map(wiring._setting, states)))

    def ports(self, frequency_ghz: float) -> list[str | list[str]]:
        """The entries of ``library.ports``."""
        texts = [[load.text(frequency_ghz) for load in loads] or ["feed"] for loads in self.loads]
        return [each if len(each) > 1 else each[0] for each in texts]

    def lossy(self, parts: Parts) -> "Wiring":
        """With the losses of real parts and switches. A load that has more resistance than that keeps its own."""

        def with_loss(load: Load, switched: bool) -> Load:
            loss_ohm = (
                float(parts.loss_ohm(torch.tensor(load.ohm.imag, dtype=torch.float64))) + switched * parts.switch_ohm
            )
            return load if load.ohm == OPEN else load._replace(ohm=complex(max(load.ohm.real, loss_ohm), load.ohm.imag))

        return replace(self, loads=tuple(tuple(with_loss(one, len(each) > 1) for one in each) for each in self.loads))

    @property
    def has_plain_reactance(self) -> bool:
        return any(not load.is_part and 0 < abs(load.ohm.imag) < math.inf for loads in self.loads for load in loads)

    @property
    def feed(self) -> int:
        return self.loads.index(())

    @property
    def counts(self) -> list[int]:
        """How many choices each port has."""
        return [max(1, len(loads)) for loads in self.loads]

    def table(self) -> Complex[Tensor, "ports choices"]:
        """The impedances, padded with shorts."""
        return torch.tensor([[load.ohm for load in row] for row in self._padded()], dtype=torch.complex128)

    def are_parts(self) -> Bool[Tensor, "ports choices"]:
        return torch.tensor([[load.is_part for load in row] for row in self._padded()])

    def impedances(
        self, scale: Float[Tensor, " subcarriers"], settings: Int[Tensor, "*states ports"] | None = None
    ) -> Complex[Tensor, "*states subcarriers ports"]:
        """At these multiples of the carrier, for these settings or for all."""
        settings = self.settings() if settings is None else settings
        at = torch.arange(len(self.loads), device=settings.device), settings
        ohm = self.table().to(settings.device)[at]
        return at_frequencies(ohm.real, ohm.imag, self.are_parts().to(settings.device)[at], scale)

    def settings(self) -> Int[Tensor, "states ports"]:
        """Every way to set the switches. The last counts fastest."""
        if self.kept is not None:
            return torch.tensor(self.kept)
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

    def _setting(self, name: str) -> tuple[int, ...]:
        """The inverse of ``names``."""
        counts = [count for count in self.counts if count > 1]
        fits = re.fullmatch("".join(f"[0-{count - 1}]" for count in counts) or "fixed", name)
        require(
            fits, f"library.states: {name!r} is no setting of the {len(counts)} switches, which has a digit for each"
        )
        digits = iter(name)
        return tuple(int(next(digits)) if count > 1 else 0 for count in self.counts)

    def _padded(self) -> list[list[Load]]:
        return [[*loads, *[Load(0j)] * (max(self.counts) - len(loads))] for loads in self.loads]


def at_frequencies(resistance: Tensor, reactance: Tensor, is_part: Tensor, scale: Tensor) -> Tensor:
    """[..., subcarriers, ports]: an inductor's reactance grows with the frequency, and a capacitor's shrinks."""
    factor = scale.to(reactance)[:, None] ** (reactance.detach().sign() * is_part).unsqueeze(-2)
    return torch.complex(*torch.broadcast_tensors(resistance.unsqueeze(-2), reactance.unsqueeze(-2) * factor))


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
