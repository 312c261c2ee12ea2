"""One run: what ``evaluate.py`` and ``trihybrid_torch.evaluate`` do with their settings."""

import io
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig, OmegaConf

from trihybrid_torch.errors import require, setting, warn
from trihybrid_torch.experiments.inputs.fingerprints import (
    own_targets,
)
from trihybrid_torch.experiments.inputs.libraries import model_line
from trihybrid_torch.experiments.inputs.object_digests import unchanged_by_run
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.results.folder import claim
from trihybrid_torch.experiments.results.manifest import (
    SWEEP,
    Manifest,
    changes,
    edited,
    fixed_part,
)
from trihybrid_torch.experiments.results.pattern_plots import PATTERNS, projection_maps
from trihybrid_torch.experiments.results.solutions import save_solutions
from trihybrid_torch.experiments.results.statistics import Results, races
from trihybrid_torch.experiments.results.writing import write_results
from trihybrid_torch.experiments.running.announcing import pilots_lines, summary_line
from trihybrid_torch.experiments.running.identity import run_manifest
from trihybrid_torch.experiments.running.loop import build_methods, compute, missing, refits, settle
from trihybrid_torch.experiments.running.memory import check_subset, chunk_drops
from trihybrid_torch.experiments.running.workers import cores
from trihybrid_torch.experiments.settings.defaults import up_to_date
from trihybrid_torch.experiments.settings.evaluation import Settings
from trihybrid_torch.files.arrays import write_arrays

_OUTPUTS = (
    "results.csv",
    "results.tex",
    "rates.npz",
    "scene.npz",
    "library.npz",
    "rate_*.png",
    "pattern.png",
    PATTERNS,
)
_TINY_WORK = 15_000
"""About a second: 400 drops and methods at the paper's size. Less is not worth any workers."""
_OUTPUT_FOLDERS = ("chunks", "solutions", "tensorboard", "*/run.json", SWEEP)


@torch.no_grad()
def evaluate(settings: Settings, beside_other_jobs: bool = False, write: bool = True) -> Results:
    """Compute whatever ``output_dir`` does not hold yet. Then ``write`` the tables, plots and solutions."""
    with unchanged_by_run([*settings.given.values(), *own_targets(settings).values()]):
        return _evaluate(settings, beside_other_jobs, write)


def _evaluate(settings: Settings, beside_other_jobs: bool, write: bool) -> Results:
    setup, is_subset = _setup(settings)
    pilots, methods = pilots_lines(setup), build_methods(setup)
    sizes, workers, wanted = _chunking(setup, methods, beside_other_jobs)
    folder, asked = Path(settings.output_dir), run_manifest(setup, methods, is_subset)
    with claim(folder, asked, settings.model_dump(), _OUTPUTS + _OUTPUT_FOLDERS) as manifest:
        print(
            summary_line(setup), model_line(setup.library, setup.drops, setup.coupling), *pilots, sep="\n", flush=True
        )
        tasks = list(missing(folder, manifest, sizes))
        work = sum(len(task.drops) * len(task.methods) for task in tasks) * setup.drops.rows**2 * setup.drops.antennas
        if work > _TINY_WORK and workers < wanted:
            print(f"memory_gb={settings.memory_gb:g} leaves room for {workers} of {wanted} workers.")
        workers = workers if work > _TINY_WORK else 1
        compute(folder, manifest, methods, tasks, workers)
        settle([(folder, manifest)], 0, methods, sizes, workers)
        results = _current(Results.gather([(folder, manifest)]), manifest)
        if write:
            if manifest["solutions"]:
                save_solutions(folder, setup, results)
            _save_patterns(folder, setup, results)
            write_results(folder, results, is_fresh=True, workers=min(workers, 4))
    if tasks and (old := sorted(file.name for form in ("pdf", "svg") for file in folder.glob(f"rate_*.{form}"))):
        warn(f"{', '.join(old)} show earlier results; draw them again with trihybrid-report")
    if settings.shard.count > 1:
        print("That is one shard only. trihybrid-report merges it with the others.")
    return results


