"""One run: what ``evaluate.py`` and ``trihybrid_torch.evaluate`` do with their settings."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import torch

from trihybrid_torch.errors import warn
from trihybrid_torch.estimation.learned import LearnedEstimator
from trihybrid_torch.experiments.inputs.estimators import pilot_symbols, site_drops
from trihybrid_torch.experiments.inputs.fingerprints import (
    digest,
    fingerprints,
    module_file,
    own_inputs,
    own_targets,
    source_files,
)
from trihybrid_torch.experiments.inputs.libraries import model_line
from trihybrid_torch.experiments.inputs.object_digests import object_digest, unchanged_by_run
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.results.folder import claim, version_of
from trihybrid_torch.experiments.results.manifest import INPUTS, SWEEP, Manifest, edited, short_hash, source_digest
from trihybrid_torch.experiments.results.pattern_plots import PATTERNS, projection_maps
from trihybrid_torch.experiments.results.solutions import save_solutions
from trihybrid_torch.experiments.results.statistics import Results
from trihybrid_torch.experiments.results.tables import counted, printable
from trihybrid_torch.experiments.results.writing import write_results
from trihybrid_torch.experiments.running.loop import build_methods, compute, missing
from trihybrid_torch.experiments.running.memory import check_subset, chunk_drops
from trihybrid_torch.experiments.running.workers import cores
from trihybrid_torch.experiments.settings.defaults import flatten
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
_KINDS = {"parasitic": "the parasitic stand-in", "beams": "ideal beams", "file": "a file"}
_KINDS |= {"isotropic": "an isotropic element", "sector": "3GPP's sector element", "own": "your own code"}
_OUTPUT_FOLDERS = ("chunks", "solutions", "tensorboard", "*/run.json", SWEEP)


@torch.no_grad()
def evaluate(settings: Settings, beside_other_jobs: bool = False, write: bool = True) -> Results:
    """Compute whatever ``output_dir`` does not hold yet. Then ``write`` the tables, plots and solutions."""
    with unchanged_by_run([*settings.given.values(), *own_targets(settings).values()]):
        return _evaluate(settings, beside_other_jobs, write)


def _evaluate(settings: Settings, beside_other_jobs: bool, write: bool) -> Results:
    whole = Setup.of(settings)
    check_subset(whole)
    setup = whole.narrowed()
    pilots, methods = _pilots_line(setup), build_methods(setup)
    need, allowed = max(method.bytes_per_drop() for method in methods.values()), cores(beside_other_jobs)
    if (settings.workers or 0) > allowed:
        warn(f"workers={settings.workers} is cut to {allowed}, the cores that this job was given")
    allowed = min(settings.workers or allowed, allowed)
    torch.set_num_threads(min(torch.get_num_threads(), allowed))
    wanted = allowed if setup.device.type == "cpu" else 1
    size, workers = chunk_drops(setup, need, len(methods), wanted)
    light_need = max(method.bytes_per_drop() * method.is_light for method in methods.values())
    light = chunk_drops(setup, light_need, len(methods), workers, light=True)[0]
    sizes = {name: max(size, light * method.is_light) for name, method in methods.items()}
    folder, asked = Path(settings.output_dir), _manifest(setup, methods, setup is not whole)
    with claim(folder, asked, settings.model_dump(), _OUTPUTS + _OUTPUT_FOLDERS) as manifest:
        print(_summary(setup), model_line(setup.library, setup.drops, setup.coupling), *pilots, sep="\n", flush=True)
        tasks = list(missing(folder, manifest, sizes))
        work = sum(len(task.drops) * len(task.methods) for task in tasks) * setup.drops.rows**2 * setup.drops.antennas
        if work > _TINY_WORK and workers < wanted:
            print(f"memory_gb={settings.memory_gb:g} leaves room for {workers} of {wanted} workers.")
        workers = workers if work > _TINY_WORK else 1
        compute(folder, manifest, methods, tasks, workers)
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


def _manifest(setup: Setup, methods: dict[str, Method], is_subset: bool) -> Manifest:
    settings, file_of = setup.settings, cache(module_file)
    identity = settings.identity() | {"version": version_of("trihybrid-torch"), "methods": list(methods)}
    identity |= fingerprints(settings, setup.drops, setup.library, setup.coupling)
    identity |= {"subset.content": list(setup.library.names)} if is_subset else {}
    if isinstance(setup.estimator, LearnedEstimator):
        weights = setup.estimator.state_dict().values()
        identity["pilots.content"] = digest(*(weight.flatten()[None].numpy(force=True) for weight in weights))
    elif setup.estimator:
        identity["pilots.site"] = f"{site_drops(settings, setup.drops)} drops"
    inputs, files = own_inputs(settings, setup.drops, setup.library)
    return {
        "inputs": inputs,
        "pilot_symbols": pilot_symbols(settings, setup.drops),
        "identity": identity,
        "drops": setup.drops.count,
        "hardware": {
            "antennas": setup.drops.antennas,
            "chains": setup.chains,
            "shifters": setup.network.shifters(setup.drops.antennas),
        },
        "state_names": list(setup.library.names),
        "power_dbm": settings.power_dbm,
        "left_out": [name for name in settings.method_configs() if name not in methods],
        "solutions": settings.save_solutions,
        "methods": {name: _described(name, method, file_of, inputs, files) for name, method in methods.items()},
    }


def _described(
    name: str, method: Method, file_of: Callable[[str], Path | None], inputs: str | None, input_files: dict[str, Path]
) -> dict[str, Any]:
    """All that decides a method's rates. If its code or its files change, so does its key, and it runs again."""
    settings, kind = method.setup.settings, type(method)
    options = flatten(settings.method.get(name, {}), f"method.{name}.") | method.settings_used()
    files = source_files([*method.modules(), type(method.setup.network).__module__], file_of)
    sources = {module: source_digest(file) for module, file in files.items()}
    digests = {f"{name}.code": short_hash([kind.__qualname__, settings.method_configs()[name], sources])}
    digests |= {f"{name}.content": found} if (found := method.fingerprint()) else {}
    in_memory = [settings.given[key] for key in (f"method.{name}", "network") if key in settings.given]
    in_memory += [one for one in (kind, type(method.setup.network)) if not file_of(one.__module__)]
    digests |= {f"{name}.object.code": short_hash(list(map(object_digest, in_memory)))} if in_memory else {}
    digests |= {INPUTS: inputs} if inputs else {}
    own = {str(files[module]): found for module, found in sources.items() if module.split(".")[0] != "trihybrid_torch"}
    own |= {str(file.resolve()): source_digest(file) for file in (*method.files(), *input_files.values())}
    return {"options": options, "digests": digests, "sources": own, "key": f"{name}@{short_hash(digests)}"}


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


