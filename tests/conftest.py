import csv
import gc
import os
import re
import sys
from copy import deepcopy
from functools import cache
from importlib.util import find_spec

import pytest
import torch
import yaml
from hydra._internal.hydra import Hydra
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure

from trihybrid_torch.antennas.built_in.elements import beam_library, parasitic_library
from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.experiments import commands
from trihybrid_torch.experiments.inputs import libraries
from trihybrid_torch.experiments.results import writing
from trihybrid_torch.experiments.running import memory
from trihybrid_torch.helpers.errors import InputError

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# The problems are tiny and the tests run side by side, so threads would only fight over the cores.
os.environ["OMP_NUM_THREADS"] = "1"
os.environ["MALLOC_MMAP_THRESHOLD_"] = os.environ["MALLOC_TRIM_THRESHOLD_"] = str(2**25)  # reuse freed tensors' pages
torch.set_num_threads(1)
gc.set_threshold(50_000)  # collections walk all of torch's objects, and Hydra's many small ones set them off
built_once, beams_once, tried_once = cache(parasitic_library), cache(beam_library), cache(memory.can_fork)


def _mode_of(hydra, config_name, overrides, composing=Hydra.get_mode):
    """Hydra composes each config twice, first only to learn whether it asks for a sweep. Few can."""
    may_sweep = config_name not in ("evaluate", "train") or re.search("experiment|hydra", " ".join(overrides))
    return composing(hydra, config_name, overrides) if may_sweep else None


def _parse_once(stream, Loader, parse=yaml.load, parsed={}):  # noqa: B006
    text = stream if isinstance(stream, str) else stream.read()
    if text not in parsed:
        parsed[text] = parse(text, Loader)
    return deepcopy(parsed[text])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """``make test-oldest`` has no Sionna."""
    try:
        return (yield)
    except (InputError, SystemExit) as error:
        if "need Sionna" in str(error) and not find_spec("sionna"):
            pytest.skip("needs Sionna")
        raise


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def library():
    return parasitic_library()


@pytest.fixture(scope="session")
def start(library):
    return SphericalHarmonics().fit(library.field)[library.index()]


@pytest.fixture
def command(monkeypatch, request):
    """Call an entry point in this process, as the shell would.

    Figures take a quarter of a small run. They are rendered only in tests marked ``draws``, and a run's own are laid
    out only in those and in the tests of commands and results.
    """
    monkeypatch.setattr(libraries, "parasitic_library", lambda model: deepcopy(built_once(model)))
    monkeypatch.setitem(libraries._PLAIN, "beams", lambda: deepcopy(beams_once()))
    monkeypatch.setattr(memory, "can_fork", tried_once)
    monkeypatch.setattr(Hydra, "get_mode", _mode_of)
    monkeypatch.setattr(yaml, "load", _parse_once)
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr(Figure, "savefig", lambda self, file, **options: file.write(bytes(24)))
        if request.path.parent.name not in ("commands", "results"):
            monkeypatch.setattr(writing, "rate_figures", lambda *_: {})
            monkeypatch.setattr(writing, "stored_beam_plots", lambda *_: {"beampattern": Figure()})
            monkeypatch.setattr(writing, "projection_plot", lambda *_: Figure())

    def call(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
        monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
        getattr(commands, name)()

    return call


@pytest.fixture
def read_rows():
    def read(folder, name="results.csv"):
        with open(folder / name, newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return read


@pytest.fixture
def evaluate(command, read_rows, tmp_path):
    """Run a small evaluation and return {(method, power): row}."""

    def call(*overrides, folder="run"):
        command("evaluate", "power_dbm=10", "solver.iterations=8", *overrides, f"output_dir={tmp_path / folder}")
        return {(row["method"], float(row["power_dbm"])): row for row in read_rows(tmp_path / folder)}

    return call
