"""An antenna that was simulated once, with every load or switch as a port."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import torch
from jaxtyping import Complex, Float
from torch import Tensor, nn

from trihybrid_torch.antennas.library import FLOOR_DBI, Library
from trihybrid_torch.antennas.multiport.loads import reflection_of
from trihybrid_torch.edge import converting
from trihybrid_torch.errors import require
from trihybrid_torch.files.limits import check_shape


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


class Multiport(nn.Module):
    """From the loads' reflections Gamma to the antenna's states, differentiably: a = (I - Gamma S)^-1 e_feed.

    Args:
        scattering: S.
        patterns: the field for a unit wave into each port, with the others matched.
        frequency_ghz: of both.
        feed: the index of the driven port, whose source is matched.
        reference_ohm: each port's real reference impedance.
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
    ) -> None:
        super().__init__()
        ports = len(patterns)
        require(scattering.shape == (ports, ports), f"S has shape {list(scattering.shape)}, for {ports} patterns")
        require(patterns.jones is not None, "the ports' patterns need their phase, and these have magnitudes only")
        require(0 <= feed < ports, f"feed must be an index below {ports}, not {feed}")
        self.patterns, self.frequency_ghz, self.feed = patterns, frequency_ghz, feed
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
        eye = torch.eye(len(self.patterns)).to(self.scattering)
        loop = eye - (reflection * (1 - eye[self.feed]))[..., None] * self.scattering
        return torch.linalg.solve(loop, eye[self.feed].expand(loop.shape[:-1]))

    @converting
    def reflection(self, ohm: Complex[Tensor, "*states ports"]) -> Complex[Tensor, "*states ports"]:
        """Gamma of these impedances. An infinite one is open."""
        return reflection_of(ohm, self.reference_ohm)

    @converting
    def library(self, reflection: Complex[Tensor, "states ports"], names: Sequence[str] | None = None) -> Library:
        """The states with these loads, at realised gain, in the precision of the ports' patterns."""
        fields, waves = self._fields(), self.waves(torch.atleast_2d(reflection))
        check_shape("the library", (*fields.shape[:2], len(waves), 2), 16)
        field = waves.to(fields) @ fields
        power = torch.view_as_real(field).square().sum((-2, -1)).clamp_min(10 ** (FLOOR_DBI / 10))
        return replace(
            self.patterns,
            gain_dbi=10 * power.log10().movedim(2, 0),
            jones=(field * power.rsqrt()[..., None]).movedim(2, 0),
            names=tuple(names or map(str, range(len(waves)))),
        )

    @cached_property
    @torch.inference_mode(False)
    def overlap(self) -> Complex[Tensor, "ports ports"]:
        """W, the mean of e_i^H e_j over the sphere, so that waves a radiate a^H W a."""
        fields, theta, phi = self._fields().detach(), self.patterns.theta_deg.deg2rad(), self.patterns.phi_deg.deg2rad()
        rings = [torch.trapezoid(ring.conj() @ ring.mT, phi, dim=0) for ring in fields.to(torch.complex128)]
        return -torch.trapezoid(torch.stack(rings), theta.cos(), dim=0) / (4 * torch.pi)

    def _fields(self) -> Complex[Tensor, "thetas phis ports 2"]:
        assert self.patterns.jones is not None
        return (self.patterns.jones * 10 ** (self.patterns.gain_dbi[..., None] / 20)).movedim(0, 2)