@torch.no_grad()
def settle_shards(shards: Sequence[tuple[Path, Manifest]], given: Mapping[str, Any]) -> None:
    """The best fixed state over all shards may be one that some of them had no reason to refit. Do so for them."""
    while raced := {entry: race for entry, race in races(shards).items() if race.waiting}:
        names = sorted({name for name, _ in raced})
        for index, (folder, manifest) in enumerate(shards):
            if not any(refits(raced, index, dict.fromkeys(names, 1))):
                continue
            with setting(f"{', '.join(names)} must refit another state in {folder}, with that run's inputs"):
                config = OmegaConf.merge(OmegaConf.load(folder / "config.yaml"), {"methods": names, "device": "cpu"})
                assert isinstance(config, DictConfig)
                settings = Settings.of(config)
                settings.given.update(given)
                setup, is_subset = _setup(settings)
                methods = build_methods(setup)
                now = run_manifest(setup, methods, is_subset)
                was, is_now = (
                    fixed_part(up_to_date(one["identity"])) | {name: one["methods"][name]["key"] for name in names}
                    for one in (manifest, now)
                )
                require(was == is_now, f"they have changed ({changes(was, is_now)})")
                settle(shards, index, methods, *_chunking(setup, methods, False)[:2])


def _setup(settings: Settings) -> tuple[Setup, bool]:
    """With whether its states are a subset of the library's."""
    whole = Setup.of(settings)
    check_subset(whole)
    if settings.subset.size:  # a method that does not apply is refused before the states are chosen
        with redirect_stdout(io.StringIO()):
            build_methods(whole)
    setup = whole.narrowed()
    return setup, setup is not whole


def _chunking(setup: Setup, methods: dict[str, Method], beside_other_jobs: bool) -> tuple[dict[str, int], int, int]:
    """Each method's drops at a time, the workers that fit the memory, and those that the cores allow."""
    asked, allowed = setup.settings.workers, cores(beside_other_jobs)
    if (asked or 0) > allowed:
        warn(f"workers={asked} is cut to {allowed}, the cores that this job was given")
    allowed = min(asked or allowed, allowed)
    torch.set_num_threads(min(torch.get_num_threads(), allowed))
    wanted = allowed if setup.device.type == "cpu" else 1
    size, workers = chunk_drops(
        setup, max(method.bytes_per_drop() for method in methods.values()), len(methods), wanted
    )
    light_need = max(method.bytes_per_drop() * method.is_light for method in methods.values())
    light = chunk_drops(setup, light_need, len(methods), workers, light=True)[0]
    return {name: max(size, light * method.is_light) for name, method in methods.items()}, workers, wanted


def _current(results: Results, manifest: Manifest) -> Results:
    """Leave out, by name, what earlier commands computed and is now out of date."""
    changed, asked = set(edited(manifest)), set(manifest["identity"]["methods"])
    if changed & asked:
        warn(f"{', '.join(changed & asked)} changed while it ran; repeat the command for the new one's rates")
    entries = {entry: result for entry, result in results.entries.items() if entry[0] not in changed - asked}
    absent = {
        name: ", ".join(f"{power:g}" for power in manifest["power_dbm"] if (name, power) not in entries)
        for name in manifest["methods"]
    }
    gaps = [
        f"{', '.join(name for name in absent if absent[name] == powers)} at {powers} dBm"
        for powers in dict.fromkeys(filter(None, absent.values()))
    ]
    if gaps:
        warn(f"the table lacks {'; '.join(gaps)}. Name them in methods and power_dbm to bring them up to date")
    return replace(results, entries=entries)


def _save_patterns(folder: Path, setup: Setup, results: Results) -> None:
    """What the figure ``pattern`` shows, so that a report can draw it again."""
    power = results.showcase_power()
    if ("relaxed", power) in results.entries:
        piece = results.entries["relaxed", power].pieces[0]
        first = torch.from_numpy(piece.whole("first_patterns")["first_patterns"])
        write_arrays(folder / PATTERNS, projection_maps(setup.drops(piece.held[:1]), first, setup.library, power))
