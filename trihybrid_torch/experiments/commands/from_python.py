"""``trihybrid_torch.evaluate``: the runs of ``evaluate.py``, composed without Hydra's global state."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import torch
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.utils import setup_globals
from hydra.types import RunMode
from omegaconf import open_dict

from trihybrid_torch.errors import InputWarning, require, warn
from trihybrid_torch.experiments.commands import evaluation
from trihybrid_torch.experiments.commands.keywords import Keywords
from trihybrid_torch.experiments.commands.messages import input_errors
from trihybrid_torch.experiments.commands.overrides import mended
from trihybrid_torch.experiments.commands.sweep import Job, list_jobs, planned_jobs
from trihybrid_torch.experiments.results.merging import merged
from trihybrid_torch.experiments.results.plots import Look
from trihybrid_torch.experiments.results.statistics import Row
from trihybrid_torch.experiments.results.writing import sweep_rows, write_sweep
from trihybrid_torch.experiments.settings.evaluation import Settings


def evaluate(overrides: Sequence[str], settings: Mapping[str, Any]) -> pd.DataFrame:
    require(all(isinstance(word, str) for word in overrides), "overrides are strings; give objects as keywords")
    keywords = Keywords({key: value for key, value in settings.items() if key != "output_dir" or value is not None})
    with input_errors(), _process_left_as_it_is(), ExitStack() as stack:
        keeps_files = any(word.lstrip("+").startswith("output_dir=") for word in (*overrides, *keywords.overrides))
        if not keeps_files:
            scratch = stack.enter_context(TemporaryDirectory(prefix="trihybrid_"))
            keywords.overrides += Keywords({"output_dir": scratch}).overrides
        jobs, is_sweep = _jobs(list(overrides), keywords)
        for job in jobs:
            require(keeps_files or not job.settings.save_solutions, "save_solutions needs an output_dir")
            job.settings.given.update(keywords.given)
        rows = (
            _sweep(jobs, keeps_files) if is_sweep else evaluation.evaluate(jobs[0].settings, write=keeps_files).rows()
        )
    return pd.DataFrame(rows)


def _jobs(words: list[str], keywords: Keywords) -> tuple[list[Job], bool]:
    """Every job's checked settings, and whether they are a sweep."""
    name, folder = _flag(words, "--config-name", "-cn"), _flag(words, "--config-dir", "-cd")
    is_sweep = bool({"-m", "--multirun"} & set(words))
    words = [word for word in words if word not in ("-m", "--multirun")]
    require(
        not any(word.lstrip("+").startswith("hydra/launcher") for word in words),
        "hydra/launcher works from the command line only; from Python, a sweep's jobs run one after the other",
    )
    own_groups = tuple(f"{key}." for key in keywords.given)  # which take any key
    words = ["++" * word.startswith(own_groups) + word for word in (*keywords.implied, *words, *keywords.overrides)]
    path = create_config_search_path("pkg://trihybrid_torch.conf")
    if folder:
        path.append("command-line", f"file://{Path(folder).resolve()}")
    loader, words = ConfigLoaderImpl(path), mended(words, is_sweep, bool(name))
    if is_sweep or name or folder or any(re.match(r"\W*(experiment|hydra)", word) for word in words):  # these may sweep
        config = loader.load_configuration(name or "evaluate", words, RunMode.MULTIRUN, from_shell=False)
        if is_sweep or config.hydra.mode == RunMode.MULTIRUN:
            return planned_jobs(config, loader), True
    config = loader.load_configuration(name or "evaluate", words, RunMode.RUN, from_shell=False)
    with open_dict(config):
        del config["hydra"]
    return [Job({}, Settings.of(config))], False


def _flag(words: list[str], *names: str) -> str | None:
    """Take one of Hydra's flags out of the words, and give its value."""
    for index, word in enumerate(words):
        flag, equals, value = word.partition("=")
        if flag in names:
            del words[index]
            require(equals or index < len(words), f"{flag} needs a value")
            return value if equals else words.pop(index)
    return None


def _sweep(jobs: list[Job], keeps_files: bool) -> list[Row]:
    folder = Path(jobs[0].settings.output_dir)
    list_jobs(folder, jobs)
    for number, job in enumerate(jobs):
        evaluation.evaluate(
            job.settings.model_copy(update={"output_dir": str(folder / str(number))}), write=keeps_files
        )
    runs, faults = merged(folder, partial(evaluation.settle_shards, given=jobs[0].settings.given))
    require(runs, f"nothing can be merged yet: {'; '.join(faults)}")
    for fault in faults:
        warn(f"left out of the results: {fault}")
    if keeps_files:
        write_sweep(folder, runs, Look())
    return sweep_rows([({key: _number(text) for key, text in swept.items()}, results) for swept, results in runs])


def _number(text: Any) -> Any:
    """A swept value is kept as it was typed. Where that is plainly a number, a data frame should hold one."""
    if not (isinstance(text, str) and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d*)?(e-?\d+)?", text)):
        return text
    return int(text) if text.lstrip("-").isdecimal() else float(text)


@contextmanager
def _process_left_as_it_is() -> Iterator[None]:
    """The caller may have a Hydra application and a count of threads of their own."""
    base, threads = version.VersionBase.instance(), torch.get_num_threads()
    earlier = base.version_base
    version.setbase("1.3")
    setup_globals()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "no link has an SNR", InputWarning)  # a run checks the SNR itself
            yield
    finally:
        base.version_base = earlier
        torch.set_num_threads(threads)
