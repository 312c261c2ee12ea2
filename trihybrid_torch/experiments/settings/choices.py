"""Settings that choose an object: by the name of a file in conf/, or by a ``_target_``."""

from collections.abc import Collection, Mapping
from typing import Any

from trihybrid_torch.experiments.settings.defaults import built_in_target, group_files, group_keys
from trihybrid_torch.helpers.errors import require

TARGET = "_target_"
_NAMED = {"objective": "objective", "array.coupling": "coupling", "knowledge": "knowledge", "task": "task"}
"""The keys that take a name, with their groups."""
_KEPT = ("drops", "users", "model", "roll_deg", "polarisation", "frequency_ghz", "coupling")
"""Keys of a scene, a library or an array that a run reads itself, and that a user's target therefore inherits."""


def choice_config(key: str, value: str | Mapping[str, Any]) -> dict[str, Any]:
    """The ``_target_`` and the arguments that a setting stands for."""
    if not isinstance(value, str):
        require(TARGET in value, f"{key} takes a name, or a {TARGET} with its arguments")
        return dict(value)
    files = _files(key)
    require(value in files, f"{key}: there is no {value!r}; choose from {', '.join(sorted(files))}")
    return files[value]


def in_stored_form(config: dict[str, Any], stated: Collection[str]) -> dict[str, Any]:
    """Our own choices go by their names, and a user's ``_target_`` loses the keys of the choice that it replaced."""
    for key in _NAMED:
        parent, _, last = key.rpartition(".")
        holder = config.get(parent) if parent else config
        if isinstance(holder, dict) and isinstance(holder.get(last), str | dict):
            content = choice_config(key, holder[last])
            holder[last] = next((name for name, file in _files(key).items() if file == content), content)
    for key in ("scene", "library", "array"):
        if isinstance(group := config.get(key), dict):
            config[key] = _with_target(key, group, stated)
    return config


def _with_target(key: str, group: dict[str, Any], stated: Collection[str]) -> dict[str, Any]:
    target, kind = group.get(TARGET), group.get("kind")
    if kind == "own":
        require(target, f"{key}.{TARGET} must be set")
        return group
    if not target or target == built_in_target(key, kind or "planar"):
        return {name: value for name, value in group.items() if name != TARGET}
    own = {name: value for name, value in group.items() if name in _KEPT or f"{key}.{name}" in stated}
    unset = {"shape": None, "spacing_wavelengths": None} if key == "array" else {}
    return unset | own | {"kind": "own", TARGET: target}


def _files(key: str) -> dict[str, Any]:
    return {name: file.get(key, file) for name, file in group_files(_NAMED[key]).items()}


def keys_of_other_choices(config: Mapping[str, Any], swept: Mapping[str, list[str]]) -> list[str]:
    """The dotted keys that this job's scene or library lacks, and another of its sweep has."""
    found = []
    for group, kinds in swept.items():
        own = group_keys(group, config[group].get("kind"))
        others = {key for kind in kinds for key in group_keys(group, kind)}
        found += [f"{group}.{key}" for key in config[group] if own and key in others - own]
    return found
