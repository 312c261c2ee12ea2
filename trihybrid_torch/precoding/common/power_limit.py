"""The power limit as the dual uplink sees it: as the noise at the base station's antennas."""

from collections.abc import Callable
from dataclasses import dataclass

from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.batches import Pytree
from trihybrid_torch.helpers.matrices import TINY
from trihybrid_torch.helpers.shapes import BandChannel, PerState

PerAntenna = Float[Tensor, "*batch antennas"]

_STEP_EXPONENT = 0.3
_LEAST_NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class TotalLimit:
    """One limit for the whole array. Every antenna has the noise 1, so there is nothing to adjust."""

    def whiten(self, channel: BandChannel, antenna: int | None = None) -> BandChannel:
        """Divide each antenna's column by the root of its noise. With ``antenna``, all columns are that one's."""
        return channel

    def per_noise(self, values: PerState, exponent: int = 1) -> PerState:
        """Divide each antenna's values by a power of its noise."""
        return values

    def rebalanced(self, scores: Callable[[], PerAntenna]) -> "TotalLimit":
        """One step of the noise towards the optimum. ``scores`` gives each antenna's h^H C h."""
        return self


@dataclass(frozen=True, eq=False)
class AntennaLimits(TotalLimit, Pytree):
    """A limit for each antenna. Its Lagrange multiplier mu_n is that antenna's noise, and their mean is 1."""

    noise: PerAntenna
    system: System

    def whiten(self, channel: BandChannel, antenna: int | None = None) -> BandChannel:
        noise = self.noise if antenna is None else self.noise[..., antenna, None]
        return channel * noise.rsqrt()[..., None, None, :]

    def per_noise(self, values: PerState, exponent: int = 1) -> PerState:
        return values / self.noise[..., None] ** exponent

    def rebalanced(self, scores: Callable[[], PerAntenna]) -> "AntennaLimits":
        """An antenna's downlink power goes as its score over mu^2. Those that send more than others get more noise."""
        power = self.system.pooled(scores()).clamp_min(0) / self.noise.square() + TINY
        excess = power / (power * self.noise).mean(-1, keepdim=True)
        noise = (self.noise * excess**_STEP_EXPONENT).clamp_min(_LEAST_NOISE)
        return AntennaLimits(noise / noise.mean(-1, keepdim=True), self.system)


def smooth_load(loads: PerAntenna, weights: PerAntenna, sharpness: float) -> Float[Tensor, "*batch"]:
    """The hottest antenna's load as a weighted power mean, which nears the maximum as its exponent rises."""
    terms = (weights / weights.shape[-1]).log() + sharpness * loads.log()
    return (terms.logsumexp(-1) / sharpness).exp()
