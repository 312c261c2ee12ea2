"""Writing the tables, plots and TensorBoard events of a run or a sweep."""

import struct
import textwrap
from collections.abc import Sequence
from pathlib import Path

from trihybrid_torch.experiments.results.beam_plots import BEAMS, stored_beam_plot
from trihybrid_torch.experiments.results.columns import misses_limits, objective_titles, shown_column
from trihybrid_torch.experiments.results.conclusions import conclusions
from trihybrid_torch.experiments.results.known_methods import is_buildable
from trihybrid_torch.experiments.results.latex import latex_table
from trihybrid_torch.experiments.results.pattern_plots import PATTERNS, projection_plot
from trihybrid_torch.experiments.results.plots import Look, save
from trihybrid_torch.experiments.results.rate_plots import distributions, rate_figures
from trihybrid_torch.experiments.results.statistics import Results, Row
from trihybrid_torch.experiments.results.sweep_plots import sweep_figures
from trihybrid_torch.experiments.results.tables import results_table, write_csv
from trihybrid_torch.experiments.running.workers import run_in_workers
from trihybrid_torch.files.arrays import read_arrays, write_arrays
from trihybrid_torch.files.atomic import write_text
from trihybrid_torch.files.limits import naming
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.words import label, printable

_PASSIVE = 1.005
"""1, and the error of an integral over the sphere."""
_DEFAULT = Look()
_WIDTH = 110


def write_results(
    folder: Path, results: Results, look: Look = _DEFAULT, is_fresh: bool = False, workers: int = 1
) -> None:
    """``is_fresh`` tells a run from a report on it, which leaves the run's TensorBoard events as they are."""
    look = look.for_rows(rows := results.rows())
    figures = rate_figures(results, look)
    _write_tables(folder, rows, (), look)
    write_arrays(folder / "rates.npz", results.per_drop())
    if "relaxed" in results.methods and (folder / PATTERNS).exists():
        with naming(folder / PATTERNS, "Delete it, or run the same command again"):
            maps = read_arrays(folder / PATTERNS, ["fields", "path_deg", "state", "power_dbm"])
            require(len(maps) == 4, "was not written by this package")
        figures["pattern"] = projection_plot(maps, look.level)
    if (folder / BEAMS).exists():
        with naming(folder / BEAMS, "Delete it, or run the same command again"):
            maps = read_arrays(folder / BEAMS, ["method", "gain_dbi", "path_deg", "targets_deg", "power_dbm"])
            require(len(maps) == 5, "was not written by this package")
        figures["beampattern"] = stored_beam_plot(maps, look)
    list(run_in_workers(lambda name: save(figures[name], folder / f"{name}.{look.format}"), list(figures), workers))
    if is_fresh or not (folder / "run.json").exists():
        pictures = [folder / f"{name}.png" for name in figures if look.format == "png"]
        _log(folder / "tensorboard", results, pictures, results_table(rows))


def sweep_rows(runs: Sequence[tuple[Row, Results]]) -> list[Row]:
    rows = []
    for labels, results in runs:
        for row in results.rows():
            for key in ("objective", "min_rate"):  # each is both a setting and a column
                if key in labels and key in row:
                    row[f"{key}_value"] = row.pop(key)
            rows.append(labels | row)
    return rows


def write_sweep(folder: Path, runs: Sequence[tuple[Row, Results]], look: Look) -> None:
    swept, rows = list(runs[0][0]), sweep_rows(runs)
    look = look.for_rows(rows)
    varied = [key for key in swept if len({label(row[key]) for row in rows}) > 1]
    titled = {"".join(f"{look.setting(key, of[key])}\n" for key in varied): run for of, run in runs}
    figures = sweep_figures(rows, varied, look) | distributions(titled, look)
    _write_tables(folder, rows, swept, look)
    for name, figure in figures.items():
        save(figure, folder / f"{name}.{look.format}")


