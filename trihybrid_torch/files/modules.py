"""Telling a user's code from installed code, and finding what it reads."""

import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_INSTALLED = tuple(f"{Path(sysconfig.get_path(name)).resolve()}{os.sep}" for name in ("stdlib", "purelib", "platlib"))


def is_installed(file: str | Path) -> bool:
    file = Path(file).resolve()
    return "site-packages" in file.parts or str(file).startswith(_INSTALLED)


def is_library(module: str | None) -> bool:
    """Whether it is part of this package, of Python or of an installed one."""
    top = (module or "").partition(".")[0]
    if top == "trihybrid_torch" or top in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(top), "__file__", None)
    return bool(top != "__main__" and file and is_installed(file))


def names_used(code: CodeType) -> Iterator[str]:
    """Of variables and attributes, also in inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_used(constant)


def variables_read(function: FunctionType) -> dict[str, Any]:
    """The global and enclosed ones that it may read."""
    found = {name: function.__globals__[name] for name in names_used(function.__code__) if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            found[name] = cell.cell_contents
    return {name: value for name, value in found.items() if not name.startswith("__")}


def mentions(kind: type, names: set[str]) -> bool:
    """Whether a subclass's code, or the user's code that it calls, uses one of these names.

    The class that first defines one of them is not searched, and neither are its bases.
    """
    owner = next(base for base in reversed(kind.__mro__) if names & vars(base).keys())
    waiting: list[Any] = [own for base in kind.__mro__ if base not in owner.__mro__ for own in vars(base).values()]
    seen = set()
    while waiting:
        if id(value := waiting.pop()) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, FunctionType):
            if names & set(used := list(names_used(value.__code__))):
                return True
            for read in variables_read(value).values():
                if isinstance(read, ModuleType):
                    waiting += [getattr(read, name, None) for name in used if not is_library(read.__name__)]
                elif isinstance(read, type | FunctionType) and not is_library(read.__module__):
                    waiting += vars(read).values() if isinstance(read, type) else [read]
        if isinstance(value, FunctionType | staticmethod | classmethod) and hasattr(value, "__wrapped__"):
            waiting.append(value.__wrapped__)
    return False
