"""Holding an ``output_dir``, so that nothing in it is lost to another run."""

import json
import platform
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias

from filelock import FileLock, Timeout
from omegaconf import DictConfig, OmegaConf

from trihybrid_torch.experiments.running.manifest import (
    FORMAT_VERSION,
    MANIFEST,
    SWEEP,
    Manifest,
    describe_changes,
    fixed_part,
    read_manifest,
)
from trihybrid_torch.experiments.settings.defaults import with_new_keys
from trihybrid_torch.files.atomic import write_text
from trihybrid_torch.helpers.errors import InputError, require

Merge: TypeAlias = Callable[[Manifest, Manifest], Manifest]
"""From a folder's manifest and that of a new command, the next one."""

_PACKAGES = (
    "trihybrid-torch",
    "torch",
    "numpy",
    "scipy",
    "hydra-core",
    "lightning",
    "scikit-rf",
    "sionna-no-rt",
    "sionna",
)


@contextmanager
def claim_folder(
    folder: Path, asked: Manifest, config: Mapping[str, Any], outputs: Iterable[str], grow: Merge | None = None
) -> Iterator[Manifest]:
    """Hold a folder that is new or has this same run in it, and give the manifest that it has grown to.

    ``outputs`` are glob patterns of what the run writes: someone else's files of those names are not replaced.
    """

    with lock_folder(
        folder / MANIFEST, asked, ("config.yaml", "versions.json", *outputs), _check_same_run, grow
    ) as manifest:
        for leftover in folder.glob("**/.*.partial"):
            leftover.unlink()
        versions = {"python": platform.python_version()} | {name: version_of(name) for name in _PACKAGES}
        write_text(folder / "config.yaml", OmegaConf.to_yaml(_whole_config(config, manifest)))
        if not (folder / "versions.json").exists():
            write_text(folder / "versions.json", json.dumps(versions, indent=2))
        try:
            yield manifest
        except KeyboardInterrupt as stop:
            whole = folder.parent if (folder.parent / SWEEP).exists() else folder
            stop.add_note(f"To carry on, repeat the command with {shlex.quote(f'output_dir={whole}')}")
            raise


@contextmanager
def lock_folder(
    path: Path, asked: Manifest, outputs: Iterable[str], check: Callable[[Manifest, Manifest], None], grow: Merge | None
) -> Iterator[Manifest]:
    """Lock the folder of the manifest ``path``, and write the manifest. ``check`` may refuse an earlier one."""
    folder, asked = path.parent, json.loads(json.dumps({"format_version": FORMAT_VERSION, **asked}))

    def checked() -> Manifest | None:
        if path.exists():
            check(earlier := read_manifest(path), asked)
            return earlier
        taken = [str(file.relative_to(folder)) for pattern in outputs for file in folder.glob(pattern)]
        require(not taken, f"output_dir: {folder} already holds {', '.join(taken[:3])}. Choose another output_dir")
        return None

    require(not folder.is_file(), f"output_dir: {folder} is a file")
    checked()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"output_dir: another run is writing to {folder}") from None
    except OSError as error:
        raise InputError(f"output_dir: cannot write to {folder}: {error.strerror}") from None
    with lock:
        earlier = checked()
        manifest = grow(earlier, asked) if earlier and grow else asked
        write_text(path, json.dumps(manifest, indent=2))
        yield manifest


def mark_complete(path: Path) -> None:
    """Mark a run or a sweep as complete, so that the next command is a new attempt."""
    write_text(path, json.dumps(read_manifest(path) | {"attempt": None}, indent=2))


def version_of(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _whole_config(config: Mapping[str, Any], manifest: Manifest) -> DictConfig:
    """The latest command's settings, with the methods and powers that earlier ones gave the folder."""
    whole = OmegaConf.create(dict(config))
    if "methods" in manifest:
        if len(manifest["power_dbm"]) > len(whole.power_dbm):
            whole.power_dbm = sorted(manifest["power_dbm"])
        for label in manifest["methods"].keys() - manifest["identity"]["methods"]:
            whole.methods = list(manifest["methods"])
            for key, value in manifest["methods"][label]["options"].items():
                OmegaConf.update(whole, key, value, force_add=True)
    return whole


def _check_same_run(earlier: Manifest, asked: Manifest) -> None:
    was, now = (fixed_part(with_new_keys(manifest["identity"])) for manifest in (earlier, asked))
    require(
        "drops" not in earlier
        or (earlier["format_version"], was.get("version")) == (FORMAT_VERSION, now.get("version")),
        f"output_dir holds a run of release {was.get('version')}, whose rates must not mix with new ones. "
        "It is left as it is, and trihybrid-report reads it. Choose another output_dir",
    )
    changed = describe_changes(was, now)
    require(not changed, f"output_dir holds a run with other settings ({changed}). Choose another output_dir")
