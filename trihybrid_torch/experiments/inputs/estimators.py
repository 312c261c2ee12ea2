"""The estimator that the settings name, and whether it can model the scene."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.coupling.base import Coupling
from trihybrid_torch.channel.draws import Stream
from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.errors import InputError, require, setting, warn
from trihybrid_torch.estimation.base import Estimator
from trihybrid_torch.estimation.bayes import SparseBayes
from trihybrid_torch.estimation.checkpoint import load_estimator
from trihybrid_torch.estimation.omp import MatchingPursuit
from trihybrid_torch.estimation.pilots import Pilots
from trihybrid_torch.estimation.site import Site
from trihybrid_torch.experiments.inputs.drops import Drops
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.experiments.settings.evaluation import Settings
from trihybrid_torch.experiments.settings.training import TrainSettings
from trihybrid_torch.precoding.analog.networks import Network
from trihybrid_torch.projection.checkpoint import read_checkpoint

FIXED_FINALISTS = 8
"""``best_fixed`` sends pilots in each of so many states, those that are best on the site's drops."""
_UNTRAINED: dict[str, Any] = {"omp": MatchingPursuit, "bayes": SparseBayes}
_FAR_DB = 10
_RECORD = "trihybrid_training"


def check_modelled(drops: Drops) -> None:
    need = "the estimators look for plane waves on the array"
    require(drops.has_angles, f"pilots: {need}, and an array of channels has no angles")
    require(drops.directions == 1, f"pilots: {need}, but this scene is in the near field, with angles for each antenna")
    require(
        drops.fits_array,
        f"pilots: {need}, but the scene's gains per antenna are not those of array.shape and "
        "array.spacing_wavelengths. Set these to the scene's array, or give one gain for each path",
    )


def site_drops(settings: CommonSettings, drops: Drops) -> int:
    """As many as were asked for, or as a stored scene has to spare."""
    if not isinstance(drops.source, Scene):
        return settings.pilots.site_drops
    require(
        spare := len(drops.source) - drops.count,
        f"pilots: the site's statistics come from drops that are not scored, but all {drops.count} of the scene are. "
        f"Keep some back, as with scene.drops={max(1, drops.count // 2)}",
    )
    return min(spare, settings.pilots.site_drops)


def build_estimator(
    settings: Settings, drops: Drops, library: Library, coupling: Coupling | None, network: Network
) -> Estimator | None:
    pilots = settings.pilots
    if not pilots.slots:
        if pilots.checkpoint or pilots.power_dbm is not None or pilots.estimator != "bayes":
            warn("the pilots' settings have no effect without pilots.slots, so the channels are known perfectly")
        return None
    check_modelled(drops)
    symbols = pilot_symbols(settings, drops)
    require(
        symbols < (pilots.coherence_symbols or symbols + 1),
        f"the pilots take {symbols} symbols, one in each slot for each antenna of each user, and so all of "
        f"pilots.coherence_symbols={pilots.coherence_symbols}",
    )
    if pilots.estimator == "learned":
        assert pilots.checkpoint
        require(not pilots.options, "pilots.options of a learned estimator are set when it is trained")
        with setting("pilots.checkpoint"):
            learned = load_estimator(
                pilots.checkpoint, drops.array, library, network, system=drops.system, coupling=coupling
            )
            slots = learned.options["slots"]
            require(slots == pilots.slots, f"it was trained for {slots} slots, not pilots.slots={pilots.slots}")
        _check_training(read_checkpoint(Path(pilots.checkpoint)).get(_RECORD), settings, drops)
        return learned
    if pilots.checkpoint:
        warn("pilots.checkpoint has no effect without pilots.estimator=learned")
    paths = drops.others(site_drops(settings, drops), Stream.SITE).to(library.gain_dbi.device)
    site = Site.of(paths, drops.array, library, system=drops.system, coupling=coupling)
    try:
        return _UNTRAINED[pilots.estimator](site, Pilots.sweep(site, network, pilots.slots), **pilots.options)
    except (InputError, TypeError) as error:
        raise InputError(f"pilots: {error}") from None


def pilot_symbols(settings: CommonSettings, drops: Drops) -> int:
    return (settings.pilots.slots or 0) * drops.users * drops.system.receivers


def training_record(settings: TrainSettings, trained_on: Scene | None) -> dict[str, Any]:
    """For a checkpoint: what lets an evaluation tell that its scene is another, or that its drops were seen."""
    users = _marks(trained_on) if trained_on else torch.zeros(0)
    return {_RECORD: {"scene": _kind(settings), "users": users, "snr_db": _snr_db(settings, settings.data.power_dbm)}}


def _check_training(record: Any, settings: Settings, drops: Drops) -> None:
    if not (isinstance(record, dict) and isinstance(record.get("users"), Tensor)):
        return
    if record.get("scene") != _kind(settings):
        warn("pilots.checkpoint was trained with other settings of scene, and brings that site's statistics")
    now, was = _snr_db(settings, settings.power_dbm), record.get("snr_db")
    if isinstance(was, Tensor) and (now.min() < was.min() - _FAR_DB or now.max() > was.max() + _FAR_DB):
        warn(f"the pilots' power is over {_FAR_DB} dB from that of pilots.checkpoint's training; bayes may do better")
    if isinstance(drops.source, Scene):
        marks = _marks(drops.source.subset(slice(drops.count)))
        if seen := int((torch.isin(marks, record["users"]) & (marks != 0)).sum()):
            warn(
                f"pilots.checkpoint was trained on {seen} of the {len(marks)} users that are scored, so its rates are "
                "too high. Keep to the scene.drops, scene.users and seed of the command that training printed"
            )


def _snr_db(settings: CommonSettings, power_dbm: list[float]) -> Tensor:
    own = settings.pilots.power_dbm
    return torch.tensor(power_dbm if own is None else [own]) - min(settings.noise_dbm)


def _kind(settings: CommonSettings) -> str:
    return repr(settings.scene.model_dump(exclude={"drops", "users", "path"}))


def _marks(scene: Scene) -> Tensor:
    """A number for each user that no other is likely to have: the angles of its paths, summed."""
    angles = (scene.theta_rad + 2 * scene.phi_rad).flatten(2).sum(-1).flatten()
    return (angles * 1e9).round()
