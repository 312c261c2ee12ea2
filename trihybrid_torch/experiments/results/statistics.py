"""Means, intervals and paired gains, gathered from the chunks of one run or of its shards."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.special import stdtrit

from trihybrid_torch.channel.objectives.base import SUM_RATE
from trihybrid_torch.channel.objectives.choice import BUILT_IN
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.channel.system import PAPER
from trihybrid_torch.experiments.methods.problem import FIGURE
from trihybrid_torch.experiments.results.columns import PowerModel, per_drop, showcase_power
from trihybrid_torch.experiments.results.known_methods import KNOWN
from trihybrid_torch.experiments.running.chunks import Segment
from trihybrid_torch.experiments.running.manifest import OWN, Manifest, base_of
from trihybrid_torch.experiments.running.screening import standing_of
from trihybrid_torch.experiments.running.stored import Entry, complete_entries, screenings
from trihybrid_torch.files.arrays import Array

Row = dict[str, Any]


@dataclass(frozen=True)
class Result:
    """One method at one power.

    Attributes:
        rate: per drop.
        user_rate: per drop and user, without the weights, if the method has a design.
        value: the objective per drop, if the method has a design or the objective is the sum rate.
        state: the one state that all its antennas have, if they do.
        diagnostics: means over the drops.
        segments: where it is stored.
        is_met: under limits, the drops that meet them all.
        base: the built-in method that it is, or derives from.
    """

    rate: Array
    user_rate: Array | None
    value: Array | None
    seconds: float
    state: int | None
    diagnostics: dict[str, Array]
    segments: list[Segment]
    is_met: Array | None = None
    base: str = OWN

    @property
    def standing(self) -> tuple[float, float]:
        """What ranks methods: the share of drops that meet the limits, and then the objective."""
        met = 1.0 if self.is_met is None else self.is_met.mean()
        return met, -math.inf if self.value is None else self.value.mean()

    @property
    def figures(self) -> dict[str, Array]:
        own = {"objective": self.value, "met_share": self.is_met}
        return per_drop(self.rate, self.user_rate) | {
            name: values for name, values in own.items() if values is not None
        }


@dataclass(frozen=True)
class Results:
    """Methods and powers on the same drops.

    Attributes:
        is_subset: the states were picked from a larger library.
        partners: other runs' results on these drops, which can stand in for ``best_fixed`` and ``bound``.
        power_model: if the run recorded its hardware.
        data_share: of the symbols, after the pilots, if the run knows how long a channel lasts.
        is_snr: the run was given ``snr_db``, so that its powers are SNRs in dB.
    """

    entries: dict[Entry, Result]
    state_names: list[str]
    is_subset: bool
    partners: Mapping[Entry, Result] = field(default_factory=dict)
    objective: str = "sum_rate"
    power_model: PowerModel | None = None
    data_share: float | None = None
    is_snr: bool = False

    @classmethod
    def gather(cls, shards: Sequence[tuple[Path, Manifest]]) -> "Results":
        """Every method and power that is complete in all these folders, given in the order of their drops."""
        found = [complete_entries(folder, manifest) for folder, manifest in shards]
        entries, screened = {}, screenings(shards)
        for entry in found[0]:
            if screening := screened.get(entry):
                if not screening.waiting:
                    state, refits = screening.winner
                    entries[entry] = replace(_gather(refits), state=state, seconds=screening.seconds)
            elif all(entry in segments for segments in found):
                entries[entry] = _gather([segment for segments in found for segment in segments[entry]])
        manifest, identity = shards[0][1], shards[0][1]["identity"]
        power_model = PowerModel.of(identity, manifest["hardware"]) if "hardware" in manifest else None
        symbols = identity["pilots.coherence_symbols"]
        data_share = 1 - manifest["pilot_symbols"] / symbols if symbols else None
        is_subset = "subset.content" in identity
        objective = manifest.get("objective") or identity["objective"]
        entries = _with_values(entries, objective, identity["weights"])
        entries = {entry: replace(result, base=base_of(manifest, entry[0])) for entry, result in entries.items()}
        return cls(
            entries,
            manifest["state_names"],
            is_subset,
            {},
            objective,
            power_model,
            data_share,
            bool(identity["snr_db"]),
        )

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for method, _ in self.entries))

    @property
    def power_dbm(self) -> list[float]:
        return list(dict.fromkeys(power for _, power in self.entries))

    def rows(self) -> list[Row]:
        """The lines of ``results.csv``. Gains are in the objective, and paired: they are taken drop by drop.

        Under limits, a gain is taken over the ``gain_drops`` in which both designs meet them.
        """
        rows, known, powers = [], {**self.partners, **self.entries}, self.power_dbm
        for (method, power), result in sorted(self.entries.items(), key=lambda item: powers.index(item[0][1])):
            row: Row = {"method": method, "power_dbm": power} | ({"snr_db": power} if self.is_snr else {})
            row |= {
                "sum_rate": result.rate.mean(),
                "ci95": ci95(result.rate),
                "drops": len(result.rate),
                "seconds": result.seconds,
            }
            baseline = _built_in(known, "best_fixed", power)
            is_like = baseline and (baseline.is_met is None) == (result.is_met is None)
            if result.value is not None and baseline and baseline.value is not None and is_like:
                gain = result.value - baseline.value
                if result.is_met is not None:
                    gain = gain[result.is_met & baseline.is_met]
                    row["gain_drops"] = len(gain)
                row |= {"gain_over_best_fixed": gain.mean(), "gain_ci95": ci95(gain)} if len(gain) else {}
            if (bound := _built_in(known, "bound", power)) and bound.rate.any():
                row["share_of_bound"] = result.rate.mean() / bound.rate.mean()
            if result.user_rate is not None:
                row["user_rate_p5"] = np.percentile(result.user_rate, 5)
            if result.state is not None:
                row["state"] = self.state_names[result.state]
            if self.is_subset:
                row["subset"] = " ".join(self.state_names)
            row |= {name: mean.item() for name, mean in result.diagnostics.items() if not mean.ndim and name not in row}
            row |= {name: values.mean() for name, values in result.figures.items()}
            if self.power_model and result.user_rate is not None:
                row["consumed_mw"] = self.power_model.consumed_mw(power, reconfigures=result.state is None)
                row["rate_per_watt"] = 1e3 * row["sum_rate"] / row["consumed_mw"]
            if self.data_share is not None:
                row |= {"net_rate": self.data_share * row["sum_rate"], "net_ci95": self.data_share * row["ci95"]}
            if self.objective != SUM_RATE:
                row["objective_name"] = self.objective
                if result.value is not None:
                    row["objective_ci95"] = ci95(result.value)
            if result.base != (method if method in KNOWN else OWN) and result.base in (*KNOWN, OWN):
                row["base"] = result.base
            rows.append(row)
        return rows

    def per_drop(self) -> dict[str, Array]:
        """The content of ``rates.npz``, with NaN for what was not computed."""
        arrays = {"method": np.array(self.methods), "power_dbm": np.array(self.power_dbm)}
        arrays |= {"snr_db": arrays["power_dbm"]} if self.is_snr else {}
        for name, attribute in (
            ("sum_rate", "rate"),
            ("user_rate", "user_rate"),
            ("objective", "value"),
            ("is_met", "is_met"),
        ):
            known = {entry: getattr(result, attribute) for entry, result in self.entries.items()}
            known = {entry: values for entry, values in known.items() if values is not None}
            for blank in [np.full(values.shape, np.nan) for values in list(known.values())[:1]]:
                arrays[name] = np.array([[known.get((m, p), blank) for p in self.power_dbm] for m in self.methods])
        return arrays

    def showcase_power(self) -> float:
        return showcase_power(self.power_dbm)


def _built_in(results: Mapping[Entry, Result], base: str, power: float) -> Result | None:
    """That method at this power, under its own name or else under any label."""
    found = {label: result for (label, at), result in results.items() if at == power and result.base == base}
    return found.get(base) or next(iter(found.values()), None)


def ci95(values: Array) -> float:
    """Half the width of Student's 95% interval for the mean. One drop has none."""
    count = len(values)
    return stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan


