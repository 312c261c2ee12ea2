"""A multiport on each subcarrier: S from its Touchstone file, and its ports' patterns carried there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from trihybrid_torch.antennas.library import Band, Library
from trihybrid_torch.antennas.multiport.circuits import Lumped, Measured
from trihybrid_torch.antennas.multiport.loads import Wiring, reflection_of
from trihybrid_torch.antennas.multiport.network import Multiport, loaded_waves
from trihybrid_torch.antennas.spectrum import linear_weights, mean_overlap, side_by_side, splined, warn_if_beyond
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import identity

HELD = {"wave": 0, "current": -1, "voltage": 1}
"""What a port's pattern may be held for a unit of, with the sign in its value (I + sign S) a."""
_FLOOR = 1e-9
_NARROW = 0.1
"""A state has changed once its field is off by this share, whatever its phase."""


@dataclass(frozen=True, eq=False)
class Ports:
    """A multiport on each subcarrier, or on one that stands for all.

    Attributes:
        antenna: at the carrier.
        patterns: those of its ports, at every frequency that is needed.
        excitation: how much of each of these a unit wave into each port radiates.
        subcarrier_hz: from the carrier.
        assumptions: what its files leave open.
    """

    antenna: Multiport
    patterns: Library
    scattering: Complex[Tensor, "subcarriers ports ports"]
    excitation: Complex[Tensor, "subcarriers patterns ports"]
    subcarrier_hz: Float[Tensor, " subcarriers"]
    assumptions: tuple[str, ...] = ()

    @classmethod
    def of(cls, antenna: Multiport, subcarrier_hz: Tensor | None = None) -> "Ports":
        if subcarrier_hz is None or not subcarrier_hz.any():
            s = antenna.scattering[None]
            return cls(antenna, antenna.patterns, s, identity(s)[None], s.real.new_zeros(1))
        require(
            -subcarrier_hz.min() < 1e9 * antenna.frequency_ghz,
            f"band.width_mhz reaches below 0 Hz for an antenna of {antenna.frequency_ghz:g} GHz",
        )
        carried = Carried.of(antenna, subcarrier_hz)
        parts = []
        for patterns, known, weight in zip(carried.patterns, carried.known, carried.weights.T, strict=True):
            to_waves = torch.linalg.pinv(carried.held(known))
            overlap = to_waves.mH @ mean_overlap(patterns) @ to_waves
            parts.append(weight[:, None, None] * to_waves @ carried.excitation(known, overlap, overlap))
        patterns = side_by_side(carried.patterns)
        return cls(antenna, patterns, carried.scattering, torch.cat(parts, 1), subcarrier_hz, carried.assumptions)

    @property
    def scale(self) -> Float[Tensor, " subcarriers"]:
        """Each frequency over the carrier."""
        return 1 + self.subcarrier_hz / (1e9 * self.antenna.frequency_ghz)

    def waves(self, ohm: Complex[Tensor, "*batch subcarriers ports"]) -> Complex[Tensor, "*batch subcarriers ports"]:
        reflection = reflection_of(ohm, self.antenna.reference_ohm.to(ohm.device))
        return loaded_waves(self.scattering.to(ohm.device), reflection, self.antenna.feed)

    def mixing(
        self, ohm: Complex[Tensor, "*batch subcarriers ports"]
    ) -> Complex[Tensor, "*batch subcarriers patterns"]:
        """How much of each of ``patterns`` the antenna radiates with these loads."""
        return torch.einsum("sbp,...sp->...sb", self.excitation.to(ohm.device), self.waves(ohm))

    def input_reflection(self, ohm: Tensor) -> Complex[Tensor, "*batch subcarriers"]:
        return (self.waves(ohm) * self.scattering[:, self.antenna.feed]).sum(-1)

    def states(self, wiring: Wiring) -> Library:
        """The library at the carrier, with its ``band`` if there is one."""
        library = self.antenna.library(wiring.reflections(self.antenna.reference_ohm), wiring.names(wiring.settings()))
        if not self.subcarrier_hz.any():
            return library
        band = Band(self.patterns, self.mixing(self.impedances(wiring)).permute(1, 2, 0), self.subcarrier_hz)
        assumptions = (*library.assumptions, *self.assumptions)
        if any(
            isinstance(one, Lumped) and not one.power and 0 < abs(one.ohm.imag) < math.inf for one in wiring.elements()
        ):
            assumptions += ("loads in plain ohms are the same on every subcarrier",)
        return replace(library, band=band, assumptions=assumptions)

    def impedances(self, wiring: Wiring) -> Complex[Tensor, "states subcarriers ports"]:
        for part in wiring.elements():
            if isinstance(part, Measured):
                wanted = (part.carrier_ghz * self.scale).tolist()
                warn_if_beyond(f"{part.file} has S", part.frequency_ghz.tolist(), wanted)
        return wiring.impedances(self.scale)


