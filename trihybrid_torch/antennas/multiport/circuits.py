"""Loads as data sheets give them: R, L and C in series (+) and in parallel (||), and parts' Touchstone files."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from trihybrid_torch.antennas.multiport.touchstone import read_touchstone
from trihybrid_torch.antennas.spectrum import SAME_FREQUENCY, splined
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.limits import about
from trihybrid_torch.helpers.errors import InputError, require, warn

OPEN = complex(0, math.inf)

_FILE = r"(?i:[^+|()]+?\.(?:s\d+p|ts))(?= *(?:[+|)]|$))"
_TOKEN = re.compile(rf"{_FILE}|\|\||-?(?:(?<=[\d.])[eE][-+]|[^-+|()])+|.")
_VALUE = re.compile(r"(?i)((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(?:([fpnuµμm]?)([fh])|(meg|[kmg]?)(ohms?|Ω|r|))")
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1}
_PREFIXES |= {"k": 1e3, "M": 1e6, "meg": 1e6, "g": 1e9}
_FORMS = "give feed, open, short, ohms as 2+45j, a circuit as 1+0.7nH+0.3pF or 3k||0.2pF, or a .s1p or .s2p file"
_MOST_OHM = 1e100
_MOST_TOKENS = 200
_PART_OHM = 50.0
_ACTIVE, _PADS = 1.02, 0.05
"""A part's largest reflection, with a network analyser's error, and its admittance to ground times 50 ohms."""


class Lumped(NamedTuple):
    """An impedance at the carrier, and the power of the frequency that it goes with: 1 for L, -1 for C, or 0."""

    ohm: complex
    power: int = 0

    def at(self, scale: Array) -> Array:
        """In ohms, at these multiples of the carrier."""
        return self.ohm * scale**self.power if self.power else np.full(len(scale), self.ohm)


@dataclass(frozen=True, eq=False)
class Measured:
    """A part's S at 50 ohms. Two ports have it in series, so its impedance is the B of their ABCD matrix."""

    file: Path
    frequency_ghz: Array
    scattering: Array
    carrier_ghz: float

    def at(self, scale: Array) -> Array:
        """A resistance that the measurement's error makes negative is 0."""
        above, below = _ratio(splined(self.frequency_ghz, self.scattering, self.carrier_ghz * scale))
        ohm = np.divide(_PART_OHM * above, below, out=np.full(len(scale), OPEN), where=below != 0)
        return ohm - ohm.real.clip(max=0)

    @classmethod
    def read(cls, file: Path, carrier_ghz: float) -> "Measured":
        with about(file):
            network = read_touchstone(file)
            ghz, ohm = network.frequency_ghz, network.reference_ohm
            require(ohm.shape[1] <= 2, f"a part has one port or two, not {ohm.shape[1]}")
            require((abs(ohm.imag) < 0.02 * ohm.real).all(), "a part's reference impedance must be real")
            within = ghz[0] * (1 - SAME_FREQUENCY) <= carrier_ghz <= ghz[-1] * (1 + SAME_FREQUENCY)
            require(within, f"it runs from {ghz[0]:g} to {ghz[-1]:g} GHz, but the antenna is at {carrier_ghz:g}")
            part = cls(file, ghz, network.renormalised(np.array(_PART_OHM)).scattering, carrier_ghz)
            above, below = _ratio(s := splined(ghz, part.scattering, [carrier_ghz]))
            to_ground = abs(np.linalg.det(np.eye(2) - s)) if ohm.shape[1] == 2 else 0  # the numerator of ABCD's C
            require(to_ground < 3 * abs(above) + 1e-3, "it looks like a part in shunt; give the file of one in series")
            require(abs(above - below) <= _ACTIVE * abs(above + below), "an active load: its resistance is negative")
            if to_ground > _PADS * np.maximum(abs(above), abs(below)):
                warn("only its series impedance is used, but it also has an admittance to ground or a line's length")
            return part


class Joined(NamedTuple):
    """Branches in series, or in parallel."""

    branches: tuple["Circuit", ...]
    is_parallel: bool

    def at(self, scale: Array) -> Array:
        ohms = np.array([branch.at(scale) for branch in self.branches])
        total = _inverse(_inverse(ohms).sum(0)) if self.is_parallel else ohms.sum(0)
        return np.where(np.isfinite(total), total, OPEN)


Circuit: TypeAlias = Lumped | Measured | Joined


