"""What ``train.py task=estimator`` does with its settings."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from omegaconf import OmegaConf

from trihybrid_torch.channel.draws import Stream
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.errors import InputError, require, setting, warn
from trihybrid_torch.estimation.checkpoint import load_estimator
from trihybrid_torch.estimation.learned import LearnedEstimator
from trihybrid_torch.estimation.site import Site
from trihybrid_torch.experiments.commands.evaluation import evaluate
from trihybrid_torch.experiments.commands.training import data_module, evaluate_command, training_run
from trihybrid_torch.experiments.inputs.arrays import Station
from trihybrid_torch.experiments.inputs.estimators import check_modelled, training_record
from trihybrid_torch.experiments.inputs.setup import build_network
from trihybrid_torch.experiments.results.tables import label, render, write_csv
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.experiments.settings.evaluation import Settings
from trihybrid_torch.experiments.settings.training import TrainSettings
from trihybrid_torch.training.data import SplitScene
from trihybrid_torch.training.estimator import EstimatorTraining

_LIKELY_STATES = 3


def train_estimator(settings: TrainSettings) -> None:
    """Train an estimator, or carry on doing so; then compare it with the others, as ``evaluate.py`` would."""
    station, folder, share = Station.of(settings), Path(settings.output_dir), settings.data.held_out_share
    drops, library = station.drops, station.antenna.library
    check_modelled(drops)
    settings.check_sizes(drops.users, drops.antennas)
    scored = settings.scene.drops or (
        max(1, round(share * drops.count)) if isinstance(drops.source, Scene) else drops.count
    )
    data = data_module(settings, drops, library, station.antenna.fixed_state, tests_first=scored)
    data.coupling_of, trained_on = station.coupling_of, None
    if isinstance(split := data.source, SplitScene):
        trained_on = split.scene.subset(slice(scored, None))
        site_paths = split.scene.subset(split.parts[Stream.TRAINING][: settings.pilots.site_drops]).paths(
            drops.array, drops.user_array
        )
    else:
        site_paths = drops.others(settings.pilots.site_drops, Stream.SITE)
    estimator = _estimator(settings, station, site_paths)
    module = EstimatorTraining(
        estimator,
        settings.pilots.power_dbm,
        settings.optimiser.learning_rate,
        estimator.site.best_states(_LIKELY_STATES),
        shuffle=trained_on is not None,
        seed=settings.seed,
        record=training_record(settings, trained_on),
    )
    if not module.learns_states:
        warn("mixing the pilots' states would cost too much here, so they stay those of bayes; the phases are learned")
    best, power_dbm = folder / "checkpoints" / "best.ckpt", sum(settings.data.power_dbm) / 2
    with training_run(settings, drops, module, data, ["results.csv"], station.coupling) as trainer:
        require(best.exists(), "training stopped before its first validation, so there is no best checkpoint")
        if not trainer.is_global_zero:
            return
        write_csv(folder / "results.csv", rows := _compared(settings, best, scored, power_dbm))
    cells = [
        [row["estimator"], f"{row['sum_rate']:.3f} +- {row['ci95']:.3f}", f"{row['share_of_perfect']:.1%}"]
        for row in rows
    ]
    print(
        f"search on {scored} unseen drops at {power_dbm:g} dBm:",
        render(["estimator", "sum rate", "of perfect"], [cells]),
        sep="\n",
    )
    first = ["pilots.estimator=learned", f"pilots.checkpoint={best}", f"power_dbm={label(power_dbm)}"]
    last = [f"scene.drops={scored}"] * (trained_on is not None)
    print(f"Evaluate the best checkpoint with:\n{evaluate_command(settings, data, drops, first, last=last)}")


def _estimator(settings: TrainSettings, station: Station, site_paths: Paths) -> LearnedEstimator:
    array, library, network = station.drops.array, station.antenna.library, build_network(settings)
    others: dict[str, Any] = {"system": station.drops.system, "coupling": station.coupling}
    options = {"slots": settings.pilots.slots, **settings.pilots.options}
    if settings.checkpoint:
        with setting("checkpoint"):
            estimator = load_estimator(settings.checkpoint, array, library, network, **others)
            require(options.items() <= estimator.options.items(), f"it has {estimator.options}, and not {options}")
        return estimator.train()
    site = Site.of(site_paths, array, library, **others)
    torch.manual_seed(settings.seed)
    try:
        return LearnedEstimator(site, network, **options)
    except (InputError, TypeError) as error:
        raise InputError(f"pilots: {error}") from None


def _compared(settings: TrainSettings, checkpoint: Path, drops: int, power_dbm: float) -> list[dict[str, Any]]:
    """A run of ``search`` with each estimator, and with perfect knowledge."""
    own = settings.pilots.model_dump(exclude={"options"})
    pilots = {"perfect": {}, "omp": own | {"estimator": "omp"}, "bayes": own}
    pilots["learned"] = own | {"estimator": "learned", "checkpoint": str(checkpoint)}
    config, rows = settings.model_dump(include=set(CommonSettings.model_fields)), list[dict[str, Any]]()
    config["scene"]["drops"] = drops
    for name, chosen in pilots.items():
        with TemporaryDirectory() as scratch, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            run = {"pilots": chosen, "methods": "search", "power_dbm": power_dbm, "output_dir": scratch, "workers": 1}
            (row,) = evaluate(Settings.of(OmegaConf.create(config | run)), write=False).rows()
        rows.append({"estimator": name} | row)
    return [row | {"share_of_perfect": row["sum_rate"] / (rows[0]["sum_rate"] or 1)} for row in rows]