def _gather(segments: list[Segment]) -> Result:
    sums: dict[str, Any] = {}
    for segment in segments:
        found = segment.diagnostic_sums()
        sums = {name: sums.get(name, 0) + value for name, value in found.items()}
    standing = standing_of(segments)
    states = set().union(*(segment.states() for segment in segments))
    column: Any = ...
    if standing.value.ndim:  # figures for each state, of which the best over all drops counts
        column = standing.best()
        states = {column}

    def joined(name: str) -> Array:
        return np.concatenate([segment.per_drop(name)[name][:, column].copy() for segment in segments])

    rate, user_rate = joined("rate"), joined("user_rate") if all("user_rate" in p.names for p in segments) else None
    state = states.pop() if len(states) == 1 and -1 not in states else None
    means = {name: np.asarray(value / len(rate)) for name, value in sums.items()}
    if all("radiated" in segment.names for segment in segments) and (fed := joined("fed").sum()):
        means["radiated_share"] = np.asarray(joined("radiated").sum() / fed)
    if all("error" in segment.names for segment in segments):
        means["estimation_error_db"] = np.asarray(10 * np.log10(max(joined("error").mean(), 1e-30)))
    own = [name for name in segments[0].names if name.startswith(FIGURE)]
    means |= {name.removeprefix(FIGURE): np.asarray(joined(name).mean()) for name in sorted(own)}
    value = joined("value") if all("value" in segment.names for segment in segments) else None
    is_met = joined("shortfall") == 0 if "shortfall" in segments[0].names else None
    return Result(
        rate, user_rate, value, sum(segment.seconds() for segment in segments), state, means, segments, is_met
    )


def _with_values(entries: dict[Entry, Result], objective: str, weights: list[float]) -> dict[Entry, Result]:
    """Earlier releases stored the users' rates alone. A user counts as reached there if any method serves it."""
    if objective == SUM_RATE:
        return {entry: replace(result, value=result.rate) for entry, result in entries.items()}
    rates = {entry: result.user_rate for entry, result in entries.items() if result.user_rate is not None}
    reached, found = torch.tensor(np.any(list(rates.values()), 0)), dict(entries)
    for entry, user_rate in rates.items():
        if entries[entry].value is None and objective in BUILT_IN:
            known = torch.from_numpy(user_rate)
            reception = Reception.of_rates(known, known.new_tensor(weights).expand_as(known), reached, PAPER)
            found[entry] = replace(entries[entry], value=BUILT_IN[objective].value(reception).numpy())
    return found
