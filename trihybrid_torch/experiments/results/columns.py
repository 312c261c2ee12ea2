"""The columns of the results that follow from the objective, the users' rates and the power model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from trihybrid_torch.channel.objectives.choice import BUILT_IN
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.helpers.words import printable


class Column(NamedTuple):
    """An objective's column in ``results.csv``, that of its interval, and its name in tables and plots."""

    key: str
    interval: str
    title: str

    @property
    def axis(self) -> str:
        """A user's objective has no unit that we know."""
        is_rate = self.title in ("net sum rate", *(objective.title for objective in BUILT_IN.values()))
        return f"{self.title} (bit/s/Hz)" if is_rate else self.title

    def gain_axis(self, baseline: str) -> str:
        return f"gain over {baseline}{self.axis.removeprefix(self.title)}"


SUM_RATE_COLUMN = Column("sum_rate", "ci95", "sum rate")


def objective_column(row: Mapping[str, Any]) -> Column:
    """In a sweep over objectives, their names have the column ``objective``."""
    name = row.get("objective_name")
    if name is None:
        return SUM_RATE_COLUMN
    return Column("objective_value" if "objective_value" in row else "objective", "objective_ci95", title_of(name))


def objective_titles(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(objective_column(row).title for row in rows))


def title_of(objective: str) -> str:
    return BUILT_IN[objective].title if objective in BUILT_IN else printable(objective).replace("_", " ").strip()


def shown_column(rows: Sequence[Mapping[str, Any]]) -> Column:
    """That of the rows' objective, if they have just one. The sum rate is shown net of the pilots, if all have that."""
    columns = {objective_column(row) for row in rows}
    if columns == {SUM_RATE_COLUMN} and all("net_rate" in row for row in rows):
        return Column("net_rate", "net_ci95", "net sum rate")
    return columns.pop() if len(columns) == 1 else SUM_RATE_COLUMN


def with_shown_gains(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Beside net rates, a figure's gains are net of the pilots too."""
    is_net, gains = shown_column(rows).key == "net_rate", ("gain_over_best_fixed", "gain_ci95")
    shares = [row["net_rate"] / row["sum_rate"] if is_net and row["sum_rate"] else 1 for row in rows]
    return [
        {**row, **{key: share * row[key] for key in gains if key in row}}
        for row, share in zip(rows, shares, strict=True)
    ]


def per_drop(sum_rate: Array, user_rate: Array | None) -> dict[str, Array]:
    """The least and the geometric mean are of all users, without their weights."""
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


def misses_limits(rows: Sequence[Mapping[str, Any]]) -> bool:
    return any(row.get("met_share", 1) < 1 for row in rows)


def met_note(row: Mapping[str, Any]) -> str:
    """What must stand beside a mean that includes drops which miss a limit."""
    return f" ({min(99, round(100 * row['met_share']))}% met)" if misses_limits([row]) else ""


class Level(NamedTuple):
    """What a run's powers are called: transmit powers, or SNRs."""

    axis: str
    unit: str
    lead: str = ""

    def of(self, value: float) -> str:
        return f"{self.lead}{value + 0:g} {self.unit}"


POWER, SNR = Level("transmit power (dBm)", "dBm"), Level("SNR (dB)", "dB", "SNR ")
EITHER = Level("transmit power (dBm), or SNR (dB) without path loss", "dBm or dB of SNR")


def level_of(rows: Sequence[Mapping[str, Any]]) -> Level:
    are_snrs = ["snr_db" in row for row in rows]
    return SNR if all(are_snrs) else EITHER if any(are_snrs) else POWER


def showcase_power(powers: Iterable[float]) -> float:
    """The one nearest to the paper's 10 dBm, for whatever shows only one."""
    return min(powers, key=lambda power: abs(power - 10))
