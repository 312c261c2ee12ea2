"""Entry points. The heavy imports wait until the settings have passed, so errors and --help are quick."""

import gc
import sys
from pathlib import Path

from omegaconf import DictConfig

from trihybrid_torch.experiments.commands.launch import (
    beside_other_jobs,
    is_in_sweep,
    job_settings,
    launch,
    this_job_alone,
)
from trihybrid_torch.experiments.commands.messages import short_errors, shorten_warnings
from trihybrid_torch.experiments.commands.report_options import report_parser
from trihybrid_torch.experiments.settings.evaluation import Settings, is_left_out
from trihybrid_torch.experiments.settings.libraries import ConvertSettings
from trihybrid_torch.experiments.settings.training import TrainSettings
from trihybrid_torch.helpers.errors import require


def evaluate() -> None:
    """Compare methods."""
    if any(word.lstrip("+").startswith("method=") for word in sys.argv):  # Hydra would advise +method=, which is wrong
        sys.exit("error: choose methods with methods=soft or 'methods=[hard,soft]'")
    launch("evaluate", _evaluate)


def train() -> None:
    """Train a projection head or an estimator, or design an antenna."""
    launch("train", _train)


def library() -> None:
    """Read a library, describe and plot it, and write it as ``library.npz``."""
    keys = ["".join(word.partition("=")[:2]) for word in sys.argv]
    if "library.path=" in keys and "library=" not in keys:
        sys.argv.insert(
            keys.index("library.path="), "library=multiport" if "library.ports=" in keys else "library=file"
        )
    launch("convert", _convert)


def report() -> None:
    """Merge the runs in or below DIR into results.csv and results.tex, and plot them."""
    given = vars(report_parser(report.__doc__).parse_args())
    shorten_warnings()
    with short_errors():
        folder, pairs, reference = (given.pop(key) for key in ("folder", "label", "reference"))
        require(all("=" in pair for pair in pairs), "--label takes NAME=TEXT, as in --label 'soft=Proposed'")
        from trihybrid_torch.experiments.commands import reporting
        from trihybrid_torch.experiments.results.plots import Look

        given["overlay"] |= bool(given["panel"]) or not given["title"]  # columns of panels need their titles
        look = Look(labels=dict(pair.split("=", 1) for pair in pairs), **given)
        missing = reporting.report(folder, look, reference)
        require(not missing, missing)


def _convert(config: DictConfig) -> None:
    settings = job_settings(ConvertSettings, config)
    from trihybrid_torch.experiments.commands import conversion

    conversion.convert(settings)


def _train(config: DictConfig) -> None:
    settings = job_settings(TrainSettings, config)
    from trihybrid_torch.experiments.commands import training

    training.train(settings, this_job_alone(Path(settings.output_dir)))


def _evaluate(config: DictConfig) -> None:
    settings = job_settings(Settings, config)
    if is_left_out(settings):
        return
    gc.disable()  # the imports make no garbage, and looking for some takes half a second
    from trihybrid_torch.experiments.evaluating import run
    from trihybrid_torch.experiments.results.writing import summary

    gc.enable()
    table = run.evaluate(settings, beside_other_jobs(), is_command=True).table
    if not (settings.suite_task and is_in_sweep()):  # the suite ends in one table
        print(summary(Path(settings.output_dir), table))
