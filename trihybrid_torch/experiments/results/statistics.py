"""Means, intervals and paired gains, gathered from the chunks of one run or of its shards."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from trihybrid_torch.experiments.results.best_state import ROUGH, Part, Race, first_best
from trihybrid_torch.experiments.results.chunks import Chunks, Piece
from trihybrid_torch.experiments.results.figures import COLUMNS, PowerModel, per_drop
from trihybrid_torch.experiments.results.manifest import INPUTS, Manifest
from trihybrid_torch.experiments.settings.evaluation import Shard
from trihybrid_torch.files.arrays import Array

Row = dict[str, Any]
Entry = tuple[str, float]
"""A method's label, and a power in dBm."""


@dataclass(frozen=True)
class Result:
    """One method at one power.

    Attributes:
        rate: per drop.
        user_rate: per drop and user, without the weights, if the method has a design.
        state: the one state that all its antennas have, if they do.
        diagnostics: means over the drops.
        pieces: where it is stored.
    """

    rate: Array
    user_rate: Array | None
    seconds: float
    state: int | None
    diagnostics: dict[str, Array]
    pieces: list[Piece]

    @property
    def figures(self) -> dict[str, Array]:
        return per_drop(self.rate, self.user_rate)


@dataclass(frozen=True)
class Results:
    """Methods and powers on the same drops.

    Attributes:
        is_subset: the states were picked from a larger library.
        partners: other runs' results on these drops, which can stand in for ``best_fixed`` and ``bound``.
        power_model: if the run recorded its hardware.
        data_share: of the symbols, after the pilots, if the run knows how long a channel lasts.
    """

    entries: dict[Entry, Result]
    state_names: list[str]
    is_subset: bool
    partners: Mapping[Entry, Result] = field(default_factory=dict)
    objective: str = "sum_rate"
    power_model: PowerModel | None = None
    data_share: float | None = None

    @classmethod
    def gather(cls, shards: Sequence[tuple[Path, Manifest]]) -> "Results":
        """Every method and power that is complete in all these folders, given in the order of their drops."""
        found = [stored(folder, manifest) for folder, manifest in shards]
        entries, screened = {}, races(shards)
        for entry, first in found[0].items():
            if race := screened.get(entry):
                if not race.waiting:
                    state, refits = race.winner
                    entries[entry] = replace(_gather(refits), state=state, seconds=race.seconds)
            elif all(entry in pieces and pieces[entry][0].key == first[0].key for pieces in found):
                entries[entry] = _gather([piece for pieces in found for piece in pieces[entry]])
        manifest, identity = shards[0][1], shards[0][1]["identity"]
        power_model = PowerModel.of(identity, manifest["hardware"]) if "hardware" in manifest else None
        symbols = identity["pilots.coherence_symbols"]
        data_share = 1 - manifest["pilot_symbols"] / symbols if symbols else None
        is_subset = "subset.content" in identity
        return cls(entries, manifest["state_names"], is_subset, {}, identity["objective"], power_model, data_share)

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for method, _ in self.entries))

    @property
    def power_dbm(self) -> list[float]:
        return list(dict.fromkeys(power for _, power in self.entries))

    def rows(self) -> list[Row]:
        """The lines of ``results.csv``. Gains are in the objective, and paired: they are taken drop by drop."""
        rows, known, powers = [], {**self.partners, **self.entries}, self.power_dbm
        for (method, power), result in sorted(self.entries.items(), key=lambda item: powers.index(item[0][1])):
            row: Row = {"method": method, "power_dbm": power, "sum_rate": result.rate.mean()}
            row |= {"ci95": ci95(result.rate), "drops": len(result.rate), "seconds": result.seconds}
            figures, key = result.figures, COLUMNS[self.objective].key
            if key in figures and (baseline := known.get(("best_fixed", power))) and key in baseline.figures:
                gain = figures[key] - baseline.figures[key]
                row |= {"gain_over_best_fixed": gain.mean(), "gain_ci95": ci95(gain)}
            if (bound := known.get(("bound", power))) and bound.rate.any():
                row["share_of_bound"] = result.rate.mean() / bound.rate.mean()
            if result.user_rate is not None:
                row["user_rate_p5"] = np.percentile(result.user_rate, 5)
            if result.state is not None:
                row["state"] = self.state_names[result.state]
            if self.is_subset:
                row["subset"] = " ".join(self.state_names)
            row |= {name: mean.item() for name, mean in result.diagnostics.items() if not mean.ndim}
            row |= {name: values.mean() for name, values in figures.items()}
            if self.power_model and result.user_rate is not None:
                row["consumed_mw"] = self.power_model.consumed_mw(power, reconfigures=result.state is None)
                row["rate_per_watt"] = 1e3 * row["sum_rate"] / row["consumed_mw"]
            if self.data_share is not None:
                row |= {"net_rate": self.data_share * row["sum_rate"], "net_ci95": self.data_share * row["ci95"]}
            if self.objective != "sum_rate":
                row |= {"objective": self.objective} | (
                    {"objective_ci95": ci95(figures[key])} if key in figures else {}
                )
            rows.append(row)
        return rows

    def per_drop(self) -> dict[str, Array]:
        """The content of ``rates.npz``, with NaN for what was not computed."""
        arrays = {"method": np.array(self.methods), "power_dbm": np.array(self.power_dbm)}
        for name, attribute in (("sum_rate", "rate"), ("user_rate", "user_rate")):
            known = {entry: getattr(result, attribute) for entry, result in self.entries.items()}
            known = {entry: values for entry, values in known.items() if values is not None}
            for blank in [np.full_like(values, np.nan) for values in list(known.values())[:1]]:
                arrays[name] = np.array([[known.get((m, p), blank) for p in self.power_dbm] for m in self.methods])
        return arrays

    def showcase_power(self) -> float:
        """The power nearest to the paper's 10 dBm, for plots that show only one."""
        return min(self.power_dbm, key=lambda power: abs(power - 10))