def circuit_of(text: str, carrier_ghz: float) -> Circuit:
    """``||`` binds more tightly than ``+``, and brackets group."""
    tokens = ["", *reversed(_tokens(text))]
    require(len(tokens) < _MOST_TOKENS, "the circuit is too long")

    def joined(mark: str, branch: Callable[[], Circuit]) -> Circuit:
        branches = [branch()]
        while tokens[-1] == mark:
            tokens.pop()
            branches.append(branch())
        return Joined(tuple(branches), mark == "||") if len(branches) > 1 else branches[0]

    def up_to(end: str) -> Circuit:
        circuit = joined("+", lambda: joined("||", term))
        require(tokens.pop() == end, _FORMS)
        return circuit

    def term() -> Circuit:
        token = tokens.pop()
        if token in ("(", "+"):
            return up_to(")") if token == "(" else term()
        return Measured.read(Path(token).expanduser(), carrier_ghz) if _is_file(token) else _lumped(token, carrier_ghz)

    return up_to("")


def files_in(text: str) -> list[Path]:
    return [Path(token).expanduser() for token in _tokens(text) if _is_file(token)]


def elements_of(circuit: Circuit) -> list[Lumped | Measured]:
    return (
        [one for branch in circuit.branches for one in elements_of(branch)]
        if isinstance(circuit, Joined)
        else [circuit]
    )


def varied(circuit: Circuit, factor: Callable[[], float]) -> Circuit:
    """With each inductance and capacitance times a ``factor`` of its own."""
    if isinstance(circuit, Joined):
        return circuit._replace(branches=tuple(varied(branch, factor) for branch in circuit.branches))
    if isinstance(circuit, Lumped) and circuit.power:
        return circuit._replace(ohm=circuit.ohm * factor() ** circuit.power)
    return circuit


def _tokens(text: str) -> list[str]:
    """A file alone may have any name. 2-45j is 2+-45j."""
    text = text.strip().removeprefix("'")  # loads.csv puts one before what a spreadsheet would run
    if _is_file(text) and os.path.isfile(os.path.expanduser(text)):
        return [text]
    tokens = [token.strip() for token in _TOKEN.findall(text) if token.strip()]
    return [part for token in tokens for part in (["+", token] if token[0] == "-" else [token])]


def _is_file(token: str) -> bool:
    return bool(re.search(r"(?i)\.(s\d+p|ts)$", token))


def _lumped(token: str, carrier_ghz: float) -> Lumped:
    token, power = token.replace(" ", ""), 0
    if token.lower() in ("open", "short"):
        return Lumped(OPEN if token.lower() == "open" else 0j)
    try:
        if not (value := _VALUE.fullmatch(token)):
            ohm = complex(re.sub(r"(?i)^(-?)j(.+)", r"\1\2j", re.sub(r"(?i)(ohms?|Ω)$", "", token)))
        elif value[3]:
            require(value[2] != "M" and value.group(2, 3) != ("", "f"), _FORMS)  # these may mean mega, or femto
            size = 2e9 * math.pi * carrier_ghz * float(value[1]) * _PREFIXES[value[2].lower()]
            ohm, power = (complex(0, size), 1) if value[3] in "Hh" else (complex(0, -1 / size), -1)
        else:
            require(value.group(4, 5) != ("m", ""), _FORMS)
            ohm = complex(float(value[1]) * _PREFIXES.get(value[4], _PREFIXES[value[4].lower()]))
    except (ValueError, ZeroDivisionError, KeyError):
        raise InputError(_FORMS) from None
    require(abs(ohm.real) + abs(ohm.imag) < _MOST_OHM, "that is no impedance, or too large a one; write open")
    require(ohm.real >= 0, "an active load: its resistance is negative")
    return Lumped(ohm, power)


def _ratio(s: Array) -> tuple[Array, Array]:
    """The numerator and the denominator of a part's impedance, in units of the reference."""
    return (1 + s[:, 0, 0], 1 - s[:, 0, 0]) if s.shape[-1] == 1 else (np.linalg.det(np.eye(2) + s), 2 * s[:, 1, 0])


def _inverse(values: Array) -> Array:
    """1 / 0 is open, and 1 / open is 0."""
    with np.errstate(all="ignore"):
        return np.where(np.isfinite(1 / values), 1 / values, np.where(np.isinf(values), 0, OPEN))
