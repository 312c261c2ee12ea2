"""What ``train.py`` does with its settings."""

import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import torch
from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.utilities import rank_zero_only

from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.coupling.base import Coupling
from trihybrid_torch.channel.draws import Stream
from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.errors import InputError, require, setting
from trihybrid_torch.experiments.commands.launch import this_job_alone
from trihybrid_torch.experiments.commands.overrides import unquoted
from trihybrid_torch.experiments.inputs.arrays import Station
from trihybrid_torch.experiments.inputs.drops import Drops, check_snr
from trihybrid_torch.experiments.inputs.fingerprints import digest, fingerprints, own_inputs
from trihybrid_torch.experiments.inputs.libraries import model_line
from trihybrid_torch.experiments.inputs.own_scenes import OwnSampler
from trihybrid_torch.experiments.inputs.targets import accepted, arguments, located
from trihybrid_torch.experiments.results.folder import claim
from trihybrid_torch.experiments.results.manifest import INPUTS
from trihybrid_torch.experiments.results.tables import label
from trihybrid_torch.experiments.settings.defaults import flatten, group_files
from trihybrid_torch.experiments.settings.training import TrainSettings
from trihybrid_torch.precoding.strategy import strategy
from trihybrid_torch.precoding.wmmse.algorithm_1 import TriHybridWMMSE
from trihybrid_torch.projection.checkpoint import load_head
from trihybrid_torch.projection.heads import Head
from trihybrid_torch.training.antenna import AntennaDesign
from trihybrid_torch.training.data import DropsDataModule, FreshDrops, OwnDrops, Source, SplitScene
from trihybrid_torch.training.fitting import fit, make_trainer, own_processes
from trihybrid_torch.training.module import HeadTraining

_OUTPUTS = ("checkpoints", "tensorboard", "test_scene.npz", "*/run.json")
_ALSO_FOR_EVALUATION: tuple[str, ...] = ("scene", "library", "array", "solver", "noise_dbm", "weights", "seed")
_ALSO_FOR_EVALUATION += ("user_array", "streams", "power_limit", "band", "objective")
_ALSO_FOR_EVALUATION += ("pilots", "network", "rf_chains", "phase_bits")


def train(settings: TrainSettings) -> None:
    """Train a head, or carry on from ``output_dir``'s last checkpoint; then test the best one."""
    module, station = _module(settings, HydraConfig.get().overrides.task), Station.of(settings)
    drops, data = (
        station.drops,
        data_module(settings, station.drops, station.antenna.library, station.antenna.fixed_state),
    )
    data.coupling_of = station.coupling_of
    require(drops.has_angles or not module.head.needs_distance, "head: it needs angles, which the scene lacks")
    if station.model == "ports" or not drops.has_angles:  # random patterns have no ports, and are read at angles
        data.random_libraries = 0
    best = Path(settings.output_dir, "checkpoints", "best.ckpt")
    with training_run(settings, drops, module, data, coupling=station.coupling) as trainer:
        require(best.exists(), "training stopped before its first validation, so there is no best checkpoint")
        module.head.load_state_dict(load_head(best).state_dict())
        (found,) = trainer.test(module, datamodule=data, verbose=False)
    if trainer.is_global_zero:
        baselines = ["hard"] * strategy(drops.system).scalar_wmmse + ["hard_refit", "search"]
        rates = ", ".join(f"{name} {found[f'test/{name}']:.4f}" for name in baselines if f"test/{name}" in found)
        print(f"Test drops, mixed as in training: learned {found['test/rate']:.4f} bit/s/Hz; {rates}")
        home = type(module.head).__module__
        words = [f"checkpoint={best}"] + [f"+method.learned.module={home}"] * (home != Head.__module__)
        print(f"Evaluate the best checkpoint with:\n{evaluate_command(settings, data, drops, words)}")


@contextmanager
def training_run(
    settings: TrainSettings,
    drops: Drops,
    module: LightningModule,
    data: DropsDataModule,
    outputs: Sequence[str] = (),
    coupling: Coupling | None = None,
    described: Library | None = None,
) -> Iterator[Trainer]:
    """Fit the module in ``output_dir``, and hold that folder while the caller writes its ``outputs``.

    ``described`` is the library whose assumptions are printed, if not that of the data.
    """
    folder, identity = Path(settings.output_dir), flatten(settings.model_dump(exclude={"output_dir"}))
    trainer = make_trainer(folder, settings.trainer.model_dump(), {key: label(v) for key, v in identity.items()})
    manifest = {"identity": identity | fingerprints(settings, drops, data.library, coupling)}
    if own := own_inputs(settings, drops, data.library)[0]:
        manifest["identity"][INPUTS] = own
    if isinstance(module, AntennaDesign):
        network = [module.antenna.scattering, module.antenna.reference_ohm]
        network += [module.array.element.scattering] * (len(module.array.element.scale) > 1)
        manifest["identity"]["touchstone.content"] = digest(*(values.numpy(force=True) for values in network))
    leader = getattr(rank_zero_only, "rank", 0) == 0
    held = claim(folder, manifest, settings.model_dump(), (*_OUTPUTS, *outputs)) if leader else nullcontext()
    with held, own_processes(trainer, this_job_alone(folder)):
        if leader:
            print("Carrying on" if (folder / "checkpoints/last.ckpt").exists() else "Training", f"in {folder}")
            print(model_line(described or data.library, drops, coupling), flush=True)
        fit(trainer, module, data, folder, validate_first=not isinstance(module, AntennaDesign))
        yield trainer


