"""``System``: the users' antennas and streams, the band, and the kind of power limit."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from trihybrid_torch.helpers.errors import require, require_count


@dataclass(frozen=True)
class System:
    """The users' antennas and streams, the band and the power limit. The default is the paper's system.

    A channel has S K M rows: subcarrier by subcarrier, and within each, user by user. A precoder has S K D columns in
    the same order. So whatever selects or combines states needs no system.

    Attributes:
        receivers: M, each user's antennas.
        streams: D, each user's streams.
        power_limit: ``"total"``, or ``"per_antenna"`` for 1 / N each. Power is the mean over the subcarriers.
        subcarriers: S.
        width_mhz: the band that they share.

    Example:
        >>> import trihybrid_torch as th
        >>> th.System(subcarriers=4, width_mhz=100).subcarrier_hz.div(1e6).tolist()
        [-37.5, -12.5, 12.5, 37.5]
    """

    receivers: int = 1
    streams: int = 1
    power_limit: Literal["total", "per_antenna"] = "total"
    subcarriers: int = 1
    width_mhz: float = 0.0

    is_common_to_drops: ClassVar[bool] = True  # a name of release 0.5
    has_real_antennas: ClassVar[bool] = True
    """Whether a channel's columns are antennas. Those of ``Link.with_shares`` are not."""

    def __post_init__(self) -> None:
        for name in ("receivers", "streams", "subcarriers"):
            require_count(name, getattr(self, name))
        require(
            self.streams <= self.receivers,
            f"streams={self.streams} needs as many antennas at each user, and they have {self.receivers}",
        )
        known = self.power_limit in ("total", "per_antenna")
        require(known, f"power_limit must be total or per_antenna, not {self.power_limit!r}")
        require(0 <= self.width_mhz < math.inf, f"width_mhz must be finite and not negative, not {self.width_mhz}")

    @property
    def per_antenna(self) -> bool:
        return self.power_limit == "per_antenna"

    @property
    def is_papers(self) -> bool:
        return self.receivers == self.subcarriers == 1 and not self.per_antenna

    @property
    def subcarrier_hz(self) -> Float[Tensor, " subcarriers"]:
        """Each subcarrier's offset from the carrier."""
        index = torch.arange(self.subcarriers, dtype=torch.float64)
        return (index - (self.subcarriers - 1) / 2) * 1e6 * self.width_mhz / self.subcarriers

    def users(self, rows: int) -> int:
        each = self.subcarriers * self.receivers
        require(rows and not rows % each, f"a channel of {rows} rows does not fit {self}, in which a user has {each}")
        return rows // each

    def channels(self, channel: Tensor) -> Complex[Tensor, "*batch subcarriers users*receivers antennas"]:
        return channel.unflatten(-2, (self.subcarriers, -1))

    def precoders(self, precoder: Tensor) -> Complex[Tensor, "*batch subcarriers antennas users*streams"]:
        return precoder.unflatten(-1, (self.subcarriers, -1)).transpose(-3, -2)

    def stacked(self, precoders: Tensor) -> Complex[Tensor, "*batch antennas subcarriers*users*streams"]:
        """The inverse of ``precoders``."""
        return precoders.transpose(-3, -2).flatten(-2)

    def load(self, precoder: Tensor) -> Float[Tensor, "*batch 1 1"]:
        """The share of its budget that the array spends, or under ``per_antenna`` its hottest antenna."""
        power = (precoder * precoder.conj()).real.sum(-1) / self.subcarriers
        spent = self.pooled(power).amax(-1) * power.shape[-1] if self.per_antenna else power.sum(-1)
        return spent[..., None, None]

    def pooled(self, power: Float[Tensor, "*batch antennas"]) -> Float[Tensor, "*batch antennas"]:
        """Each column's power as a limit per antenna counts it. Columns that share a limit each count their mean."""
        return power


PAPER = System()
