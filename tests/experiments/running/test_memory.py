"""The estimate of a drop's memory, against the peak that torch's profiler sees."""

import numpy as np
import pytest
import torch

from benchmarks.harness import configured
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.experiments.running.loop import build_methods
from trihybrid_torch.experiments.running.memory import drop_bytes


@torch.no_grad()
def peak_bytes(method, drops):
    with torch.autograd.profiler.profile(profile_memory=True) as profile:
        torch.autograd._enable_record_function(False)  # or each of a million operations is an event
        try:
            method.evaluate(Problem.of(method.setup, range(drops), 20))
        finally:
            torch.autograd._enable_record_function(True)
    changes = sorted((e.start_ns(), e.nbytes()) for e in profile.kineto_results.events() if e.name() == "[memory]")
    return np.cumsum([size for _, size in changes]).max()


def estimate_over_peak(words):
    setup = configured("library=beams", "solver.iterations=2", *words.split())
    (method,) = build_methods(setup).values()
    method.evaluate(Problem.of(setup, range(1), 20))  # any tables are built once
    each_further_drop = (peak_bytes(method, 8) - peak_bytes(method, 2)) / 6
    return drop_bytes(setup, method.bytes_per_drop(), method.is_light) / each_further_drop


REFIT_ALONE = "methods=random library=own library._target_=tests.soak.some_beams solver.harmonics=4 scene.paths=1"
CASES = {
    "methods=fixed_zf scene.paths=100": 4,
    "methods=soft +method.soft.steps=2": 4,
    "methods=soft +method.soft.steps=2 array.shape=[4,4] array.coupling=patterns": 4,
    "methods=soft_adam +method.soft_adam.steps=2 array.shape=[3,2] array.coupling=patterns": 4,
    "methods=learned array.shape=[5,5] array.coupling=patterns": 12,
    "methods=search array.shape=[8,8] scene.users=4 band.subcarriers=16 band.width_mhz=50 network=digital": 4,
    "methods=bound +method.bound.boxes=16": 12,
    f"{REFIT_ALONE} scene.users=8 array.shape=[4,4] rf_chains=16": 6,
    f"{REFIT_ALONE} min_rate=1": 8,
    f"{REFIT_ALONE} array.shape=[10,10] array.coupling=patterns": 4,
}
"""With the most by which each may be too high. A high estimate only makes the chunks smaller."""


@pytest.mark.parametrize("words", CASES)
def test_the_estimate_covers_the_peak_and_is_near_it(words, monkeypatch):
    monkeypatch.setattr("trihybrid_torch.projection.bound._GROUP_PRODUCTS", 1)  # a fixed size, and no drop's own
    assert 1 <= estimate_over_peak(words) <= CASES[words]
