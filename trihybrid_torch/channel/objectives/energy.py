"""Energy efficiency: an objective under which a design chooses how much of its budget to send."""

from trihybrid_torch.channel.objectives.base import SUM_RATE, Objective
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.helpers.errors import InputError, require
from trihybrid_torch.helpers.shapes import PerDrop


class EnergyEfficiency(Objective):
    r"""The weighted sum rate over the consumed power, in bit/s/Hz for each watt.

    .. math:: \frac{\sum_k \beta_k R_k}{P_\mathrm{sent} / \eta + P_\mathrm{idle}}

    Args:
        idle_mw: what the station consumes whatever it sends.
        amplifier_efficiency: eta.
        power_dbm: the budget that the link's paths are normalised to. A run gives it.

    Example:
        >>> import trihybrid_torch as th
        >>> objective = th.EnergyEfficiency(idle_mw=1000, power_dbm=40)
        >>> link = th.Link.from_array([[100.0, 0.0]], "users antennas", objective=objective)
        >>> print(f"it sends {link.reception(th.DualPrecoder()(link)).sent:.1%} of the budget")
        it sends 2.2% of the budget
    """

    name = "energy_efficiency"
    allows_scheduling = True

    def __init__(self, idle_mw: float, amplifier_efficiency: float = 1.0, power_dbm: float | None = None) -> None:
        require(idle_mw > 0, "energy_efficiency needs hardware that consumes power, or else sending nothing is best")
        require(0 < amplifier_efficiency <= 1, "amplifier_efficiency must be above 0, and at most 1")
        self.idle_mw = idle_mw
        self.amplifier_efficiency = amplifier_efficiency
        self.power_dbm = power_dbm

    def at_power(self, power_dbm: float) -> "EnergyEfficiency":
        return EnergyEfficiency(self.idle_mw, self.amplifier_efficiency, power_dbm)

    def value(self, reception: Reception) -> PerDrop:
        if self.power_dbm is None:
            raise InputError("energy_efficiency needs the one budget of its link, as power_dbm")
        sent_mw = 10 ** (self.power_dbm / 10) * reception.sent
        consumed_w = (sent_mw / self.amplifier_efficiency + self.idle_mw) / 1e3
        return SUM_RATE.value(reception) / consumed_w
