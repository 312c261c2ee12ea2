"""One run of ``evaluate.py`` or ``trihybrid_torch.evaluate``."""

import io
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig, OmegaConf

from trihybrid_torch.channel.links.unchecked import for_users
from trihybrid_torch.channel.objectives.base import SUM_RATE
from trihybrid_torch.channel.objectives.judging import figures_of
from trihybrid_torch.experiments.evaluating.first_drop import save_beams, save_patterns
from trihybrid_torch.experiments.evaluating.solutions import save_solutions
from trihybrid_torch.experiments.inputs.scenes import check_seed
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.inputs.targets import is_ours
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.methods.brute_force import Random
from trihybrid_torch.experiments.methods.statistical import Statistical
from trihybrid_torch.experiments.results.beam_plots import BEAMS, PATTERNS
from trihybrid_torch.experiments.results.columns import NAMES
from trihybrid_torch.experiments.results.per_drop import Results, gather, with_peers
from trihybrid_torch.experiments.results.plots import Look
from trihybrid_torch.experiments.results.table import Report
from trihybrid_torch.experiments.results.writing import write_results
from trihybrid_torch.experiments.running.announcing import model_line, summary_line
from trihybrid_torch.experiments.running.folder import claim_folder, mark_complete
from trihybrid_torch.experiments.running.loop import (
    build_methods,
    compute,
    finish_screening,
    missing_work,
    screening_work,
)
from trihybrid_torch.experiments.running.manifest import (
    MANIFEST,
    SWEEP,
    Manifest,
    describe_changes,
    edited_methods,
    fixed_part,
    read_manifest,
)
from trihybrid_torch.experiments.running.memory import check_subset, chunk_drops
from trihybrid_torch.experiments.running.reuse import extend_manifest, run_manifest
from trihybrid_torch.experiments.running.sharing import take_from_other_jobs
from trihybrid_torch.experiments.running.stored import screenings
from trihybrid_torch.experiments.running.workers import can_fork, usable_cores, use_one_thread
from trihybrid_torch.experiments.settings.defaults import with_new_keys
from trihybrid_torch.experiments.settings.evaluation import BEST_FIXED, Settings
from trihybrid_torch.helpers.errors import require, setting, warn
from trihybrid_torch.precoding.digital import solver_of
from trihybrid_torch.precoding.dual.zero_forcing import matched
from trihybrid_torch.projection.soft import GumbelProjection

_OUTPUTS = (
    "results.csv",
    "results.tex",
    "rates.npz",
    "scene.npz",
    "library.npz",
    "rate_*.png",
    "pattern.png",
    "beampattern*.png",
    BEAMS,
    PATTERNS,
)
_TINY_WORK = 15_000
"""About a second: 400 drops and methods at the paper's size. Less is not worth any workers."""
_OUTPUT_FOLDERS = ("chunks", "solutions", "tensorboard", "*/run.json", SWEEP)


@torch.no_grad()
def evaluate(
    settings: Settings, beside_other_jobs: bool = False, write: bool = True, is_command: bool = False
) -> Report:
    """Compute whatever ``output_dir`` does not hold yet. Then ``write`` the tables, plots and solutions.

    Only a command may carry on with a user's code that has no version: a Python session holds state that no file has.
    """
    setup, is_subset = _setup(settings)
    knowledge = setup.knowledge
    remarks: list[str] = []  # on the methods, to be printed after the run's sizes
    methods = build_methods(setup, say=remarks.append)
    folder = Path(settings.output_dir)
    is_random = (
        not knowledge.is_perfect
        or setup.timing.holds_states
        or setup.timing.is_late
        or setup.timing.has_episodes
        or not all(map(is_ours, methods.values()))
    )
    is_random |= any(isinstance(method, Random | Statistical) for method in methods.values())
    is_random |= any(isinstance(used, GumbelProjection) for method in methods.values() for used in method.uses())
    _check_figure_names(setup)
    check_seed(settings, setup.drops.source, is_random)
    sizes, workers, wanted = _chunking(setup, methods, beside_other_jobs)
    sweep = read_manifest(folder.parent / SWEEP) if (folder.parent / SWEEP).exists() else {}
    held = read_manifest(folder / MANIFEST).get("methods", ()) if (folder / MANIFEST).exists() else ()
    has_reference = sweep or settings.reference in (BEST_FIXED, *methods, *held)
    require(has_reference, f"reference={settings.reference} is not among the methods that run; add it to methods")
    asked = run_manifest(setup, methods, is_subset, sweep.get("attempt"))
    grow = partial(extend_manifest, folder, setup, is_command)
    with claim_folder(folder, asked, setup.settings.model_dump(), _OUTPUTS + _OUTPUT_FOLDERS, grow) as manifest:
        model = model_line(
            setup.library, setup.drops, setup.coupling, moves=settings.time.speed_kmh > 0 and not setup.drops.step_ms
        )
        print(*filter(None, [summary_line(setup), model, knowledge.description, *remarks]), sep="\n", flush=True)
        if sweep:
            take_from_other_jobs(folder, manifest, methods)
        tasks = list(missing_work(folder, manifest, sizes))
        work: float = (
            sum(len(task.drops) * len(task.methods) for task in tasks) * setup.drops.rows**2 * setup.drops.antennas
        )
        work *= solver_of(setup.objective).relative_time * setup.timing.frames
        if work > _TINY_WORK and workers < wanted:
            print(f"memory_gb={settings.memory_gb:g} leaves room for {workers} of {wanted} workers.")
        if work <= _TINY_WORK:
            workers = 1
            use_one_thread()
        compute(folder, manifest, setup, methods, tasks, workers)
        finish_screening([(folder, manifest)], 0, setup, methods, sizes, workers)
        results = with_peers(_current(gather([(folder, manifest)]), manifest), {})
        report = Report.of([({}, results)])
        if write:
            if manifest["solutions"]:
                save_solutions(folder, setup, results)
            if not setup.timing.has_episodes:  # these show one design
                save_patterns(folder, setup, results)
                save_beams(folder, setup, results)
            drawing = min(workers, 4) if workers > 1 and can_fork() else 1  # a fresh worker starts too slowly
            write_results(folder, report, Look(), is_fresh=True, workers=drawing)
        mark_complete(folder / MANIFEST)
    if tasks and (old := sorted(file.name for form in ("pdf", "svg") for file in folder.glob(f"rate_*.{form}"))):
        warn(f"{', '.join(old)} show earlier results; draw them again with trihybrid-report")
    if settings.shard.count > 1:
        print("That is one shard only. trihybrid-report merges it with the others.")
    return report


