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
    return drop_bytes(setup, method.bytes_per_drop(), method.is_light) / (peak_bytes(method, 6) / 6)


CASES = {
    "methods=fixed_zf scene.paths=100": 4,
    "methods=random scene.users=8 array.shape=[4,4] rf_chains=16": 5,
    "methods=soft +method.soft.steps=2": 4,
    "methods=soft +method.soft.steps=2 array.shape=[4,4] array.coupling=patterns": 4,
    "methods=soft_adam +method.soft_adam.steps=2 array.shape=[3,2] array.coupling=patterns": 4,
    "methods=learned array.shape=[5,5] array.coupling=patterns": 12,
    "methods=search array.shape=[8,8] scene.users=4 band.subcarriers=16 band.width_mhz=50 network=digital": 4,
    "methods=bound scene.users=3": 12,
    "methods=fixed_zf scene.users=6 array.shape=[4,4] rf_chains=12 library=isotropic": 12,
    "methods=random min_rate=1 library=isotropic": 12,
}
"""With the most by which each may be too high. A high estimate only makes the chunks smaller."""


@pytest.mark.parametrize("words", CASES)
def test_the_estimate_covers_the_peak_and_is_near_it(words):
    assert 1 <= estimate_over_peak(words) <= CASES[words]
