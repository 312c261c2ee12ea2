"""Readers of far-field exports.

A format is one module here with ``SUFFIXES`` and ``read(lines, options)``, which returns one ``Samples`` per
state and frequency. Nothing else needs to know about it.
"""

import importlib
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Literal, TypeAlias

from trihybrid_torch.antennas.exports.samples import Samples
from trihybrid_torch.errors import InputError
from trihybrid_torch.files.text import Lines

Unit: TypeAlias = Literal["db", "power", "field"]
Basis: TypeAlias = Literal["spherical", "ludwig3"]


class NoPattern(InputError):
    """A file with a known ending that is something else, such as a note or a log. A folder's reader skips it."""


@dataclass(frozen=True)
class Options:
    """What a file may leave open, as in ``load_library``, and where it is."""

    unit: Unit | None
    use_parts: bool
    incident_power_w: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    basis: Basis | None = None
    file: Path | None = None

    def unused_power(self, stated: str) -> tuple[str, ...]:
        """The remark for a file that has no need of ``incident_power_w``, if that is set."""
        return (f"library.incident_power_w is not used, since the file gives {stated}",) * bool(self.incident_power_w)


@cache
def readers() -> dict[str, Callable[[Lines, Options], list[Samples]]]:
    modules = (importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__))
    return {suffix: module.read for module in modules for suffix in getattr(module, "SUFFIXES", ())}
