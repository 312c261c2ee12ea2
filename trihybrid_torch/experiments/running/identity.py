"""All that decides a run's rates, as its ``run.json`` holds it."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from trihybrid_torch.estimation.learned import LearnedEstimator
from trihybrid_torch.experiments.inputs.estimators import pilot_symbols, site_drops
from trihybrid_torch.experiments.inputs.fingerprints import (
    fingerprints,
    module_file,
    own_inputs,
    source_files,
    weights_digest,
)
from trihybrid_torch.experiments.inputs.object_digests import object_digest
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.results.folder import version_of
from trihybrid_torch.experiments.results.manifest import INPUTS, Manifest, short_hash, source_digest
from trihybrid_torch.experiments.settings.defaults import flatten


def run_manifest(setup: Setup, methods: dict[str, Method], is_subset: bool) -> Manifest:
    settings, file_of = setup.settings, cache(module_file)
    identity = settings.identity() | {"version": version_of("trihybrid-torch"), "methods": list(methods)}
    identity |= fingerprints(settings, setup.drops, setup.library, setup.coupling)
    identity |= {"subset.content": list(setup.library.names)} if is_subset else {}
    if isinstance(setup.estimator, LearnedEstimator):
        identity["pilots.content"] = weights_digest(setup.estimator)
    elif setup.estimator:
        identity["pilots.site"] = f"{site_drops(settings, setup.drops)} drops"
    inputs, files = own_inputs(settings, setup.drops, setup.library)
    return {
        "inputs": inputs,
        "pilot_symbols": pilot_symbols(settings, setup.drops),
        "identity": identity,
        "drops": setup.drops.count,
        "hardware": {
            "antennas": setup.drops.antennas,
            "chains": setup.chains,
            "shifters": setup.network.shifters(setup.drops.antennas),
        },
        "state_names": list(setup.library.names),
        "power_dbm": settings.power_dbm,
        "left_out": [name for name in settings.method_configs() if name not in methods],
        "solutions": settings.save_solutions,
        "methods": {name: _described(name, method, file_of, inputs, files) for name, method in methods.items()},
    }


def _described(
    name: str, method: Method, file_of: Callable[[str], Path | None], inputs: str | None, input_files: dict[str, Path]
) -> dict[str, Any]:
    """All that decides a method's rates. If its code or its files change, so does its key, and it runs again."""
    settings, kind = method.setup.settings, type(method)
    options = flatten(settings.method.get(name, {}), f"method.{name}.") | method.settings_used()
    files = source_files([*method.modules(), type(method.setup.network).__module__], file_of)
    sources = {module: source_digest(file) for module, file in files.items()}
    digests = {f"{name}.code": short_hash([kind.__qualname__, settings.method_configs()[name], sources])}
    digests |= {f"{name}.content": found} if (found := method.fingerprint()) else {}
    in_memory = [settings.given[key] for key in (f"method.{name}", "network") if key in settings.given]
    in_memory += [one for one in (kind, type(method.setup.network)) if not file_of(one.__module__)]
    digests |= {f"{name}.object.code": short_hash(list(map(object_digest, in_memory)))} if in_memory else {}
    digests |= {INPUTS: inputs} if inputs else {}
    own = {str(files[module]): found for module, found in sources.items() if module.split(".")[0] != "trihybrid_torch"}
    own |= {str(file.resolve()): source_digest(file) for file in (*method.files(), *input_files.values())}
    return {"options": options, "digests": digests, "sources": own, "key": f"{name}@{short_hash(digests)}"}
