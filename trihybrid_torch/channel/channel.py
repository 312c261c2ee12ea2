"""From paths and patterns to channels."""

import torch
from jaxtyping import Complex, Float
from torch import Tensor, nn

from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.antennas.polarisation import VERTICAL, Polarisation
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.system import PAPER, System
from trihybrid_torch.edge import converting
from trihybrid_torch.errors import require
from trihybrid_torch.shapes import ChannelMatrix, Coefficients, HarmonicChannel, StateChannel, States


class Channel(nn.Module):
    """The channel that each antenna would have with each of a family of patterns, whose fields are E_r.

        h[k, n, r] = sum over l and p of response[k, l, n, p] E_r[p](theta[k, l, n], phi[k, l, n])

    With ``SphericalHarmonics`` this is the paper's EM-domain channel; with a ``Library``, the per-state one.
    A real pattern G is the field G e, and paths of one polarisation have the response gain e^*. With both, as in
    the paper, the sum is that of gain G.

    Args:
        patterns: the family.
        polarisation: the unit vector e. By default the library's, or vertical.
        system: its subcarriers turn each path by exp(-j 2 pi f delay). The rows are stacked as it describes.
    """

    def __init__(
        self, patterns: SphericalHarmonics | Library, polarisation: Polarisation | None = None, system: System = PAPER
    ) -> None:
        super().__init__()
        self.patterns, self.polarisation, self.system = patterns, polarisation, system

    def path_gains(self, paths: Paths) -> Float[Tensor, "*batch users paths #antennas patterns"]:
        """Field gain of every pattern along every path."""
        field = self.patterns.field if isinstance(self.patterns, Library) else self.patterns
        return field(paths.theta_rad, paths.phi_rad)

    def forward(self, paths: Paths) -> HarmonicChannel | StateChannel:
        if isinstance(self.patterns, Library) and (band := self.patterns.band):
            fits = band.subcarrier_hz.shape == self.system.subcarrier_hz.shape
            require(
                fits and band.subcarrier_hz.allclose(self.system.subcarrier_hz),
                f"the library was made for other subcarriers than those of {self.system}",
            )
            return mixed(
                Channel(band.patterns, self.polarisation or self.patterns.polarisation, self.system)(paths), band.mixing
            )
        if isinstance(self.patterns, Library) and self.patterns.jones is not None:
            return self.of_fields(paths, self.patterns.vector(paths.theta_rad, paths.phi_rad))
        response = paths.response
        response = response if response.shape[-1] == 1 else response @ self._along(response)
        return self._summed(response, self.path_gains(paths)[..., None].to(response.dtype), paths)

    def of_fields(
        self, paths: Paths, fields: Complex[Tensor, "*batch users paths #antennas patterns 2"]
    ) -> StateChannel:
        """The same for any fields along the paths."""
        response = paths.response
        fields = fields.to(response.dtype)
        return self._summed(
            response, fields if response.shape[-1] == 2 else fields @ self._along(response).conj(), paths
        )

    def _along(self, like: Tensor) -> Tensor:
        """e, as a column."""
        own = self.patterns.polarisation if isinstance(self.patterns, Library) else VERTICAL
        return like.new_tensor(self.polarisation or own)[:, None]

    def _summed(self, response: Tensor, fields: Tensor, paths: Paths) -> Tensor:
        return torch.einsum("...skmlnp,...klnrp->...skmnr", self._over_band(response, paths), fields).flatten(-5, -3)

    def _over_band(self, response: Tensor, paths: Paths) -> Tensor:
        system, receivers = self.system, response.shape[-4]
        require(
            receivers == system.receivers,
            f"the users have {receivers} antennas; give a System with receivers={receivers}",
        )
        response = response.unsqueeze(-6)
        if paths.over_band is not None:
            fits = paths.over_band.shape[-4] == system.subcarriers
            require(
                fits, f"the paths were estimated for {paths.over_band.shape[-4]} subcarriers, not those of {system}"
            )
            response = response * paths.over_band[..., None, None]
        if system.subcarriers == 1 or not system.width_mhz:
            return response.expand(*response.shape[:-6], system.subcarriers, *response.shape[-5:])
        require(paths.delay_s is not None, "a band needs the paths' delay_s")
        assert paths.delay_s is not None
        turns = system.subcarrier_hz.to(paths.delay_s)[:, None, None, None] * paths.delay_s.unsqueeze(-4)
        return response * torch.exp(-2j * torch.pi * turns).to(response.dtype)[..., None, :, :, None]


def mixed(channel: StateChannel, mixing: Complex[Tensor, "#subcarriers patterns states"]) -> StateChannel:
    """From the channel of some patterns, that of their sums on each subcarrier."""
    by_subcarrier = channel.unflatten(-3, (len(mixing), -1))
    return torch.einsum("...sknb,sbr->...sknr", by_subcarrier, mixing.to(channel)).flatten(-4, -3)


def polarisation_match(library: Library, paths: Paths) -> float:
    """The share of the power that arrives, of what would if each path met its best polarisation: 0.5 by chance."""
    e = paths.response.new_tensor(library.polarisation)
    response = (paths.response if paths.response.shape[-1] == 2 else paths.response * e.conj())[..., :1, :]
    fields = library.vector(paths.theta_rad[..., :1], paths.phi_rad[..., :1])
    arrives = torch.einsum("...kmlnp,...klnrp->...kmlr", response, fields).abs().square().sum((-3, -2, -1))
    could = torch.einsum("...kmlnp,...klnrq->...k", response.abs().square(), fields.abs().square())
    return float((arrives / could).nanmean().nan_to_num(1))


@converting
def combine(channel: HarmonicChannel | StateChannel, coefficients: Coefficients) -> ChannelMatrix:
    """h[k, n] = sum over t of channel[k, n, t] c[n, t], for harmonic coefficients or soft state weights."""
    return (channel * coefficients.unsqueeze(-3)).sum(-1)


@converting
def select(channel: StateChannel, state: States) -> ChannelMatrix:
    """The channel with antenna n in state ``state[n]``."""
    check_states(state, *channel.shape[-2:])
    index = state[..., None, :, None]
    axes = max(index.ndim, channel.ndim)
    channel, index = (value[(None,) * (axes - value.ndim)] for value in (channel, index))
    return channel.take_along_dim(index, -1).squeeze(-1)


def check_states(state: States, antennas: int, states: int) -> None:
    require(state.shape[-1:] in ((antennas,), (1,)), f"state has shape {list(state.shape)}, not [..., {antennas}]")
    outside = state[(state < 0) | (state >= states)]
    require(not len(outside), f"there is no state {outside[:1].tolist()}; states run from 0 to {states - 1}")