def _module(settings: TrainSettings, overrides: Sequence[str]) -> HeadTraining:
    torch.manual_seed(settings.seed)
    try:
        kind, options, usual = located(settings.head), arguments(settings.head), group_files("head")["direct"]
        options = accepted(kind, {key: value for key, value in options.items() if usual.get(key) != value}, options)
        head = kind(**options)
    except (InstantiationException, InputError, TypeError) as error:
        raise InputError(f"head: {error}") from None
    require(isinstance(head, Head), "head: its _target_ is no subclass of Head")
    require(list(head.parameters()), "head: it has no parameters to train")
    head.options = options | head.options | {key: options[key] for key in options.keys() & usual.keys()}
    if settings.checkpoint:
        with setting("checkpoint"):
            asked, head = head, load_head(None if settings.checkpoint == "bundled" else settings.checkpoint).train()
        chosen = any(word.lstrip("+").startswith(("head=", "head.")) for word in overrides)
        fits = (type(asked), asked.options) == (type(head), head.options)
        require(
            fits or not chosen, f"checkpoint holds a {type(head).__name__} with {head.options}, but head is another"
        )
    solver, loss = settings.solver.model_dump(exclude={"harmonics"}), settings.optimiser
    short = TriHybridWMMSE(**solver | {"iterations": settings.data.solver_iterations})
    return HeadTraining(head, TriHybridWMMSE(**solver), short, **loss.model_dump())


def data_module(
    settings: TrainSettings, drops: Drops, library: Library, fixed_state: int, tests_first: int | None = None
) -> DropsDataModule:
    """With ``tests_first``, a stored scene holds out so many of its first drops, and trains on all the others."""
    data = settings.data
    settings.check_users(drops.users)
    check_snr(drops, max(data.power_dbm), min(settings.noise_dbm))
    source: Source
    if isinstance(drops.source, Scene):
        with setting("scene"):
            split = SplitScene.testing_first if tests_first else SplitScene.of
            source = split(drops.source, drops.array, tests_first or drops.count, data.held_out_share, settings.seed)
            source = replace(source, user_array=drops.user_array, system=drops.system)
    elif isinstance(drops.source, OwnSampler):
        source = OwnDrops(drops.source, drops.array, drops.count)
    else:
        geometry = settings.scene.model_dump(exclude={"kind", "drops"}) | {
            "seed": settings.seed,
            "user_array": drops.user_array,
        }
        source = FreshDrops(drops.array, geometry, drops.count, data.users, data.paths, data.shapes, drops.system)
    batching = data.model_dump(
        include={"power_dbm", "varied_share", "random_libraries", "batch_size", "batches_per_epoch"}
    )
    harmonics = SphericalHarmonics(settings.solver.harmonics)
    return DropsDataModule(
        source,
        library,
        fixed_state,
        harmonics,
        settings.weights,
        settings.noise_dbm,
        seed=settings.seed,
        system=drops.system,
        objective=settings.objective,
        has_angles=drops.has_angles,
        **batching,
    )


def evaluate_command(
    settings: TrainSettings,
    data: DropsDataModule,
    drops: Drops,
    first: Sequence[str],
    own: Sequence[str] = (),
    last: Sequence[str] = (),
) -> str:
    """The same settings, on drops that training has not seen. ``first`` stands in for the groups in ``own``.

    The overrides in ``last`` replace those of the same keys.
    """
    is_estimator = settings.task == "estimator"  # which has a network, and holds out the drops that a run scores
    shuffled = data.source if isinstance(data.source, SplitScene) and not is_estimator else None
    kept = set(_ALSO_FOR_EVALUATION[shuffled is not None :]) - set(own)
    overrides = HydraConfig.get().overrides.task
    words = [unquoted(word) for word in overrides if word.lstrip("+").replace("=", ".").split(".")[0] in kept]
    replaced = {word.partition("=")[0] for word in last}
    words = [*(word for word in words if word.lstrip("+").partition("=")[0] not in replaced), *last]
    words = [word for word in words if not word.lstrip("+").startswith("pilots.options")]
    if shuffled:
        path = Path(settings.output_dir, "test_scene.npz")
        shuffled.scene.subset(shuffled.parts[Stream.TEST]).save(path)
        words += ["scene=file" if drops.has_angles else "scene=channels", f"scene.path={path}"]
    if not is_estimator and (rf_chains := min(2 * drops.streams, drops.antennas)) != 4:
        words.append(f"rf_chains={rf_chains}")
    program = Path(sys.argv[0])
    command = (
        ["python", str(program.with_name("evaluate.py"))] if program.name == "train.py" else ["trihybrid-evaluate"]
    )
    return shlex.join([*command, *first, *words])