def ci95(values: Array) -> float:
    """Half the width of Student's 95% interval for the mean. One drop has none."""
    count = len(values)
    return stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan


def drops_of(manifest: Manifest) -> range:
    identity = manifest["identity"]
    return Shard(index=identity["shard.index"], count=identity["shard.count"]).drops(manifest["drops"])


def stored(folder: Path, manifest: Manifest) -> dict[Entry, list[Piece]]:
    """The methods and powers of which a folder has all drops."""
    chunks, drops, powers, asked = Chunks(folder), drops_of(manifest), manifest["power_dbm"], manifest["identity"]
    covers = {
        (label, power): chunks.cover(method["key"], powers.index(power), drops, manifest["solutions"])
        for power in (asked["power_dbm"] if len(asked["power_dbm"]) == len(powers) else sorted(powers))
        for label, method in manifest["methods"].items()
        if method["digests"].get(INPUTS) == manifest.get("inputs")
    }
    return {entry: pieces for entry, (pieces, gaps) in covers.items() if not gaps}


def races(shards: Sequence[tuple[Path, Manifest]]) -> dict[Entry, Race]:
    """For each method that screens its states, at each power whose rough rates are complete in all these folders."""
    found, chunks = {}, [Chunks(folder) for folder, _ in shards]
    for (label, method), power in product(shards[0][1]["methods"].items(), shards[0][1]["power_dbm"]):
        parts = [
            Part(held, method["key"], manifest["power_dbm"].index(power), drops_of(manifest))
            for held, (_, manifest) in zip(chunks, shards, strict=True)
        ]
        covers = [part.cover() for part in parts]
        if not any(gaps for _, gaps in covers) and ROUGH in covers[0][0][0].names:
            found[label, power] = Race(parts)
    return found


def _gather(pieces: list[Piece]) -> Result:
    sums: dict[str, Any] = {}
    for piece in pieces:
        found = piece.diagnostic_sums() | {
            "rate": piece.per_drop(judged := "value" if "value" in piece.names else "rate")[judged].sum(0)
        }
        sums = {name: sums.get(name, 0) + value for name, value in found.items()}
    total, states = sums.pop("rate"), set().union(*(piece.states() for piece in pieces))
    column: Any = ...
    if np.ndim(total):  # a rate for each state, of which the best over all drops counts
        column = first_best(total)
        states = {column}

    def joined(name: str) -> Array:
        return np.concatenate([piece.per_drop(name)[name][:, column].copy() for piece in pieces])

    rate, user_rate = joined("rate"), joined("user_rate") if all("user_rate" in p.names for p in pieces) else None
    state = states.pop() if len(states) == 1 and -1 not in states else None
    means = {name: np.asarray(value / len(rate)) for name, value in sums.items()}
    if all("radiated" in piece.names for piece in pieces) and (fed := joined("fed").sum()):
        means["radiated_share"] = np.asarray(joined("radiated").sum() / fed)
    if all("error" in piece.names for piece in pieces):
        means["estimation_error_db"] = np.asarray(10 * np.log10(max(joined("error").mean(), 1e-30)))
    return Result(rate, user_rate, sum(piece.seconds() for piece in pieces), state, means, pieces)