def _write_tables(folder: Path, rows: Sequence[Row], swept: Sequence[str], look: Look) -> None:
    write_csv(folder / "results.csv", rows)
    chosen = [row for method in look.methods for row in rows if row["method"] == method] or rows
    write_text(folder / "results.tex", latex_table(chosen, swept, look))


def summary(folder: Path, rows: Sequence[Row], swept: Sequence[str] = ()) -> str:
    """What is printed at the end."""
    drops = " or ".join(dict.fromkeys(f"{row['drops']:,}" for row in rows))
    subsets = dict.fromkeys(printable(row["subset"]) for row in rows if "subset" in row)
    over = "from one drop, which gives no interval" if drops == "1" else f"with 95% intervals over {drops} drops"
    notes = [f"Rates are in bit/s/Hz, {over}."]
    if by_power := len({row["power_dbm"] for row in rows}) > 1:
        means = "one drop" if drops == "1" else f"means over {drops} drops"
        notes = [f"The table holds the {shown_column(rows).axis}: {means}. results.csv adds 95% intervals and more."]
    if not all(map(is_buildable, rows)):
        notes.append(
            "* cannot be built: its patterns are not among the antenna's states, or it is a bound and no design."
        )
    if (most := max((row.get("radiated_share", 0) for row in rows), default=0)) > _PASSIVE:
        notes.append(
            f"These designs radiate up to {most:.2f} times the power that they are fed, which no array can. "
            "array.coupling=patterns gives physical rates for any passive antenna."
        )
    has_gains = any("gain_over_best_fixed" in row or "gain_drops" in row for row in rows)
    if has_gains and any("objective_name" in row for row in rows):
        notes.append(f"Gains are in each run's objective: the {' or the '.join(objective_titles(rows))}.")
    if misses_limits(rows):
        gain = " A gain is over the drops in which both the method and best_fixed meet the limits." if has_gains else ""
        notes.append(f"Rates are means over all drops, also those that miss a limit.{gain}")
    if any("net_rate" in row for row in rows) and not by_power:
        notes.append("Only the net sum rate counts the symbols that the pilots take.")
    notes += [f"Subset, best state first: {names}" for names in subsets]
    ending = textwrap.fill(conclusions(rows, swept), _WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join([results_table(rows, swept), *notes, f"Results are in {folder}", "", ending]).rstrip()


def _log(folder: Path, results: Results, pictures: Sequence[Path], table: str) -> None:
    """One TensorBoard run per method, so that their curves share a chart. Earlier events are replaced."""
    from tensorboard.compat.proto.summary_pb2 import Summary
    from torch.utils.tensorboard import SummaryWriter  # slow to import, and a sweep's report does without it

    earlier = list(folder.glob("**/events.out.tfevents.*"))
    whole = all(power == round(power) for power in results.power_dbm)
    level = "dB" if results.is_snr else "dBm"
    unit, steps_per_dbm = (level, 1) if whole else (f"thousandths_of_{level}", 1000)  # steps are integers
    for event_file in earlier:
        event_file.unlink()
    for method in results.methods:
        with SummaryWriter(str(folder / method)) as writer:
            for power in sorted(power for name, power in results.entries if name == method):
                result = results.entries[method, power]
                for name, values in result.figures.items():
                    writer.add_scalar(f"{name}/by_{unit}", values.mean(), round(power * steps_per_dbm))
                writer.add_scalar(f"seconds/by_{unit}", result.seconds, round(power * steps_per_dbm))
                for iteration, rate in enumerate(result.diagnostics.get("history", ())):
                    writer.add_scalar(f"convergence/{power:g}{level}", rate, iteration)
    with SummaryWriter(str(folder / "summary")) as writer:
        assert writer.file_writer
        writer.add_text("results", textwrap.indent(table, "    "))  # a code block, so no name is read as markup
        for picture in pictures:
            width, height = struct.unpack(">II", (png := picture.read_bytes())[16:24])
            image = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=png)
            writer.file_writer.add_summary(Summary(value=[Summary.Value(tag=picture.stem, image=image)]))