@torch.no_grad()
def finish_shards_screening(shards: Sequence[tuple[Path, Manifest]], given: Mapping[str, Any]) -> None:
    """The best fixed state over all shards may be one that some of them had no reason to refit. Do so for them."""
    while screened := {entry: screening for entry, screening in screenings(shards).items() if screening.waiting}:
        names = sorted({name for name, _ in screened})
        for index, (folder, manifest) in enumerate(shards):
            if not any(screening_work(screened, index, dict.fromkeys(names, 1))):
                continue
            with setting(f"{', '.join(names)} must refit another state in {folder}, with that run's inputs"):
                config = OmegaConf.merge(OmegaConf.load(folder / "config.yaml"), {"methods": names, "device": "cpu"})
                assert isinstance(config, DictConfig)
                setup, is_subset = _setup(Settings.of(config, given=given))
                methods = build_methods(setup)
                now = run_manifest(setup, methods, is_subset)
                was, is_now = (
                    fixed_part(with_new_keys(one["identity"]))
                    | {name: one["methods"][name]["digests"] for name in names}
                    for one in (manifest, now)
                )
                require(was == is_now, f"they have changed ({describe_changes(was, is_now)})")
                finish_screening(shards, index, setup, methods, *_chunking(setup, methods, False)[:2])


def _setup(settings: Settings) -> tuple[Setup, bool]:
    """With whether its states are a subset of the library's."""
    whole, size = Setup.of(settings), settings.subset.size
    _warn_of_users_without_paths(whole)
    if size is None or size == len(whole.library):
        return whole, False
    check_subset(whole)
    with redirect_stdout(io.StringIO()):
        build_methods(whole)  # one that does not apply is refused before the states are chosen
    return whole.narrowed(size, settings.subset.drops, settings.power_dbm), True


def _check_figure_names(setup: Setup) -> None:
    """An objective's own figure would be lost under the name of a column."""
    paths = setup.drops(range(1)).normalised(setup.settings.power_dbm[0], setup.settings.noise_dbm)
    link = setup.link(paths, setup.fixed_antenna, None, setup.listeners(range(1), setup.settings.power_dbm[0]))
    for name in figures_of(setup.objective, link.reception(matched(for_users(link, SUM_RATE)))):
        is_free = name == "target_gain_dbi" or name.removesuffix("_value") not in NAMES
        require(is_free, f"the figure {name!r} has the name of one of the results' own columns")


def _warn_of_users_without_paths(setup: Setup) -> None:
    if setup.objective.serves_all and (scene := setup.drops.source.stored()):
        count = int((scene.gain[: setup.drops.count].flatten(2) == 0).all(-1).any(-1).sum())
        if count:
            warn(f"in {count} of the drops, a user has no path. The others are served fairly, and min_rate is 0 there")


def _chunking(setup: Setup, methods: dict[str, Method], beside_other_jobs: bool) -> tuple[dict[str, int], int, int]:
    """Each method's drops at a time, the workers that fit the memory, and those that the cores allow."""
    asked, allowed = setup.settings.workers, usable_cores(beside_other_jobs)
    if (asked or 0) > allowed:
        warn(f"workers={asked} is cut to {allowed}, the cores that this job was given")
    allowed = min(asked or allowed, allowed)
    torch.set_num_threads(min(torch.get_num_threads(), allowed))
    wanted = allowed if setup.device.type == "cpu" else 1
    need = max(method.bytes_per_drop() for method in methods.values())
    process_bytes = max(method.bytes_per_process() for method in methods.values())
    size, workers = chunk_drops(setup, need, len(methods), wanted, process_bytes=process_bytes)
    light_need = max(method.bytes_per_drop() * method.is_light for method in methods.values())
    light = chunk_drops(setup, light_need, len(methods), workers, light=True)[0]
    return {name: max(size, light * method.is_light) for name, method in methods.items()}, workers, wanted


def _current(results: Results, manifest: Manifest) -> Results:
    """Leave out, by name, what earlier commands computed and is now out of date."""
    changed = set(edited_methods(manifest))
    asked = set(manifest["identity"]["methods"])
    if changed & asked:
        warn(f"{', '.join(changed & asked)} changed while it ran; repeat the command for the new one's rates")
    entries = {entry: result for entry, result in results.items() if entry[0] not in changed - asked}
    key, unit = ("snr_db", "dB") if manifest["identity"]["snr_db"] else ("power_dbm", "dBm")
    absent = {
        name: ", ".join(f"{power:g}" for power in manifest["power_dbm"] if (name, power) not in entries)
        for name in manifest["methods"]
    }
    gaps = [
        f"{', '.join(name for name in absent if absent[name] == powers)} at {powers} {unit}"
        for powers in dict.fromkeys(filter(None, absent.values()))
    ]
    if gaps:
        warn(f"the table lacks {'; '.join(gaps)}. Name them in methods and {key} to bring them up to date")
    return entries
