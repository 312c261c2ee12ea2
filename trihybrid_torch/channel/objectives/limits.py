"""Limits that can be put on any objective: a least rate for each user, and a least gain towards targets."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.objectives.base import Objective
from trihybrid_torch.channel.objectives.choice import BUILT_IN, AnyObjective, as_objective
from trihybrid_torch.channel.paths import Paths, listed
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.helpers.coerce import as_tensor
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import identity
from trihybrid_torch.helpers.shapes import PerDrop

_FAINTEST = 1e-15


class Limited(Objective):
    """Another objective, with one more kind of limit. The listeners that it adds come after that one's."""

    added_listeners = 0

    def __init__(self, objective: AnyObjective) -> None:
        self.inner = as_objective(objective)
        self.name, self.is_smooth = self.inner.name, self.inner.is_smooth

    def own_margins(self, reception: Reception) -> Float[Tensor, "*batch limits"]:
        raise NotImplementedError

    def value(self, reception: Reception) -> PerDrop:
        return self.inner.value(self._inners(reception))

    def smoothed(self, reception: Reception, sharpness: float) -> PerDrop:
        return self.inner.smoothed(self._inners(reception), sharpness)

    def margins(self, reception: Reception) -> Tensor:
        return torch.cat([self.inner.margins(self._inners(reception)), self.own_margins(reception)], -1)

    def listeners(self, array: AntennaArray, drops: range, power_dbm: float | Tensor) -> Sequence[Paths]:
        return listed(self.inner.listeners(array, drops, power_dbm))

    def at_power(self, power_dbm: float) -> Objective:
        placed = copy(self)
        placed.inner = self.inner.at_power(power_dbm)
        return self if placed.inner is self.inner else placed

    def figures(self, reception: Reception) -> dict[str, PerDrop]:
        return self.inner.figures(self._inners(reception))

    def _inners(self, reception: Reception) -> Reception:
        if not self.added_listeners:
            return reception
        return replace(reception, listener_amplitudes=reception.listener_amplitudes[..., : -self.added_listeners, :])


class MinRate(Limited):
    r"""An objective under a least rate for each user, :math:`R_k \ge R_k^\mathrm{min}`.

    A user without any path misses it.

    Args:
        rate: in bit/s/Hz; one number, or one for each user.
        objective: what is maximised within that limit.

    Example:
        >>> import trihybrid_torch as th
        >>> link = th.Link.from_array([[10.0, 0.0], [0.0, 2.0]], "users antennas", objective=th.MinRate(2))
        >>> link.user_rates(th.DualPrecoder()(link)).round(decimals=2).tolist()
        [4.7, 2.0]
    """

    def __init__(self, rate: float | Sequence[float], objective: AnyObjective = "sum_rate") -> None:
        super().__init__(objective)
        self.rate = as_tensor("rate", rate, Float).double().reshape(-1)
        require(((self.rate >= 0) & self.rate.isfinite()).all(), "a least rate must be finite and not negative")

    def own_margins(self, reception: Reception) -> Tensor:
        rates, least = reception.rates, self.rate.to(reception.rates)
        require(len(least) in (1, rates.shape[-1]), f"there are {len(least)} least rates for {rates.shape[-1]} users")
        return torch.where(least > 0, rates - least, 1)


class Sensing(Limited):
    r"""An objective under a least gain towards each of some targets.

    .. math:: 10 \log_{10} \big(\|a_t F\|^2 / P\big) \ge \mathrm{min\_gain\_dbi}

    The power is summed over the streams and both polarisations and averaged over the band. The row :math:`a_t` is the
    channel of one path of unit gain, so an isotropic antenna has 0 dBi. Give a ``Link`` its ``listeners(array)``.

    Args:
        targets_deg: theta and phi of each.
        min_gain_dbi: one number, or one for each target.
        objective: what is maximised within that limit.

    Example:
        >>> import trihybrid_torch as th
        >>> array, sensing = th.PlanarArray(), th.Sensing([[90, 40]], min_gain_dbi=8)
        >>> paths = th.PathSampler(array, users=1)(1).normalised(10)
        >>> link = th.Link(paths, th.isotropic_library(), objective=sensing, listeners=sensing.listeners(array))
        >>> print(f"{sensing.gains_dbi(link.reception(th.DualPrecoder()(link))).item():.1f} dBi")
        8.0 dBi
    """

    def __init__(
        self,
        targets_deg: Sequence[Sequence[float]],
        min_gain_dbi: float | Sequence[float],
        objective: AnyObjective = "sum_rate",
    ) -> None:
        super().__init__(objective)
        self.targets_deg = targets = as_tensor("targets_deg", targets_deg, Float).double()
        self.min_gain_dbi = least = as_tensor("min_gain_dbi", min_gain_dbi, Float).double().reshape(-1)
        is_list = targets.ndim == 2 and targets.shape[1] == 2 and len(targets) and targets.isfinite().all()
        require(is_list, "targets_deg must be a list of [theta, phi], such as [[90, 40]]")
        require(((targets[:, 0] - 90).abs() <= 90).all(), "a target's theta must lie from 0 to 180 degrees")
        require(
            len(least) in (1, len(targets)) and least.isfinite().all(),
            "min_gain_dbi must be one number, or one for each target",
        )
        self.added_listeners = 2 * len(targets)
        self.allows_scheduling = self.inner.allows_scheduling

    def listeners(self, array: AntennaArray, drops: range = range(1), power_dbm: float | Tensor = 0) -> Sequence[Paths]:
        return [*super().listeners(array, drops, power_dbm), probes(array, *self.targets_deg.deg2rad().T)]

    def gains_dbi(self, reception: Reception) -> Float[Tensor, "*batch targets"]:
        power = reception.listener_power[..., -self.added_listeners :]
        require(power.shape[-1] == self.added_listeners, "Sensing needs a link with listeners=sensing.listeners(array)")
        return 10 * (power.unflatten(-1, (-1, 2)).sum(-1) + _FAINTEST).log10()

    def own_margins(self, reception: Reception) -> Tensor:
        return (gains := self.gains_dbi(reception)) - self.min_gain_dbi.to(gains)

    def figures(self, reception: Reception) -> dict[str, PerDrop]:
        return super().figures(reception) | {"target_gain_dbi": self.gains_dbi(reception).amin(-1)}


def probes(array: AntennaArray, theta_rad: Float[Tensor, " directions"], phi_rad: Tensor) -> Paths:
    """For each direction, a user of two antennas that pick up the theta and the phi field of one path of unit gain."""
    response = (identity(theta_rad.new_empty(2)) + 0j)[:, None, None].expand(len(theta_rad), -1, -1, -1, -1)
    theta_rad, phi_rad = theta_rad[:, None], phi_rad[:, None]
    return replace(Paths.far_field(response, theta_rad, phi_rad, array, 0 * theta_rad), is_normalised=True)


def unlimited(objective: Objective) -> Objective:
    """Without the limits that this module adds."""
    return unlimited(objective.inner) if isinstance(objective, Limited) else objective


def label_of(objective: Objective) -> str:
    """Its name in results, where only a built-in objective may go by a built-in name."""
    own = unlimited(objective)
    return f"own_{own.name}" if own.name in BUILT_IN and own != BUILT_IN[own.name] else own.name
