"""The run loop of ``evaluate.py``: computing the chunks that a folder lacks."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from hydra.errors import InstantiationException

from trihybrid_torch.channel.draws import Stream, seeded_globally
from trihybrid_torch.errors import InputError, require, setting, warn
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.inputs.targets import arguments, located
from trihybrid_torch.experiments.methods.base import Method, Outcome
from trihybrid_torch.experiments.methods.fixed import BestFixed
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.experiments.results.best_state import ROUGH, Race, Step
from trihybrid_torch.experiments.results.chunks import Chunks, split, write_chunk
from trihybrid_torch.experiments.results.manifest import Manifest
from trihybrid_torch.experiments.results.solutions import design_arrays
from trihybrid_torch.experiments.results.statistics import Entry, drops_of, races
from trihybrid_torch.experiments.results.tables import counted
from trihybrid_torch.experiments.running.progress import progress
from trihybrid_torch.experiments.running.workers import finished


class Task(NamedTuple):
    """One chunk to compute. With ``steps``, it holds those, for one method that screens its states."""

    power_dbm: float
    drops: range
    methods: list[str]
    steps: Sequence[Step] = ()


def build_methods(setup: Setup) -> dict[str, Method]:
    """Those that were asked for. Of ``all``, those that apply."""
    methods = {}
    for name, config in setup.settings.method_configs().items():
        try:
            methods[name] = located(config, setup.settings.given.get(f"method.{name}"))(setup, **arguments(config))
        except (InputError, TypeError, InstantiationException) as error:
            raise InputError(f"method.{name}: {error}".replace("method.NAME.", f"method.{name}.")) from None
        require(isinstance(methods[name], Method), f"method.{name}: its _target_ is no subclass of Method")
        require(
            getattr(methods[name], "setup", None) is setup,
            f"method.{name}: its __init__ must take setup first, and call super().__init__(setup)",
        )
        if obstacle := _obstacle(methods[name]):
            require(setup.settings.methods == ["all"], f"methods: {name} does not apply here, since it {obstacle}")
            print(f"Left out: {name} {obstacle}")
            del methods[name]
    if (
        setup.settings.checkpoint
        and setup.settings.pilots.slots
        and not any(one.settings_used() for one in methods.values())
    ):
        warn("no method uses checkpoint, which is for a head; an estimator is given as pilots.checkpoint")
    if setup.settings.objective != "sum_rate" and (kept := [name for name in methods if methods[name].keeps_sum_rate]):
        print(f"Defined by the sum rate, which they keep as their objective: {', '.join(kept)}")
    return methods


def _obstacle(method: Method) -> str | None:
    if method.needs_angles and not method.setup.drops.has_angles:
        return "needs the paths' angles"
    if method.setup.coupling_name not in method.couplings:
        return f"needs array.coupling={' or '.join(method.couplings)}"
    if method.networks and method.setup.network.name not in method.networks:
        return f"needs network={' or '.join(method.networks)}"
    return method.obstacle(method.setup.system)


def missing(folder: Path, manifest: Manifest, sizes: dict[str, int]) -> Iterator[Task]:
    """What the latest command asks for and no chunk has. Methods that lack the same drops share a task."""
    chunks, drops, asked = Chunks(folder), drops_of(manifest), manifest["identity"]
    for power in asked["power_dbm"]:
        where = manifest["power_dbm"].index(power), drops, manifest["solutions"]
        gaps = {name: chunks.cover(manifest["methods"][name]["key"], *where)[1] for name in asked["methods"]}
        edges = {edge for found in gaps.values() for gap in found for edge in (gap.start, gap.stop)}
        for start, stop in pairwise(sorted(edges)):
            lacking = {
                name: min(sizes[name], stop - start)
                for name, found in gaps.items()
                if any(start in gap for gap in found)
            }
            for size in dict.fromkeys(lacking.values()):
                names = [name for name in lacking if lacking[name] == size]
                yield from (Task(power, part, names) for part in split(range(start, stop), size))


def compute(folder: Path, manifest: Manifest, methods: dict[str, Method], tasks: list[Task], workers: int) -> None:
    total = len(drops_of(manifest)) * len(manifest["identity"]["power_dbm"]) * len(methods)
    done = total - sum(len(task.drops) * len(task.methods) for task in tasks)
    with progress(done, total) as advance:
        for task in finished(partial(_solve, folder, manifest, methods), _balanced(tasks, workers), workers):
            advance(len(task.drops) * len(task.methods), task.power_dbm, task.drops)


def refits(raced: dict[Entry, Race], shard: int, sizes: dict[str, int]) -> Iterator[Task]:
    """What one shard lacks of the steps that the races wait for. Steps that lack the same drops share a task."""
    for (name, power), race in raced.items():
        lacking = defaultdict(list)
        for step in race.waiting if name in sizes else ():
            for gap in race.parts[shard].cover(step)[1]:
                lacking[gap].append(step)
        for gap, steps in lacking.items():
            yield from (Task(power, drops, [name], steps) for drops in split(gap, sizes[name]))


def settle(
    shards: Sequence[tuple[Path, Manifest]], shard: int, methods: dict[str, Method], sizes: dict[str, int], workers: int
) -> None:
    """Refit states on one shard's drops, until it lacks none that could be the best over all ``shards``."""
    while tasks := list(refits(races(shards), shard, sizes)):
        states = {step.state for task in tasks for step in task.steps}
        print(f"{tasks[0].methods[0]}: a closer look at {counted(len(states), 'state')}", file=sys.stderr, flush=True)
        list(finished(partial(_solve, *shards[shard], methods), _balanced(tasks, workers), workers))


