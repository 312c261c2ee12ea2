"""The figures that a design is judged by, besides its sum rate."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from trihybrid_torch.files.arrays import Array


class Column(NamedTuple):
    """An objective's column in ``results.csv``, that of its interval, and its name in tables and plots."""

    key: str
    interval: str
    title: str


COLUMNS = {
    "sum_rate": Column("sum_rate", "ci95", "sum rate"),
    "max_min": Column("min_rate", "objective_ci95", "least rate"),
    "proportional_fair": Column("geometric_mean_rate", "objective_ci95", "geometric mean rate"),
}


def shown_column(rows: Sequence[Mapping[str, Any]]) -> Column:
    """That of the rows' objective, if they have just one. The sum rate is shown net of the pilots, if all have that."""
    objectives = {row.get("objective", "sum_rate") for row in rows}
    if objectives == {"sum_rate"} and all("net_rate" in row for row in rows):
        return Column("net_rate", "net_ci95", "net sum rate")
    return COLUMNS[objectives.pop() if len(objectives) == 1 else "sum_rate"]


def with_shown_gains(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Beside net rates, a figure's gains are net of the pilots too."""
    is_net, gains = shown_column(rows).key == "net_rate", ("gain_over_best_fixed", "gain_ci95")
    shares = [row["net_rate"] / row["sum_rate"] if is_net and row["sum_rate"] else 1 for row in rows]
    return [
        {**row, **{key: share * row[key] for key in gains if key in row}}
        for row, share in zip(rows, shares, strict=True)
    ]


def per_drop(sum_rate: Array, user_rate: Array | None) -> dict[str, Array]:
    """Each objective's figure. The least and the geometric mean are of all users, without their weights."""
    if user_rate is None:
        return {"sum_rate": sum_rate}
    with np.errstate(divide="ignore"):
        geometric = np.exp(np.log(user_rate.clip(0)).mean(-1))
    return {"sum_rate": sum_rate, "min_rate": user_rate.min(-1), "geometric_mean_rate": geometric}


class PowerModel(NamedTuple):
    """What a base station consumes, in mW. The analog network's insertion loss is not modelled."""

    always_mw: float
    switches_mw: float
    amplifier_efficiency: float

    @classmethod
    def of(cls, identity: Mapping[str, Any], hardware: Mapping[str, int]) -> "PowerModel":
        chains, shifters = (
            hardware["chains"] * identity["energy.chain_mw"],
            hardware["shifters"] * identity["energy.shifter_mw"],
        )
        switches = hardware["antennas"] * identity["energy.switch_mw"]
        return cls(chains + shifters + identity["energy.fixed_mw"], switches, identity["energy.amplifier_efficiency"])

    def consumed_mw(self, power_dbm: float, reconfigures: bool) -> float:
        """Antennas that stay in one state have no switches to pay for."""
        return 10 ** (power_dbm / 10) / self.amplifier_efficiency + self.always_mw + reconfigures * self.switches_mw
