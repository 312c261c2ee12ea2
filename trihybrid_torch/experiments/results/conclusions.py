"""The sentences that end a run, computed from its results at one power."""

import math
from collections.abc import Sequence

from trihybrid_torch.experiments.results.columns import (
    level_of,
    met_note,
    showcase_power,
    shown_column,
    with_shown_gains,
)
from trihybrid_torch.experiments.results.known_methods import BASELINES, group_of, is_buildable
from trihybrid_torch.experiments.results.statistics import Row
from trihybrid_torch.words import counted, label, printable


def conclusions(rows: Sequence[Row], swept: Sequence[str] = ()) -> str:
    column, power = shown_column(rows), showcase_power(row["power_dbm"] for row in rows)
    rows = [
        row | {"value": row[column.key]}
        for row in with_shown_gains(rows)
        if row["power_dbm"] == power and column.key in row
    ]
    built, unit = [row for row in rows if is_buildable(row)], " bit/s/Hz" if column.axis != column.title else ""
    if len(rows) < 2:
        return ""
    if swept:
        sentences = _of_sweep(built, swept)
    elif {"hard", "soft"} <= (at := {row["method"]: row for row in rows}).keys() and not any(map(met_note, rows)):
        sentences = _of_projections(at, unit) + _near_bound(at["soft"], at)
    elif built and not any(row.get("met_share", 1) for row in built):
        sentences = ["no design meets the limits in any drop."]
    elif built:
        best = max(built, key=lambda row: (row.get("met_share", 1), row["value"]))
        figure = f"a mean {column.title if unit else 'objective'} of {best['value']:.2f}{unit}{met_note(best)}"
        sentences = [f"the best design that can be built is {best['method']}, with {figure}."]
        sentences += (
            [f"That is {_against_fixed(best)}."] if "gain_ci95" in best and best["method"] != "best_fixed" else []
        )
        sentences += _near_bound(best, at)
    else:
        return ""
    return printable(f"At {level_of(rows).of(power)}, {' '.join(sentences)}") if sentences else ""


def _of_projections(at: dict[str, Row], unit: str) -> list[str]:
    hard, soft = at["hard"]["value"], at["soft"]["value"]
    first = f"the paper's hard projection onto buildable states gives {hard:.2f}{unit}"
    if "relaxed" in at and (free := at["relaxed"]["value"]) > hard:
        first += f", and so loses {free - hard:.2f} of the {free:.2f} that its free patterns give"
    sentences = [f"{first}."]
    ending = f", and ends {_against_fixed(at['soft'])}." if "gain_ci95" in at["soft"] else "."
    if soft < hard:
        return [*sentences, f"Soft projection gives {hard - soft:.2f} less{ending}"]
    if "hard_refit" not in at:
        won = f"Soft projection and a refit of the precoder together win back {soft - hard:.2f}"
        return [*sentences, f"{won}; add hard_refit to tell them apart.", f"That gives {soft:.2f}{ending}"]
    refit = at["hard_refit"]["value"]
    return [
        *sentences,
        f"Refitting the precoder for those same states {_wins_back(refit - hard)}.",
        f"Soft projection {_wins_back(soft - refit)} more by its choice of states{ending}",
        "It gains by ascending the rate, and not by softening the paper's distance.",
    ]


def _wins_back(gain: float) -> str:
    return f"wins back {abs(gain):.2f}" if gain > -0.005 else f"loses {-gain:.2f}"


def _against_fixed(row: Row) -> str:
    gain, half = row["gain_over_best_fixed"], row["gain_ci95"]
    digits = 2 if not half < 0.01 else 3
    size = f"{abs(gain):.{digits}f} +- {half:.{digits}f}" if math.isfinite(half) else f"{abs(gain):.2f}"
    where = (
        f", in the {counted(row['gain_drops'], 'drop')} in which both meet the limits" if "gain_drops" in row else ""
    )
    doubt = ", which these drops cannot tell from no difference" if abs(gain) <= half else ""
    return f"{size} {'above' if gain >= 0 else 'below'} the best fixed pattern{where}{doubt}"


def _near_bound(row: Row, at: dict[str, Row]) -> list[str]:
    """The bound is on the sum rate."""
    if "share_of_bound" not in row or "objective_name" in row or "bound" not in at:
        return []
    gap = math.ceil(1e4 * max(1e-9, 1 - row["share_of_bound"])) / 100
    sentence = f"It is within {gap:.2f}% of the bound, which no choice of states can pass"
    passes = any(other.get("share_of_bound", 0) > 1.0001 for other in at.values() if not is_buildable(other))
    return [f"{sentence}; free patterns pass it because the antenna has no such states." if passes else f"{sentence}."]


def _of_sweep(built: Sequence[Row], swept: Sequence[str]) -> list[str]:
    """The range of what reconfiguring adds, by each setting's best method."""
    if len({row.get("objective_name") for row in built}) > 1:
        return []
    best: dict[str, Row] = {}
    for row in sorted((row for row in built if "gain_ci95" in row), key=lambda row: row["gain_over_best_fixed"]):
        if group_of(row["method"]) != BASELINES:
            best[" ".join(f"{key}={label(row[key])}" for key in swept)] = row
    if len(best) < 2:
        return []
    least, *_, most = (
        f"{row['gain_over_best_fixed']:+.2f} ({row['method']}, {setting}){met_note(row)}"
        for setting, row in sorted(best.items(), key=lambda item: item[1]["gain_over_best_fixed"])
    )
    return [f"the gain of reconfiguring over the best fixed pattern runs from {least} to {most}."]
