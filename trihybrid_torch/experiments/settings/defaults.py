"""The defaults in conf/, for settings that a saved config or an earlier run does not have."""

from collections.abc import Mapping
from copy import deepcopy
from datetime import datetime
from functools import cache
from importlib import resources
from typing import Any

from omegaconf import OmegaConf

_OWN_KEYS = ("head", "trainer", "method")
"""Groups whose keys are the user's choice."""
_LOSSLESS = {"free_switches": True, "quality_factor": None, "switch_ohm": 0.0, "series": None, "tolerance": 0.0}
"""What an antenna was designed with, if its folder has none of these settings."""


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under their dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def with_defaults(config: Mapping[str, Any], command: str) -> dict[str, Any]:
    """Add what a config of this command lacks."""
    kinds = {key: group.get("kind") for key, group in config.items() if isinstance(group, Mapping)}
    return _filled(config, _defaults(command, kinds))


def with_new_keys(identity: Mapping[str, Any]) -> dict[str, Any]:
    """A folder's dotted settings, with those that were added since at their defaults."""
    kinds = {group: identity.get(f"{group}.kind") for group in ("scene", "library")}
    command = "evaluate" if "shard.index" in identity else "train" if "trainer.max_epochs" in identity else "convert"
    defaults = {
        key: value
        for key, value in _defaults(command, kinds).items()
        if key not in (*_OWN_KEYS, "output_dir", "reference")
    }
    if identity.get("task") == "antenna":
        defaults["design"] |= _LOSSLESS
    return dict(identity) | {key: value for key, value in flatten(defaults).items() if key not in identity}


def group_files(group: str) -> dict[str, Any]:
    """The content of each file of a group in conf/."""
    names = (file.name for file in resources.files("trihybrid_torch.conf").joinpath(group).iterdir())
    return {name[:-5]: _file(f"{group}/{name[:-5]}") for name in names if name.endswith(".yaml")}


def built_in_target(group: str, kind: Any) -> str | None:
    return built_in_group(group, kind).get("_target_")


def _defaults(command: str, kinds: Mapping[str, Any]) -> dict[str, Any]:
    defaults = _file(command)
    defaults["output_dir"] = f"outputs/{command}/{datetime.now():%Y-%m-%d_%H-%M-%S_%f}"
    for group in defaults.keys() & {"scene", "library"}:
        defaults[group] = built_in_group(group, kinds[group]) if kinds.get(group) else defaults[group]
        defaults[group].pop("_target_", None)
    return defaults


def built_in_group(group: str, kind: Any) -> dict[str, Any]:
    """The keys of one choice of a group, with those that it inherits."""
    name = f"{group}/{'paper' if kind == 'sampled' else kind}"
    return _file(name) if str(kind).isidentifier() and _content(name) else {}


def group_keys(group: str, kind: Any) -> set[str]:
    """Those of ``built_in_group``, and those that have no default."""
    content = _content(f"{group}/{'paper' if kind == 'sampled' else kind}") if str(kind).isidentifier() else {}
    parents = [entry for entry in content.get("defaults", []) if entry != "_self_"]
    return {*content, *(key for parent in parents for key in group_keys(group, parent))} - {"defaults"}


def _file(name: str) -> dict[str, Any]:
    """A file of conf/, over those that it names as its defaults."""
    own = deepcopy(_content(name))
    folder, slash, _ = name.rpartition("/")
    for entry in own.pop("defaults", []):
        if isinstance(entry, str) and entry not in ("_self_", "command"):
            own = _filled(own, _file(folder + slash + entry))
        elif isinstance(entry, dict):
            own = _filled(own, {group: _file(f"{group}/{choice}") for group, choice in entry.items() if choice})
    return {key: value for key, value in own.items() if key != "hydra" and value != "???"}


@cache
def _content(name: str) -> Any:
    file = resources.files("trihybrid_torch.conf").joinpath(f"{name}.yaml")
    return OmegaConf.to_container(OmegaConf.create(file.read_text("utf-8"))) if file.is_file() else {}


def _filled(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    filled = dict(given)
    for key, default in defaults.items():
        if key not in given:
            filled[key] = default
        elif isinstance(given[key], Mapping) and isinstance(default, Mapping) and key not in _OWN_KEYS:
            filled[key] = _filled(given[key], default)
    return filled