def _balanced(tasks: list[Task], workers: int) -> list[Task]:
    """High powers take longest, so they go first. What would leave workers idle at the end is cut finer."""
    if workers == 1:
        return tasks
    tasks, whole = sorted(tasks, key=lambda task: -task.power_dbm), len(tasks) // workers * workers
    parts = workers // max(1, len(tasks) - whole)
    rest = [
        task._replace(drops=part) for task in tasks[whole:] for part in split(task.drops, -(-len(task.drops) // parts))
    ]
    return tasks[:whole] + rest


@torch.no_grad()
def _solve(folder: Path, manifest: Manifest, methods: dict[str, Method], task: Task) -> None:
    problem, records = Problem.of(methods[task.methods[0]].setup, task.drops, task.power_dbm), {}
    for name in task.methods:
        with setting(f"method {name} at {task.power_dbm:g} dBm"):
            method, key = methods[name], manifest["methods"][name]["key"]
            record = partial(_record, power_dbm=task.power_dbm, with_design=manifest["solutions"], problem=problem)
            if not (isinstance(method, BestFixed) and method.screens):
                records[key] = record(_evaluated(method, problem, task))
            elif task.steps:
                records |= {step.key(key): record(found) for step, found in method.take(problem, task.steps).items()}
            else:
                records[key] = record(method.rough(problem)) | {ROUGH: True}
    write_chunk(folder, manifest["power_dbm"].index(task.power_dbm), task.drops, records)


def _evaluated(method: Method, problem: Problem, task: Task) -> Outcome:
    """A user's code gets a problem of its own, so that nothing that it does to the channels can change a score."""
    if all(module.startswith("trihybrid_torch.") for module in method.modules()):
        return method.evaluate(problem)
    with seeded_globally(problem.setup.settings.seed, Stream.METHODS, task.drops.start):
        outcome = method.evaluate(Problem.of(problem.setup, task.drops, task.power_dbm))
    if outcome.design is None:
        return outcome
    user_rate = problem.user_scores(outcome.design)
    return replace(outcome, rate=user_rate @ problem.weights, user_rate=user_rate)


def _record(outcome: Outcome, power_dbm: float, with_design: bool, problem: Problem) -> dict[str, Any]:
    """What a chunk keeps of one method."""
    absent = outcome.rate.isnan().all(0) & (outcome.rate.ndim > 1)  # a state that takes no part
    require((outcome.rate.isfinite() | absent).all() and not absent.all(), "a rate is not finite")
    design = outcome.design
    tensors = {"rate": outcome.rate, "user_rate": outcome.user_rate, "only_state": torch.full([len(outcome.rate)], -1)}
    if outcome.user_rate is not None and outcome.rate.ndim > 1:  # what its one state will be picked by
        tensors["value"] = (problem.truth or problem).value(outcome.user_rate.transpose(0, 1)).T.masked_fill(absent, -1)
    tensors |= problem.accounts(design) if design and not outcome.balance else outcome.balance
    if design:
        tensors |= design.diagnostics | {"first_patterns": design.patterns[:1]}
        if design.uses_library:
            tensors["only_state"] = design.patterns[:, 0].where((design.patterns == design.patterns[:, :1]).all(1), -1)
    record: dict[str, Any] = {name: value.numpy(force=True) for name, value in tensors.items() if value is not None}
    if with_design:
        saved = design_arrays(design, power_dbm, problem.system) if design else {}
        record |= saved | {"design": np.array(list(saved), str)}
    return record | {
        "seconds": outcome.seconds,
        "diagnostics": np.array(list(design.diagnostics if design else ()), str),
    }