def _summary(setup: Setup) -> str:
    drops, library = setup.drops, setup.library
    kind = _KINDS.get(setup.settings.library.kind, "a multiport") if drops.has_angles else "the given channels"
    system, network = setup.system, f" ({setup.network.name})" * (setup.network.name != "full")
    users = f" of {system.receivers} antennas and {counted(system.streams, 'stream')}" * (system.receivers > 1)
    users += (
        f", {system.subcarriers} subcarriers" * (system.subcarriers > 1) + ", a limit per antenna" * system.per_antenna
    )
    return (
        f"{counted(drops.count, 'drop')}, {counted(drops.users, 'user')}{users}, {counted(drops.antennas, 'antenna')}, "
        f"{counted(setup.chains, 'RF chain')}{network}; {counted(len(library), 'state')} from {kind}, "
        f"fixed state {printable(library.names[setup.fixed_state])}"
    )


def _pilots_line(setup: Setup) -> list[str]:
    if not setup.estimator:
        return []
    settings, is_learned = setup.settings, isinstance(setup.estimator, LearnedEstimator)
    source = (
        "its checkpoint" if is_learned else f"{counted(site_drops(settings, setup.drops), 'drop')} that are not scored"
    )
    return [
        f"Pilots: {counted(settings.pilots.slots or 0, 'slot')}, {pilot_symbols(settings, setup.drops)} symbols; "
        f"{settings.pilots.estimator} knows {len(setup.estimator.site)} directions from {source}"
    ]


def _save_patterns(folder: Path, setup: Setup, results: Results) -> None:
    """What the figure ``pattern`` shows, so that a report can draw it again."""
    power = results.showcase_power()
    if ("relaxed", power) in results.entries:
        piece = results.entries["relaxed", power].pieces[0]
        first = torch.from_numpy(piece.whole("first_patterns")["first_patterns"])
        write_arrays(folder / PATTERNS, projection_maps(setup.drops(piece.held[:1]), first, setup.library, power))
