"""The wiring of an antenna's ports: the feed, a load, or a switch between loads."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Complex, Float, Int
from torch import Tensor

from trihybrid_torch.antennas.multiport.circuits import OPEN, Circuit, Lumped, Measured, circuit_of, elements_of
from trihybrid_torch.antennas.multiport.parts import Parts
from trihybrid_torch.helpers.errors import require, setting
from trihybrid_torch.helpers.words import label, shortened

MOST_LISTED = 512


class Load(NamedTuple):
    """An impedance at the carrier.

    Attributes:
        is_part: a resistance with one L or C in series, whose reactance follows the frequency. Plain ohms do not.
        circuit, written: anything more than that, and its text.
    """

    ohm: complex
    is_part: bool = False
    circuit: Circuit | None = None
    written: str = ""

    @classmethod
    def of(cls, entry: Any, frequency_ghz: float, port: int) -> "Load":
        text = str(entry).strip()
        with setting(f"library.ports: port {port} has '{shortened(text, 60, 60)}'"):
            circuit = circuit_of(text, frequency_ghz)
        ohm, elements = complex(circuit.at(np.ones(1))[0]), elements_of(circuit)
        others = [one for one in elements if isinstance(one, Measured) or one.power]
        if not others:
            return cls(ohm)
        resistors = sum(isinstance(one, Lumped) and not (one.power or one.ohm.imag) for one in elements)
        is_part = isinstance(others[0], Lumped) and resistors == len(elements) - 1 and "||" not in text
        return cls(ohm, True) if is_part else cls(ohm, False, circuit, text)

    @property
    def least_ohm(self) -> float:
        """The resistance that stays if its reactance is designed. A circuit is replaced as a whole."""
        return 0.0 if self.circuit else self.ohm.real

    def text(self, frequency_ghz: float) -> str:
        """As ``library.ports`` takes it."""
        plain = not self.is_part and 1e-9 < abs(self.ohm.imag) < 1e9
        return self.written or (f"{self.ohm:.6g}".removeprefix("0+") if plain else part_of(self.ohm, frequency_ghz))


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
            loads.append(tuple(Load.of(load, frequency_ghz, number) for load in options if not is_feed))
        wiring = cls(tuple(loads))
        require(states is None or len(set(states)) == len(states), "library.states has the same name twice")
        return wiring if states is None else replace(wiring, kept=tuple(map(wiring._setting, states)))

    def ports(self, frequency_ghz: float) -> str:
        """``library.ports``, as on a command line."""
        texts = [[_quoted(load.text(frequency_ghz)) for load in loads] or ["feed"] for loads in self.loads]
        return label([each if len(each) > 1 else each[0] for each in texts])

    def lossy(self, parts: Parts) -> "Wiring":
        """With the losses of real parts and switches. A load that has more resistance than that keeps its own.

        Circuits and parts' files have their losses in them.
        """

        def with_loss(load: Load, switched: bool) -> Load:
            if load.ohm == OPEN or load.circuit:
                return load
            loss_ohm = (
                float(parts.loss_ohm(torch.tensor(load.ohm.imag, dtype=torch.float64))) + switched * parts.switch_ohm
            )
            return load._replace(ohm=complex(max(load.ohm.real, loss_ohm), load.ohm.imag))

        return replace(self, loads=tuple(tuple(with_loss(one, len(each) > 1) for one in each) for each in self.loads))

    def elements(self) -> list[Lumped | Measured]:
        """Those of its plain ohms and circuits."""
        loads = (load for each in self.loads for load in each if not load.is_part)
        return [one for load in loads for one in elements_of(load.circuit or Lumped(load.ohm))]

    @property
    def feed(self) -> int:
        return self.loads.index(())

    @property
    def counts(self) -> list[int]:
        """How many choices each port has."""
        return [max(1, len(loads)) for loads in self.loads]

    def table(self, value: Callable[[Load], complex] = lambda load: load.ohm) -> Complex[Tensor, "ports choices"]:
        """The impedances, or another value of each load, padded with shorts."""
        most = max(self.counts)
        rows = [[*loads, *[Load(0j)] * (most - len(loads))] for loads in self.loads]
        return torch.tensor([list(map(value, row)) for row in rows], dtype=torch.complex128)

    def are_parts(self) -> Bool[Tensor, "ports choices"]:
        return self.table(lambda load: load.is_part) != 0

    def are_circuits(self) -> Bool[Tensor, "ports choices"]:
        return self.table(lambda load: load.circuit is not None) != 0

    def impedances(
        self, scale: Float[Tensor, " subcarriers"], settings: Int[Tensor, "*states ports"] | None = None
    ) -> Complex[Tensor, "*states subcarriers ports"]:
        """At these multiples of the carrier, for these settings or for all."""
        settings = self.settings() if settings is None else settings
        table = _table_at(replace(self, kept=None), tuple(scale.tolist())).to(settings.device)
        return table[torch.arange(len(self.loads), device=settings.device), settings].mT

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


@lru_cache(16)
@torch.inference_mode(False)
def _table_at(wiring: Wiring, scale: tuple[float, ...]) -> Complex[Tensor, "ports choices subcarriers"]:
    """Kept, since a codebook's search asks for it at every flip."""
    ohm = wiring.table()
    table = at_frequencies(ohm.real, ohm.imag, wiring.are_parts(), ohm.real.new_tensor(scale)).mT
    for port, loads in enumerate(wiring.loads):
        for choice, load in enumerate(loads):
            if load.circuit:
                table[port, choice] = torch.from_numpy(load.circuit.at(np.array(scale)))
    return table


def _quoted(text: str) -> str:
    """Hydra takes brackets, commas and the like only in quotes."""
    return text if re.fullmatch(r"[-+./|\w]+", text, re.ASCII) else f'"{text}"'


def at_frequencies(resistance: Tensor, reactance: Tensor, is_part: Tensor, scale: Tensor) -> Tensor:
    """[..., subcarriers, ports]: an inductor's reactance grows with the frequency, and a capacitor's shrinks."""
    factor = scale.to(reactance)[:, None] ** (reactance.detach().sign() * is_part).unsqueeze(-2)
    return torch.complex(*torch.broadcast_tensors(resistance.unsqueeze(-2), reactance.unsqueeze(-2) * factor))


def reflection_of(ohm: Tensor, reference_ohm: Tensor) -> Tensor:
    """Gamma of these impedances. An infinite one is open."""
    finite = torch.where(ohm.isinf(), 0, ohm)
    return torch.where(ohm.isinf(), 1, (finite - reference_ohm) / (finite + reference_ohm))


def part_of(ohm: complex, frequency_ghz: float) -> str:
    """The load as ``Load.of`` reads it: a resistance in series with a capacitor or an inductor."""
    omega = 2e9 * math.pi * frequency_ghz
    if abs(ohm.imag) > 1e9 or abs(ohm.imag) < 1e-9:
        return "open" if abs(ohm.imag) > 1e9 else f"{ohm.real:.6g}" if ohm.real else "short"
    part = f"{1e9 * ohm.imag / omega:.6g}nH" if ohm.imag > 0 else f"{-1e12 / (omega * ohm.imag):.6g}pF"
    return f"{ohm.real:.6g}+{part}" if ohm.real else part