@dataclass(frozen=True, eq=False)
class Carried:
    """How patterns that are known at a few frequencies are carried to the subcarriers.

    From each such frequency, the pattern for a unit ``quantity`` at each port is held. The least further change then
    makes the power balance: what is radiated and lost is what S says is accepted. Neighbours' results are blended.

    Attributes:
        patterns, known: the ports' patterns and S, at each of those frequencies.
        weights: of each of them on each subcarrier.
        scattering: S on each subcarrier.
    """

    patterns: list[Library]
    known: Complex[Tensor, "frequencies ports ports"]
    weights: Float[Tensor, "subcarriers frequencies"]
    scattering: Complex[Tensor, "subcarriers ports ports"]
    quantity: str
    assumptions: tuple[str, ...]

    @classmethod
    def of(cls, antenna: Multiport, subcarrier_hz: Tensor) -> "Carried":
        """The quantity is the one for which the power balances best by itself."""
        wanted, spectrum = (antenna.frequency_ghz + subcarrier_hz / 1e9).tolist(), antenna.spectrum
        patterns = [
            replace(antenna.patterns, frequency_ghz=antenna.frequency_ghz),
            *(spectrum.patterns if spectrum else ()),
        ]
        patterns.sort(key=lambda one: one.frequency_ghz or 0)
        listed = [one.frequency_ghz or 0 for one in patterns]
        known, scattering = scattering_at(antenna, listed), scattering_at(antenna, wanted)

        def imbalance(quantity: str) -> float:
            carrier, sign = antenna.scattering, HELD[quantity]
            x = torch.linalg.pinv(identity(carrier) + sign * carrier) @ (identity(carrier) + sign * scattering)
            return round(float((x.mH @ accepted(carrier) @ x - accepted(scattering)).norm()), 9)

        quantity = min(HELD, key=imbalance)
        if spectrum is None:
            assumed = "S and the ports' patterns hold across the band"
        else:
            warn_if_beyond("the Touchstone file has S", spectrum.frequency_ghz.tolist(), wanted)
            if len(listed) > 1:
                warn_if_beyond("the ports' patterns are", listed, wanted)
            assumed = f"each port's pattern for a unit {quantity} holds from {', '.join(f'{f:g}' for f in listed)} GHz"
            assumed += " across the band, as far as the power balance allows"
        return cls(patterns, known, linear_weights(listed, wanted), scattering, quantity, (assumed,))

    def held(self, scattering: Tensor) -> Tensor:
        """From the waves to the quantity."""
        return identity(scattering) + HELD[self.quantity] * scattering

    def excitation(self, known: Tensor, overlap: Tensor, overlap_there: Tensor) -> Tensor:
        """From the waves on each subcarrier to the amounts of one frequency's patterns for a unit quantity.

        Those patterns have the ``overlap`` W at their own frequency, and ``overlap_there`` on the subcarriers. With K
        their radiated and lost power and A the accepted one, X^H K X = A holds for X = K^-1/2 U A^1/2 with any unitary
        U. The nearest to plain holding is a Procrustes problem.
        """
        held = self.held(known)
        balance = accepted(known) - held.mH @ overlap @ held
        lost, to_waves = _power(balance, 1), torch.linalg.pinv(held)
        spent = overlap_there + to_waves.mH @ lost @ to_waves
        root = _power(accepted(self.scattering) + lost - balance, 0.5)  # the export's own excess stays as it is
        left, _, right = torch.linalg.svd(_power(spent, 0.5) @ self.held(self.scattering) @ root)
        return _power(spent, -0.5) @ left @ right @ root


def accepted(scattering: Tensor) -> Tensor:
    """Waves a give the antenna the power a^H (I - S^H S) a."""
    return identity(scattering) - scattering.mH @ scattering


def scattering_at(antenna: Multiport, frequency_ghz: Sequence[float]) -> Complex[Tensor, "frequencies ports ports"]:
    if (spectrum := antenna.spectrum) is None or len(spectrum.frequency_ghz) == 1:
        return antenna.scattering.expand(len(frequency_ghz), -1, -1)
    return torch.from_numpy(splined(spectrum.frequency_ghz, spectrum.scattering, frequency_ghz))


def whole_range(antenna: Multiport, points: int = 201) -> Ports:
    """At so many frequencies across its Touchstone file, from the patterns at the carrier."""
    listed = antenna.spectrum.frequency_ghz if antenna.spectrum else [antenna.frequency_ghz]
    ghz = torch.linspace(listed[0], listed[-1], points if len(listed) > 1 else 1, dtype=torch.float64)
    return Ports.of(antenna, 1e9 * (ghz - antenna.frequency_ghz))


def width_mhz(antenna: Multiport, wiring: Wiring) -> float | None:
    """The band around the carrier in which its states' fields hold to 10%, if that ends within its files' range."""
    near = antenna.frequency_ghz * 1e9 * torch.logspace(-4, -0.3, 60, dtype=torch.float64)
    offsets = torch.cat([near.new_zeros(1), near, -near])
    listed = antenna.spectrum.frequency_ghz if antenna.spectrum else [antenna.frequency_ghz]
    ghz = antenna.frequency_ghz + offsets / 1e9
    offsets = offsets[(offsets == 0) | ((ghz >= listed[0]) & (ghz <= listed[-1]))]
    ports = Ports.of(antenna, offsets)
    x, w = ports.mixing(wiring.impedances(ports.scale)), mean_overlap(ports.patterns)
    power, shared = (x.conj() * (x @ w.mT)).real.sum(-1), (x[:, :1].conj() * (x @ w.mT)).sum(-1).abs()
    changed = (power + power[:, :1] - 2 * shared).sum(0) > _NARROW**2 * power[:, 0].sum()
    return float(2e-6 * offsets[changed].abs().min()) if changed.any() else None


def _power(matrix: Tensor, exponent: float) -> Tensor:
    """Of the positive part of a Hermitian matrix."""
    values, vectors = torch.linalg.eigh(matrix)
    return (vectors * values.clamp_min(_FLOOR)[..., None, :] ** exponent) @ vectors.mH
