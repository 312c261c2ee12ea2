"""A run's ``chunks/``: each file holds some methods' results at one power, drop by drop."""

import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trihybrid_torch.files.arrays import Array, read_arrays, write_arrays
from trihybrid_torch.files.digests import short_hash
from trihybrid_torch.files.limits import naming
from trihybrid_torch.helpers.errors import InputError, require

_ADVICE = "Delete it and run the same command again"
_NAME = re.compile(r"power(\d+)_drops(\d+)-(\d+)(_\w+)?\.npz")


class Segment(NamedTuple):
    """The part of a chunk that has one method's results for the drops ``used``."""

    path: Path
    key: str
    held: range
    used: range
    names: frozenset[str]

    def whole(self, *names: str) -> dict[str, Array]:
        if not names:
            return {}
        with naming(self.path, _ADVICE):
            arrays = read_arrays(self.path, [f"{self.key}/{name}" for name in names])
            require(len(arrays) == len(names), f"it lacks results of {self.key}")
        return {name: arrays[f"{self.key}/{name}"] for name in names}

    def per_drop(self, *names: str) -> dict[str, Array]:
        part = slice(self.used.start - self.held.start, self.used.stop - self.held.start)
        return {name: values[part] for name, values in self.whole(*names).items()}

    def listed(self, name: str) -> list[str]:
        """The names of its ``diagnostics``, or of the arrays of its ``design``."""
        return self.whole(name)[name].tolist()

    def seconds(self, clock: str) -> float:
        """``clock`` is ``seconds``, or ``cpu_seconds``, which earlier releases lack."""
        whole = float(self.whole(clock)[clock]) if clock in self.names else math.nan
        return whole * len(self.used) / len(self.held)

    def diagnostic(self, name: str) -> Array:
        """For each drop. Version 1 kept only the sum, so there each gets the mean."""
        if "rate_sum" in self.names:
            return np.stack([self.whole(name)[name] / len(self.held)] * len(self.used))
        return self.per_drop(name)[name]

    def states(self) -> set[int]:
        """The states that its antennas take. -1 stands for several in one drop, or for none."""
        found = self.whole("states_used") if "states_used" in self.names else self.per_drop("only_state")
        return set(np.concatenate(list(found.values())).tolist())


class Chunks:
    """What a folder holds."""

    def __init__(self, folder: Path) -> None:
        self._segments: dict[tuple[str, int], list[Segment]] = defaultdict(list)
        for path in sorted(folder.glob("chunks/*.npz")):
            if found := _NAME.fullmatch(path.name):
                drops = range(int(found[2]), int(found[3]))
                for key, names in _contents(path).items():
                    self._segments[key, int(found[1])].append(Segment(path, key, drops, drops, frozenset(names)))

    def of_method(self, key: str, power: int) -> list[Segment]:
        """All of its segments, with those of the steps of a screening."""
        own = [(one, at) for one, at in self._segments if at == power and one.partition("+")[0] == key]
        return [segment for entry in own for segment in self._segments[entry]]

    def cover(self, key: str, power: int, drops: range, designs: bool = False) -> tuple[list[Segment], list[range]]:
        """The segments that have these drops, each once and in order, and the drops that none has."""
        segments, gaps, reached = [], [], drops.start
        usable = [segment for segment in self._segments[key, power] if not designs or "design" in segment.names]
        for segment in sorted(usable, key=lambda segment: segment.held.start):
            used = range(max(reached, segment.held.start), min(drops.stop, segment.held.stop))
            if used:
                gaps.append(range(reached, used.start))
                segments.append(segment._replace(used=used))
                reached = used.stop
        return segments, [gap for gap in [*gaps, range(reached, drops.stop)] if gap]


def write_chunk(folder: Path, power: int, drops: range, records: Mapping[str, Mapping[str, Any]]) -> None:
    arrays = {f"{key}/{name}": value for key, record in records.items() for name, value in record.items()}
    name = f"power{power}_drops{drops.start}-{drops.stop}_{short_hash(list(arrays))[:8]}.npz"
    write_arrays(folder / "chunks" / name, arrays, version=2)


def split(drops: range, size: int) -> list[range]:
    return [drops[start : start + size] for start in range(0, len(drops), size)]


def _contents(path: Path) -> dict[str, set[str]]:
    contents = defaultdict(set)
    with naming(path, _ADVICE):
        try:
            with zipfile.ZipFile(path) as archive:
                members = [member.removesuffix(".npy").partition("/") for member in archive.namelist()]
        except zipfile.BadZipFile:
            raise InputError("is not a readable .npz file") from None
    for key, _, name in members:
        contents[key].add(name)
    return contents
