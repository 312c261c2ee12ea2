"""The source of drops that the settings name."""

from collections.abc import Callable, Mapping
from functools import partial
from inspect import Parameter
from typing import Any

import numpy as np
import torch
from pydantic import TypeAdapter, ValidationError
from torch import Tensor

from trihybrid_torch.channel.array import AntennaArray, PlanarArray
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.scenes.own import OwnSampler
from trihybrid_torch.channel.scenes.scene import Scene
from trihybrid_torch.channel.scenes.source import Sizes, Source
from trihybrid_torch.channel.scenes.state_channels import USUAL_AXES, StateChannels
from trihybrid_torch.channel.scenes.stored import Stored, StoredChannels
from trihybrid_torch.experiments.inputs.arrays import PLACING, build_user_array
from trihybrid_torch.experiments.inputs.targets import built, instance_or_function, is_ours, located, refuse_beside
from trihybrid_torch.experiments.settings.choices import TARGET
from trihybrid_torch.experiments.settings.common import CommonSettings, SceneSettings
from trihybrid_torch.experiments.settings.defaults import built_in_group, built_in_target, group_files
from trihybrid_torch.experiments.settings.group import Group
from trihybrid_torch.experiments.settings.training import TrainSettings
from trihybrid_torch.helpers.errors import InputError, require, setting
from trihybrid_torch.helpers.signatures import parameters, taken


def build_source(settings: CommonSettings, array: AntennaArray, user_array: PlanarArray, seed: int) -> Source:
    """A scene's ``_target_`` is a sampler, a ``Scene``, ``Paths`` or an array of channels, or it makes one of these."""
    scene = settings.scene
    with setting("scene"):
        made = _made(settings, {"array": array, "user_array": user_array, "seed": seed})
        if isinstance(made, np.ndarray | Tensor):
            made = StateChannels.of_array(made, (scene.model_extra or {}).get("axes") or USUAL_AXES)
        if isinstance(made, Paths):
            require(not made.is_normalised, "give the paths before Paths.normalised; the run applies power and noise")
            made = Scene.of([made.to("cpu", torch.float64)])
        if not isinstance(made, Scene):
            if isinstance(made, Source) and is_ours(made):
                return made
            made = made.paths_of if isinstance(made, Source) and not callable(made) else made
            require(callable(made), f"it gives a {type(made).__name__}, and no sampler, Scene or array of channels")
            return OwnSampler(made, array, user_array, seed)
    users = made.gain.shape[1]
    if scene.users and (users == 1 or (users != scene.users and "scene.users" in settings.stated)):
        with setting("scene.users"):
            made = made.grouped(scene.users, seed)
    return (StoredChannels if isinstance(made, StateChannels) else Stored)(made, array, user_array)  # type: ignore[arg-type]


def other_sources(settings: TrainSettings, array: AntennaArray) -> list[Source]:
    """The scenes of ``data.scenes``, each with its own defaults. A name that is repeated is drawn more often."""
    known = {name: built_in_group("scene", name) for name in group_files("scene")}
    known = {
        name: keys for name, keys in known.items() if keys.get("drops") and keys.get("kind") not in ("own", "city")
    }
    sources = {}
    for name in dict.fromkeys(settings.data.scenes):
        require(name in known, f"data.scenes: {name!r} is no sampled scene; choose from {', '.join(sorted(known))}")
        scene = SceneSettings.model_validate({key: value for key, value in known[name].items() if key != TARGET})
        own = settings.model_copy(update={"scene": scene})
        sources[name] = build_source(own, array, build_user_array(settings), settings.seed)
    return [sources[name] for name in settings.data.scenes]


def check_own_scene(settings: CommonSettings, source: Source, array: AntennaArray, sizes: Sizes) -> None:
    """A user's scene may bring its own users and antennas. Settings that say otherwise are refused."""
    facts: dict[str, Any] = {"scene.users": sizes.users}
    if not source.fits_array or not source.array.numbers().equal(array.numbers()):
        facts |= dict.fromkeys(("array.spacing_wavelengths", "array._target_", *PLACING), ...)
        if sizes.antennas != array.antennas or getattr(source.array, "shape", None) != getattr(array, "shape", None):
            facts = {"array.shape": ...} | facts
    if source.size is None:
        facts["array.frequency_ghz"] = source.array.frequency_ghz
    refuse_beside(settings, f"scene={own_name(settings.scene)}", facts)


def own_name(group: Group) -> str:
    return group.model_dump()[TARGET]


def _made(settings: CommonSettings, offered: dict[str, Any]) -> Any:
    scene, usual = settings.scene, group_files("scene")["paper"]
    config = {TARGET: built_in_target("scene", scene.kind), **(scene.model_extra or {})}
    config.pop("has_path_loss", None)  # the settings have read it
    require(config[TARGET], f"there is no kind {scene.kind!r}")
    target = located(config, settings.given.get("scene") if scene.kind == "own" else None)
    if scene.kind != "own":
        _check_types(target, config)
    elif not (callable(target) and "axes" in parameters(target)):
        config.pop("axes", None)  # those of the array of channels that it gives
    takes = parameters(target) if callable(target) else {}
    config = {
        key: value for key, value in config.items() if key in takes or key == TARGET or usual.get(key, ...) != value
    }
    if not callable(target) or isinstance(target, Source):
        others = config.keys() - {TARGET, "version"}
        require(not others, f"{', '.join(others)} has no effect on a {type(target).__name__}")
        return target
    offered |= {
        key: usual[key] for key in takes.keys() & usual.keys() - {"drops"} if takes[key].default is Parameter.empty
    }
    offered |= {"users": scene.users} if scene.users else {}
    if not _is_sampler(target, offered | config):
        return built(config, target, **offered)
    own = {key: value for key, value in taken(target, offered).items() if key not in getattr(target, "keywords", {})}
    return instance_or_function(config, partial(target, **own))


def _is_sampler(callee: Callable[..., Any], given: Mapping[str, Any]) -> bool:
    """Whether its first argument is left for the drops."""
    first = next(iter(parameters(callee).values()), None)
    if isinstance(callee, type) or first is None or first.name in given or first.kind > first.POSITIONAL_OR_KEYWORD:
        return False
    return first.name == "drops" or first.default is first.empty


def _check_types(callee: Callable[..., Any], config: dict[str, Any]) -> None:
    """Hold the keys of a built-in scene to its annotations."""
    for key, parameter in parameters(callee).items():
        if key in config:
            try:
                TypeAdapter(parameter.annotation, config=Group.model_config).validate_python(config[key])
            except ValidationError as error:
                raise InputError(f"scene.{key}: {error.errors()[0]['msg'].lower()} (got {config[key]!r})") from None


def check_seed(settings: CommonSettings, source: Source, has_other_use: bool) -> None:
    """Refuse a seed that a user's scene overrules, or that changes nothing at all."""
    if settings.scene.kind != "own" or "seed" not in settings.stated:
        return
    own, owner = getattr(settings.given.get("scene"), "seed", None), f"scene={own_name(settings.scene)}"
    if own is not None:
        refuse_beside(settings, owner, {"seed": own})
    elif settings.seed and not has_other_use:
        other = build_source(settings, source.array, build_user_array(settings), 0)
        if other.paths_of(range(1)).gain.equal(source.paths_of(range(1)).gain):
            refuse_beside(settings, f"{owner}, whose drops do not depend on it", {"seed": ...})
