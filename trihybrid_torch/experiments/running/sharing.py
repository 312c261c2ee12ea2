"""Taking a method's chunks from another job of a sweep, if nothing in which the two jobs differ can affect it."""

from pathlib import Path
from typing import Any

from trihybrid_torch.channel.objectives.energy import EnergyEfficiency
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.running.chunks import Chunks, write_chunk
from trihybrid_torch.experiments.running.manifest import MANIFEST, Manifest, fixed_part, read_manifest
from trihybrid_torch.experiments.running.stored import complete_entries
from trihybrid_torch.experiments.settings.defaults import with_new_keys


def take_from_other_jobs(folder: Path, manifest: Manifest, methods: dict[str, Method]) -> None:
    """Of what they have finished. Jobs that run side by side may each compute it."""
    wanted = {(label, power) for label in methods for power in manifest["identity"]["power_dbm"]}
    lacking = wanted - complete_entries(folder, manifest).keys()
    for path in sorted(folder.parent.glob(f"*/{MANIFEST}")):
        other = read_manifest(path)
        same = {label for label, _ in lacking if _is_same_work(manifest, other, label, methods[label])}
        if not same or path.parent == folder:
            continue
        chunks = Chunks(path.parent)
        for label, power in [entry for entry in complete_entries(path.parent, other) if entry in lacking]:
            if label not in same:
                continue
            their_key, key = (one["methods"][label]["key"] for one in (other, manifest))
            for segment in chunks.of_method(their_key, other["power_dbm"].index(power)):
                record = {key + segment.key.removeprefix(their_key): segment.whole(*sorted(segment.names))}
                write_chunk(folder, manifest["power_dbm"].index(power), segment.held, record)
            lacking.remove((label, power))


def _is_same_work(manifest: Manifest, other: Manifest, label: str, method: Method) -> bool:
    is_efficiency = method.setup.objective.name == EnergyEfficiency.name
    ignored = (*([] if is_efficiency else ["energy."]), *method.settings_ignored())

    def work(run: Manifest) -> list[Any]:
        fixed = fixed_part(with_new_keys(run["identity"]))
        settings = {key: value for key, value in fixed.items() if not key.startswith(ignored)}
        return [settings, run["drops"], run["solutions"], run["methods"][label]["digests"]]

    is_known = label in other.get("methods", ()) and manifest["methods"][label]["is_certain"]
    return is_known and work(manifest) == work(other)
