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
from trihybrid_torch.experiments.results.known_methods import BASELINES, group_of, is_buildable, nature_of
from trihybrid_torch.experiments.results.statistics import Row
from trihybrid_torch.helpers.words import counted, label, printable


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
    elif {"hard", "soft"} <= (at := {row["method"]: row for row in rows}).keys() and _are_plain(rows):
        sentences = _of_projections(at, unit) + _near_bound(at["soft"], at)
    elif built and not any(row.get("met_share", 1) for row in built):
        sentences = ["no design meets the limits in any drop."]
    elif built:
        best = max(built, key=lambda row: (row.get("met_share", 1), row["value"]))
        value = f"{best['value']:.{_digits(best)}f}"
        figure = f"a mean {column.title if unit else 'objective'} of {value}{unit}{met_note(best)}"
        sentences = [f"the best design that can be built is {best['method']}, with {figure}."]
        sentences += (
            [f"That is {_against_fixed(best)}."] if "gain_ci95" in best and nature_of(best) != "best_fixed" else []
        )
        sentences += _near_bound(best, at)
    else:
        return ""
    return printable(f"At {level_of(rows).of(power)}, {' '.join(sentences)}") if sentences else ""


def _are_plain(rows: Sequence[Row]) -> bool:
    """Whether the paper's story can be told of them: all limits are met, and the labels mean what they usually do."""
    has_own_meaning = any("base" in row for row in rows if row["method"] in ("hard", "hard_refit", "soft", "relaxed"))
    return not (has_own_meaning or any(map(met_note, rows))) and max(map(_digits, rows)) == 2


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
    digits = _digits(row) + (half < 10 ** -_digits(row))
    size = f"{abs(gain):.{digits}f} +- {half:.{digits}f}" if math.isfinite(half) else f"{abs(gain):.{digits}f}"
    where = (
        f", in the {counted(row['gain_drops'], 'drop')} in which both meet the limits" if "gain_drops" in row else ""
    )
    doubt = ", which these drops cannot tell from no difference" if abs(gain) <= half else ""
    return f"{size} {'above' if gain >= 0 else 'below'} the best fixed pattern{where}{doubt}"


def _near_bound(row: Row, at: dict[str, Row]) -> list[str]:
    """The bound is on the sum rate."""
    if "share_of_bound" not in row or "objective_name" in row or "bound" not in map(nature_of, at.values()):
        return []
    gap = math.ceil(1e4 * max(1e-9, 1 - row["share_of_bound"])) / 100
    sentence = f"It is within {gap:.2f}% of the bound, which no choice of states can pass"
    passes = any(other.get("share_of_bound", 0) > 1.0001 for other in at.values() if not is_buildable(other))
    return [f"{sentence}; free patterns pass it because the antenna has no such states." if passes else f"{sentence}."]


def _of_sweep(built: Sequence[Row], swept: Sequence[str]) -> list[str]:
    """The range of what reconfiguring adds: by each setting's best method, or by those whose options were varied."""
    if len({row.get("objective_name") for row in built}) > 1:
        return []

    def setting_of(row: Row) -> str:
        return " ".join(f"{key}={label(row[key])}" for key in swept)

    varied = {key.split(".")[1] for key in swept if key.startswith("method.")}
    fixed = {setting_of(row): row for row in built if nature_of(row) == "best_fixed"}
    rows = [row for row in built if group_of(row) != BASELINES and (not varied or row["method"] in varied)]
    ranked = sorted(rows, key=lambda row: (row.get("met_share", 1), row["value"]))
    best = {setting_of(row): row for row in [*rows, *ranked]}  # in the sweep's order

    # A gain over a few drops would hide the larger finding, that the limits tell the two apart.
    gains = {setting: row for setting, row in best.items() if "gain_ci95" in row}
    gains = {setting: row for setting, row in gains.items() if 2 * row.get("gain_drops", row["drops"]) >= row["drops"]}
    sentences = [
        f"with {setting}, {row['method']} meets the limits in {row['met_share']:.0%} of the drops, "
        f"and the best fixed pattern in {fixed[setting]['met_share']:.0%}."
        for setting, row in best.items()
        if setting not in gains and "met_share" in row and "met_share" in fixed.get(setting, {})
    ]
    if len(gains) > 1:
        least, *_, most = (
            f"{row['gain_over_best_fixed']:+.{_digits(row)}f} ({row['method']}, {setting}){met_note(row)}"
            for setting, row in sorted(gains.items(), key=lambda item: item[1]["gain_over_best_fixed"])
        )
        sentences.insert(0, f"the gain of reconfiguring over the best fixed pattern runs from {least} to {most}.")
    return [*sentences[:1], *(sentence[0].upper() + sentence[1:] for sentence in sentences[1:])]


def _digits(row: Row) -> int:
    """Two after the point, or as many as show a small objective."""
    size = abs(row["value"])
    return 2 if not 0 < size < 0.1 else 2 - math.floor(math.log10(size))
