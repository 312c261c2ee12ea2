"""An antenna that was simulated once, with every load or switch as a port."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from jaxtyping import Complex, Float
from torch import Tensor, nn

from trihybrid_torch.antennas.library import FLOOR_DBI, Library
from trihybrid_torch.antennas.multiport.loads import reflection_of
from trihybrid_torch.antennas.orientation import turned
from trihybrid_torch.antennas.spectrum import mean_overlap
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.limits import check_shape
from trihybrid_torch.helpers.coerce import converting
from trihybrid_torch.helpers.errors import require


class Loaded(NamedTuple):
    """What a unit wave into the feed gives.

    Attributes:
        waves: a, into every port. The field is their sum over the ports' patterns, and so is any channel.
        input_reflection: at the feed.
        efficiency: the share that is radiated, after mismatch and losses.
    """

    waves: Complex[Tensor, "*states ports"]
    input_reflection: Complex[Tensor, "*states"]
    efficiency: Float[Tensor, "*states"]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What a multiport's files give at other frequencies: S at ascending ones, and any of the ports' patterns."""

    frequency_ghz: Array
    scattering: Array
    patterns: tuple[Library, ...] = ()


class Multiport(nn.Module):
    r"""An antenna with loaded ports, differentiable in the loads' reflections :math:`\Gamma`.

    The waves into the ports are :math:`a = (I - \Gamma S)^{-1} e_\mathrm{feed}`, and the field is the sum of the ports'
    patterns, each times its wave.

    Args:
        scattering: S [ports, ports].
        patterns: the field for a unit wave into each port, with the others matched.
        frequency_ghz: of both.
        feed: the index of the driven port, whose source is matched.
        reference_ohm: each port's real reference impedance.
        spectrum: for use over a band. Without it, S and the patterns hold there.

    Returns:
        For reflections [..., ports], the ``waves`` [..., ports], the ``input_reflection`` and the ``efficiency``.

    Example:
        >>> import torch
        >>> import trihybrid_torch as th
        >>> antenna = th.switched_dipoles()
        >>> all_open = antenna.reflection([[50] + [torch.inf] * 20])
        >>> print(f"{antenna(all_open).efficiency.item():.2f}")
        0.93
    """

    scattering: Tensor
    reference_ohm: Tensor

    @converting
    def __init__(
        self,
        scattering: Complex[Tensor, "ports ports"],
        patterns: Library,
        frequency_ghz: float,
        feed: int = 0,
        reference_ohm: Float[Tensor, " #ports"] | float = 50.0,
        spectrum: Spectrum | None = None,
    ) -> None:
        super().__init__()
        ports = len(patterns)
        require(scattering.shape == (ports, ports), f"S has shape {list(scattering.shape)}, for {ports} patterns")
        require(patterns.jones is not None, "the ports' patterns need their phase, and these have magnitudes only")
        require(0 <= feed < ports, f"feed must be an index below {ports}, not {feed}")
        self.patterns, self.frequency_ghz, self.feed, self.spectrum = patterns, frequency_ghz, feed, spectrum
        with torch.inference_mode(False):  # or no later gradient could pass through them
            reference_ohm = torch.as_tensor(reference_ohm).double().expand(ports)
            self.register_buffer("scattering", scattering.to(torch.complex128).clone(), persistent=False)
            self.register_buffer("reference_ohm", reference_ohm.clone(), persistent=False)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "Multiport":
        """Follow a change of device, but not one of precision: a real one would drop the imaginary part of S."""
        device = fn(torch.zeros(0, device=self.scattering.device)).device
        return super()._apply(lambda tensor: tensor.to(device), recurse)

    @converting
    def forward(self, reflection: Complex[Tensor, "*states ports"]) -> Loaded:
        """The feed's entry of ``reflection`` is not used."""
        waves = self.waves(reflection)
        radiated = (waves.conj() * (waves @ self.overlap.to(waves).mT)).real.sum(-1)
        return Loaded(waves, waves @ self.scattering[self.feed], radiated)

    def waves(self, reflection: Complex[Tensor, "*states ports"]) -> Complex[Tensor, "*states ports"]:
        require(
            reflection.shape[-1:] == (len(self.patterns),), f"give a reflection for each of {len(self.patterns)} ports"
        )
        return loaded_waves(self.scattering, reflection, self.feed)

    @converting
    def reflection(self, ohm: Complex[Tensor, "*states ports"]) -> Complex[Tensor, "*states ports"]:
        """Gamma of these impedances. An infinite one is open."""
        return reflection_of(ohm, self.reference_ohm)

    @converting
    def library(self, reflection: Complex[Tensor, "states ports"], names: Sequence[str] | None = None) -> Library:
        """The states with these loads, at realised gain, in the precision of the ports' patterns."""
        return summed(self.patterns, self.waves(torch.atleast_2d(reflection)), names)

    @cached_property
    @torch.inference_mode(False)
    def overlap(self) -> Complex[Tensor, "ports ports"]:
        """W, the mean of e_i^H e_j over the sphere, so that waves a radiate a^H W a."""
        return mean_overlap(self.patterns)

    def turned(self, frame: Float[Tensor, "3 3"]) -> "Multiport":
        return self._changed(slice(None), lambda patterns: turned(patterns, frame))

    def reordered(self, ports: list[int]) -> "Multiport":
        return self._changed(ports, lambda patterns: patterns.subset(ports))

    def _changed(self, ports: list[int] | slice, change: Callable[[Library], Library]) -> "Multiport":
        spectrum = self.spectrum and Spectrum(
            self.spectrum.frequency_ghz,
            self.spectrum.scattering[:, ports][..., ports],
            tuple(map(change, self.spectrum.patterns)),
        )
        scattering, reference_ohm = self.scattering[ports][:, ports], self.reference_ohm[ports]
        return Multiport(scattering, change(self.patterns), self.frequency_ghz, self.feed, reference_ohm, spectrum)


def loaded_waves(scattering: Tensor, reflection: Tensor, feed: int) -> Tensor:
    """a = (I - Gamma S)^-1 e_feed, with a matched source."""
    eye = torch.eye(scattering.shape[-1]).to(scattering)
    loop = eye - (reflection * (1 - eye[feed]))[..., None] * scattering
    return torch.linalg.solve(loop, eye[feed].expand(loop.shape[:-1])[..., None])[..., 0]


def summed(
    patterns: Library, amounts: Complex[Tensor, "states patterns"], names: Sequence[str] | None = None
) -> Library:
    """The library of these sums of fields, in their precision."""
    assert patterns.jones is not None
    fields = (patterns.jones * 10 ** (patterns.gain_dbi[..., None] / 20)).movedim(0, 2)
    check_shape("the library", (*fields.shape[:2], len(amounts), 2), 16)
    field = amounts.to(fields) @ fields
    power = torch.view_as_real(field).square().sum((-2, -1)).clamp_min(10 ** (FLOOR_DBI / 10))
    return replace(
        patterns,
        gain_dbi=10 * power.log10().movedim(2, 0),
        jones=(field * power.rsqrt()[..., None]).movedim(2, 0),
        names=tuple(names or map(str, range(len(amounts)))),
    )
