"""The command ``trihybrid-report``."""

from pathlib import Path

from trihybrid_torch.experiments.results.merging import find_runs
from trihybrid_torch.experiments.results.plots import Look
from trihybrid_torch.experiments.results.statistics import Row
from trihybrid_torch.experiments.results.writing import summary, sweep_rows, write_results, write_sweep
from trihybrid_torch.experiments.running.manifest import Manifest
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.words import label

_MOST_FAULTS = 30


def report(folder: Path, look: Look) -> str:
    """Write the results of the complete runs, and return a message on any others. Part of a run is never averaged."""
    runs, faults = find_runs(folder, _settle)
    runs = [(swept, results) for swept, results in runs if results.entries]
    if runs:
        rows, swept = sweep_rows(runs), list(runs[0][0])
        _check(folder, look, rows, swept)
        if len(runs) == 1 and not swept:
            write_results(folder, runs[0][1], look)
        else:
            write_sweep(folder, runs, look)
        print(summary(folder, rows, swept))
    more = [f"and {len(faults) - _MOST_FAULTS} more"] if len(faults) > _MOST_FAULTS else []
    lead = "these are left out of the results" if runs else "nothing can be merged yet"
    return "\n  ".join([f"{lead}:", *faults[:_MOST_FAULTS], *more]) if faults else ""


def _settle(shards: list[tuple[Path, Manifest]]) -> None:
    from trihybrid_torch.experiments.evaluating.run import finish_shards_screening  # most reports compute nothing

    finish_shards_screening(shards, {})


def _check(folder: Path, look: Look, rows: list[Row], swept: list[str]) -> None:
    methods, powers = (dict.fromkeys(row[key] for row in rows) for key in ("method", "power_dbm"))
    settings = {"power_dbm", "snr_db", *swept, *(label(row[key]) for row in rows for key in swept)}
    for name in (*look.methods, *(look.labels.keys() - settings)):
        others = f", and the swept {', '.join(swept)}" if swept else ""
        require(name in methods, f"{folder} has no method {name!r}; it has {', '.join(methods)}{others}")
    there = f"{folder} has results at {', '.join(f'{power:g}' for power in powers)} dBm only"
    require(look.power_dbm in (None, *powers), f"--power: {there}")
    require(set(look.powers) <= powers.keys(), f"--powers: {there}")
    shown = [row for row in rows if row["method"] in (look.methods or methods)]
    paired = any("gain_over_best_fixed" in row for row in shown)
    require(look.panel != "gain" or paired, "--panel gain needs best_fixed among the run's methods")
