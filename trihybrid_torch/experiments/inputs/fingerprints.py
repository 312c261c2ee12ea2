"""Digests of the files and the code behind a result, so that it is never taken for that of other ones."""

import ast
import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from torch import nn

from trihybrid_torch.antennas.library import Library
from trihybrid_torch.antennas.polarisation import VERTICAL
from trihybrid_torch.channel.array import PlanarArray
from trihybrid_torch.channel.coupling.base import Coupling
from trihybrid_torch.channel.coupling.ports import PortCoupling
from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.channel.state_channels import StateChannels
from trihybrid_torch.experiments.inputs.drops import Drops
from trihybrid_torch.experiments.inputs.object_digests import object_digest
from trihybrid_torch.experiments.inputs.own_scenes import OwnSampler
from trihybrid_torch.experiments.inputs.targets import located
from trihybrid_torch.experiments.results.manifest import short_hash, source_digest
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.experiments.settings.libraries import ExportedLibrary
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.modules import is_installed


def digest(*arrays: Array) -> str:
    sha = hashlib.sha256()
    for array in arrays:
        sha.update(str(array.shape).encode())
        for part in array:
            sha.update(part.tobytes())
    return sha.hexdigest()[:16]


def fingerprints(
    settings: CommonSettings, drops: Drops, library: Library, coupling: Coupling | None = None
) -> dict[str, str]:
    """Digests of the scene and the library, if they were read from files."""
    found = {}
    if isinstance(scene := drops.source, Scene) and settings.scene.kind != "own":
        unused = ["delay_s"] * (drops.system.subcarriers == 1) + ["arrival_rad"] * (drops.user_array.antennas == 1)
        found["scene.content"] = digest(*(t.numpy() for key, t in scene.tensors().items() if key not in unused))
        if drops.system.subcarriers > 1 and scene.is_off(settings.array.frequency_ghz):
            found["scene.carrier"] = f"{scene.frequency_ghz} GHz"
        if isinstance(scene, StateChannels):
            found["library.content"] = digest(np.array(scene.names))
    if isinstance(settings.library, ExportedLibrary):
        found["library.content"] = library_digest(library)
        if not isinstance(drops.array, PlanarArray):
            found["array.content"] = digest(drops.array.position_wavelengths.numpy().round(6) + 0)
        if library.band:
            found["band.content"] = digest(
                library.band.mixing.abs().numpy(force=True).round(6), library.band.patterns.gain_dbi.numpy(force=True)
            )
        if parts := [part for part in (coupling.parts if coupling else ()) if isinstance(part, PortCoupling)]:
            patterns = parts[0].radiators.patterns.gain_dbi
            found["ports.content"] = digest(*(part.scattering.numpy() for part in parts), patterns.numpy().round(2) + 0)
    return found


def own_inputs(settings: CommonSettings, drops: Drops, library: Library) -> tuple[str | None, dict[str, Path]]:
    """A digest of a scene or a library that the user's code makes, if there is one, and the files of that code."""
    targets = own_targets(settings)
    if not targets:
        return None, {}
    content: list[Any] = [library] * ("library" in targets)
    if "scene" in targets:
        content.append(drops.source.first if isinstance(drops.source, OwnSampler) else drops.source)
    modules = [getattr(getattr(target, "func", target), "__module__", None) for target in targets.values()]
    files = source_files([name for name in modules if name and not name.startswith("trihybrid_torch")], module_file)
    files = {name: file for name, file in files.items() if not name.startswith("trihybrid_torch")}
    code = [object_digest(target) for key, target in targets.items() if key in settings.given or not files]
    return short_hash(
        [object_digest(content), code, {name: source_digest(file) for name, file in files.items()}]
    ), files


def own_targets(settings: CommonSettings) -> dict[str, Any]:
    groups = {"scene": settings.scene, "library": settings.library}
    return {
        key: located(group.model_dump(), settings.given.get(key))
        for key, group in groups.items()
        if group.kind == "own"
    }


def weights_digest(module: nn.Module) -> str:
    return digest(*(weight.flatten()[None].numpy(force=True) for weight in module.state_dict().values()))


def library_digest(library: Library) -> str:
    along = [] if library.polarisation == VERTICAL else [np.array(library.polarisation, complex)]
    return digest(*(values.numpy(force=True) for values in library.tensors().values()), np.array(library.names), *along)


def source_files(modules: Iterable[str], file_of: Callable[[str], Path | None]) -> dict[str, Path]:
    """The files of these modules and of all that they import, other installed packages aside."""
    found: dict[str, Path] = {}
    waiting = list(modules)
    own, seen = {name.partition(".")[0] for name in waiting}, set()
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        top = name.partition(".")[0]
        home = None if top in own else file_of(top)
        installed = home and is_installed(home)
        if not installed and (file := file_of(name)):
            found[name] = file
            package = name if file.name == "__init__.py" else name.rpartition(".")[0]
            waiting += _imports(file.read_bytes(), package)
    return found


def module_file(name: str) -> Path | None:
    parent = sys.modules.get(name.rpartition(".")[0])
    if name not in sys.modules and parent and not hasattr(parent, "__path__"):  # a name within a module
        return None
    try:
        origin = getattr(sys.modules.get(name), "__file__", None) or getattr(
            importlib.util.find_spec(name), "origin", ""
        )
    except (ImportError, ValueError, AttributeError):
        return None
    return _resolved(origin) if origin and origin.endswith(".py") and os.path.isfile(origin) else None


@lru_cache(1024)
def _resolved(file: str) -> Path:
    return Path(file).resolve()


@lru_cache(512)
def _imports(source: bytes, package: str) -> tuple[str, ...]:
    def names(node: ast.AST) -> Iterator[str]:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))

    return tuple(name for node in ast.walk(ast.parse(source)) if isinstance(node, ast.stmt) for name in names(node))
