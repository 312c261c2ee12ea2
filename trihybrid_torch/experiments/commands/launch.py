"""Starting a command through Hydra."""

import atexit
import gc
import os
import re
import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from pathlib import Path
from typing import TypeVar

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from trihybrid_torch.experiments.commands.messages import short_errors, shorten_warnings
from trihybrid_torch.experiments.commands.yaml_files import users_yaml
from trihybrid_torch.experiments.settings.group import Group
from trihybrid_torch.experiments.settings.overrides import normalise_overrides, quote_text
from trihybrid_torch.files.digests import short_hash

S = TypeVar("S", bound=Group)


def launch(config_name: str, task: Callable[[DictConfig], None]) -> None:
    @wraps(task)
    def job(config: DictConfig) -> None:
        """A single run reports its own error, before Hydra adds to it. A sweep's goes back through the launcher."""
        with short_errors() if HydraConfig.get().mode == RunMode.RUN else nullcontext():
            task(config)

    atexit.register(gc.freeze)  # or the collector walks all of torch's objects on the way out, for most of a second
    words = sys.argv[1:]
    sweeping = bool({"-m", "--multirun", "hydra.mode=multirun"} & {word.lstrip("+").lower() for word in words})
    own_config = any(word.startswith(("-cn", "--config-name")) for word in words)
    sys.argv[1:] = sorted(
        normalise_overrides(words, sweeping, own_config), key=lambda word: not word.startswith("--config-dir=")
    )
    if "SLURM_JOB_ID" in os.environ:  # its tasks, and the job if it is requeued, must find the same folder
        os.environ["TRIHYBRID_SLURM_RUN"] = f"slurm_{os.environ['SLURM_JOB_ID']}_{short_hash(words)[:6]}"
    with short_errors(), users_yaml():
        os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then passes errors on, instead of printing a traceback
        hydra.main("pkg://trihybrid_torch.conf", config_name, version_base="1.3")(job)()


def job_settings(kind: type[S], config: DictConfig) -> S:
    """A job's settings. In a sweep, its ``output_dir`` is its own folder within the sweep's."""
    shorten_warnings()
    job = HydraConfig.get()
    settings = kind.of(config, list(job.overrides.task))
    return settings.model_copy(update={"output_dir": job.runtime.output_dir}) if is_in_sweep() else settings


def is_in_sweep() -> bool:
    return HydraConfig.get().mode == RunMode.MULTIRUN


def this_job_alone(folder: Path) -> list[str]:
    """Arguments with which another process does the running job, in its folder, and no other job of its sweep."""
    given = HydraConfig.get().overrides
    flags = [word for word in sys.argv[1:] if word not in ("-m", "--multirun") and (word[:1] == "-" or "=" not in word)]
    overrides = [word for word in (*given.hydra, *given.task) if not re.match(r"\+*(output_dir|hydra.mode)=", word)]
    return [*flags, *overrides, "hydra.mode=RUN", quote_text(f"++output_dir={folder}", sweeping=False)]


def beside_other_jobs() -> bool:
    """Whether a sweep's launcher may be running other jobs on this machine."""
    job = HydraConfig.get()
    return job.mode == RunMode.MULTIRUN and not job.launcher._target_.endswith(".BasicLauncher")
