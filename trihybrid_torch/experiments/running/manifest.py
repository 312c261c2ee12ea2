"""``run.json``: the settings of a run's folder, and the methods and powers that it holds.

Its ``identity`` holds the dotted settings of the latest command. A run of ``evaluate.py`` adds ``power_dbm``, every
power in the order of its chunks' numbers, and ``methods``: for each label, its built-in ``base``, its ``options``, the
``digests`` of what is behind it, the ``sources`` among a user's files, and the ``key`` that its chunks are stored
under. ``reuse.py`` decides when a key is kept. ``inputs`` is the digest of what a user's code makes of the scene, the
library and the array.
"""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from trihybrid_torch.experiments.settings.defaults import with_new_keys
from trihybrid_torch.files.digests import file_digest
from trihybrid_torch.helpers.errors import InputError, require

FORMAT_VERSION = 2
MANIFEST, SWEEP = "run.json", "sweep.json"
INPUTS = "inputs.code"
OWN = "own"
"""The ``base`` of a method that derives from no built-in one."""
_MAY_GROW = ("methods", "method", "checkpoint", "power_dbm", "scene.drops", "save_solutions")

Manifest: TypeAlias = dict[str, Any]


def read_manifest(path: Path) -> Manifest:
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["format_version"]
        known = version in range(1, FORMAT_VERSION + 1)
        require(known, f"{path} has format_version {version}; this release reads up to {FORMAT_VERSION}")
        for holder in (manifest, *manifest.get("jobs", [])):
            holder["identity"] = with_new_keys(holder["identity"])
        for method in manifest["methods"].values() if "inputs" in manifest else ():
            method.setdefault("is_stale", method["digests"].get(INPUTS) != manifest["inputs"])
        return _migrated(manifest) if version == 1 and "drops" in manifest else manifest
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(f"{path} is damaged, or was not written by this package") from None


def base_of(manifest: Manifest, label: str) -> str:
    """Earlier releases kept only the ``base`` that was typed."""
    method = manifest["methods"][label]
    return method.get("base") or method["options"].get(f"method.{label}.base", label)


def fixed_part(identity: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that must not change in a folder."""
    free = _MAY_GROW if "shard.index" in identity else ("trainer.max_epochs",)
    return {
        key: value
        for key, value in identity.items()
        if key not in free and key.partition(".")[0] not in free and not key.endswith(".version")
    }


def options_of(identity: Mapping[str, Any], methods: Collection[str]) -> dict[str, Any]:
    """The settings that belong to these methods."""
    prefixes = tuple(f"method.{name}." for name in methods) + (("checkpoint",) if "learned" in methods else ())
    return {key: value for key, value in identity.items() if key.startswith(prefixes) and not key.endswith(".version")}


def describe_changes(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    keys = [key for key in {**now, **earlier} if earlier.get(key) != now.get(key)]
    return "; ".join(f"{key} was {earlier.get(key)!r}, now {now.get(key)!r}" for key in keys[:3])


def edited_methods(manifest: Manifest) -> list[str]:
    """The methods whose source files are here, and are no longer those that ran."""
    return [
        label
        for label, method in manifest["methods"].items()
        if any(Path(file).is_file() and file_digest(Path(file)) != was for file, was in method["sources"].items())
    ]


def _migrated(manifest: Manifest) -> Manifest:
    """In version 1, a run could not grow, and a method's chunks were stored under its name."""
    identity, methods = manifest["identity"], {}
    for name in identity["methods"]:
        digests = {key: identity.pop(key) for key in [f"{name}.content"] if key in identity}
        methods[name] = {"options": options_of(identity, [name]), "digests": digests, "sources": {}, "key": name}
    return manifest | {"methods": methods, "power_dbm": identity["power_dbm"], "solutions": identity["save_solutions"]}
