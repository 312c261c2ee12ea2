"""What ``train.py task=antenna`` does with its settings."""

import math
from dataclasses import replace
from pathlib import Path

import torch

from trihybrid_torch.antennas.library import Library
from trihybrid_torch.antennas.multiport.loads import MOST_LISTED
from trihybrid_torch.antennas.polarisation import name_of
from trihybrid_torch.channel.draws import Stream
from trihybrid_torch.channel.link import changed
from trihybrid_torch.errors import require, warn
from trihybrid_torch.experiments.commands.training import data_module, evaluate_command, training_run
from trihybrid_torch.experiments.inputs.drops import build_drops
from trihybrid_torch.experiments.inputs.libraries import build_multiport, check_suited
from trihybrid_torch.experiments.results.antenna_design import build_table, compare
from trihybrid_torch.experiments.results.pattern_plots import before_and_after
from trihybrid_torch.experiments.results.plots import save
from trihybrid_torch.experiments.results.tables import render, write_csv
from trihybrid_torch.experiments.settings.libraries import DipolesLibrary, MultiportLibrary
from trihybrid_torch.experiments.settings.training import TrainSettings
from trihybrid_torch.projection.subset import greedy_subset
from trihybrid_torch.training.codebook import CodebookDesign
from trihybrid_torch.training.data import DropsDataModule
from trihybrid_torch.training.load_values import LoadDesign

_OUTPUTS = ("library.npz", "loads.csv", "codebook.csv", "results.csv", "patterns.png")
_GREEDY_WORK = 1024
_GREEDY_BATCHES = 4


def design(settings: TrainSettings) -> None:
    """Design the loads or a codebook, or carry on doing so; then write the library and compare it on unseen drops."""
    torch.manual_seed(settings.seed)
    drops, folder = build_drops(settings), Path(settings.output_dir)
    module, before = _module(settings)
    given = module.antenna.library(module.reflection(before)).polarised(settings.library.polarisation)
    ports = replace(module.antenna.patterns, polarisation=given.polarisation)
    data = data_module(settings, drops, ports, module.wiring.feed)
    check_suited(drops, given)
    if isinstance(module, CodebookDesign):
        _start_greedily(module, data)
    with training_run(settings, drops, module, data, _OUTPUTS), torch.no_grad():
        best = module.cpu().best["states"][1]
        names = module.wiring.names(best if isinstance(module, CodebookDesign) else module.settings)
        library: Library = replace(
            module.antenna.library(module.reflection(best), names), polarisation=given.polarisation
        )
        library.save(folder / "library.npz")
        table = "codebook.csv" if settings.codebook else "loads.csv"
        write_csv(folder / table, build_table(module))
        save(before_and_after(given, library), folder / "patterns.png")
        torch.manual_seed(settings.seed)
        write_csv(folder / "results.csv", rows := compare(module, before[: len(best)], data.test_dataloader()))
    forms = ("{design}", "{sum_rate:.3f} +- {ci95:.3f}", "{gain_over_single:+.3f} +- {gain_ci95:.3f}")
    cells = [[form.format(**row).removesuffix(" +- nan") for form in forms] for row in rows]
    print(render(["search, with", "sum rate", "over the single state"], [cells]))
    power = " to ".join(dict.fromkeys(f"{dbm:g}" for dbm in settings.data.power_dbm))
    over = f"with 95% intervals over {count} unseen drops" if (count := rows[0]["drops"]) > 1 else "on one unseen drop"
    print(f"Digital rates in bit/s/Hz at {power} dBm, {over}.")
    if next(row["gain_over_single"] for row in rows if row["design"] == "after") < -1e-3:
        warn("the design trails the single state, so it has not converged; raise trainer.max_epochs to carry on")
    print(f"library.npz, {table} and patterns.png are in {folder}. Evaluate the antenna with:")
    words = [
        "library=file",
        f"library.path={folder / 'library.npz'}",
        f"library.polarisation={name_of(given.polarisation)}",
    ]
    print(evaluate_command(settings, data, drops, words, own=("library",)))


def _module(settings: TrainSettings) -> tuple[LoadDesign | CodebookDesign, torch.Tensor]:
    """The module, and its parameters for the states before the design."""
    assert isinstance(settings.library, MultiportLibrary | DipolesLibrary)
    (antenna, wiring), options = build_multiport(settings.library), settings.design
    if settings.codebook:
        codebook = CodebookDesign(antenna, wiring, settings.codebook)
        return codebook, codebook.states[0].clone()
    keep = {port - 1 for port in options.keep_ports}
    require(keep <= set(range(len(wiring.loads))), f"design.keep_ports: there are only {len(wiring.loads)} ports")
    require(keep | {wiring.feed} != set(range(len(wiring.loads))), "there is no load to design; see design.keep_ports")
    loads = LoadDesign(antenna, wiring, options.reactance_ohm, keep, options.starts, options.learning_rate)
    return loads, loads.picked(loads.given, loads.settings)


def _start_greedily(module: CodebookDesign, data: DropsDataModule) -> None:
    """Where the states can be listed, start from the subset that ``subset.size`` would take."""
    size, count = module.states.shape[1], math.prod(module.wiring.counts)
    if size < count <= MOST_LISTED and size * count <= _GREEDY_WORK:
        every, links = module.wiring.settings(), [data.batch(Stream.TRAINING, n).link() for n in range(_GREEDY_BATCHES)]
        ports = changed(
            links[0], per_pattern=torch.cat([link.per_pattern for link in links]), weights=links[0].weights[0]
        )
        module.states[0] = every[greedy_subset(module.loaded(ports, every), size)]
