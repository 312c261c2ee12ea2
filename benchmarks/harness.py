"""Running the methods of ``evaluate.py`` one at a time, without its files."""

import os
import platform
import time
from pathlib import Path

import hydra
import torch
from torch import Tensor

from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.experiments.results.chunks import split
from trihybrid_torch.experiments.running.memory import chunk_drops
from trihybrid_torch.experiments.settings.evaluation import Settings

OUTPUT = Path("outputs/benchmarks")


def configured(*overrides: str) -> Setup:
    """The default run at 10 dBm, with Hydra overrides."""
    with hydra.initialize_config_module("trihybrid_torch.conf", version_base="1.3"):
        return Setup.of(Settings.of(hydra.compose("evaluate", ["power_dbm=10", *overrides])))


@torch.no_grad()
def timed(method: Method, drops: range) -> tuple[float, Tensor]:
    """Wall-clock seconds from paths to final precoders and their rates, sharing nothing; and those rates."""
    setup, seconds, rates = method.setup, 0.0, []
    for chunk in split(drops, chunk_drops(setup, method.bytes_per_drop(), 1)[0]):
        problem = Problem.of(setup, chunk, setup.settings.power_dbm[0])
        started = time.perf_counter()
        rates.append(method.evaluate(problem).rate)
        seconds += time.perf_counter() - started
    rate = torch.cat(rates)
    return seconds, rate if rate.ndim == 1 else rate[:, rate.mean(0).argmax()]


def machine() -> str:
    return f"{platform.machine()}, {os.cpu_count()} cores, torch {torch.__version__}, {torch.get_num_threads()} threads"
