"""Digests of Python objects, for code and data that no file holds, such as a notebook's."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from torch import Tensor

from trihybrid_torch.files.modules import is_library, variables_read

_PLAIN = (str, bytes, int, float, complex, range, np.generic, type(None), type(...))
_NOT_BEHAVIOUR = ("__dict__", "__weakref__", "__firstlineno__", "__doc__", "_abc_impl", "__slotnames__")
_BEFORE_A_RUN: dict[str, str] = {}


def object_digest(value: Any) -> str:
    """It follows the user's classes and functions into their code, and into the variables that this reads."""
    found = _digest(value)
    return _BEFORE_A_RUN.get(found, found)


@contextmanager
def unchanged_by_run(values: list[Any]) -> Iterator[None]:
    """What running does to these objects, such as filling a cache or counting calls, is no edit."""
    before = [object_digest(value) for value in values]
    try:
        yield
    finally:
        _BEFORE_A_RUN.update({_digest(value): was for value, was in zip(values, before, strict=True)})


def _digest(value: Any) -> str:
    sha, seen, waiting = hashlib.sha256(), {}, [value]
    while waiting:
        value = waiting.pop()
        if isinstance(value, Tensor | np.ndarray):
            array = value.numpy(force=True) if isinstance(value, Tensor) else value
            sha.update(f"{array.shape}{array.dtype}".encode())
            if array.dtype.hasobject:
                waiting += array.ravel().tolist()
            else:
                sha.update(array.tobytes())
        elif isinstance(value, _PLAIN):
            sha.update(f"{value!r},".encode())
        elif id(value) in seen:
            sha.update(b"again")
        else:
            if type(value) is not tuple:  # Python may or may not share equal ones
                seen[id(value)] = value
            parts = _parts(value)
            sha.update(f"{type(value).__name__}{len(parts)}".encode())
            waiting += parts
    return sha.hexdigest()[:16]


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | set | frozenset):
        return sorted(value, key=repr) if isinstance(value, set | frozenset) else list(value)
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType | classmethod | staticmethod):
        return [value.__func__, getattr(value, "__self__", None)]
    if isinstance(value, property | cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, type | FunctionType):
        if is_library(value.__module__):
            return [value.__module__, value.__qualname__]
        if isinstance(value, type):
            return [value.__bases__, {key: own for key, own in vars(value).items() if key not in _NOT_BEHAVIOUR}]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, variables_read(value), vars(value)]
    module = type(value).__module__
    open_to_us = not is_library(module) or module.startswith(("trihybrid_torch", "torch.nn", "types", "argparse"))
    inner = getattr(value, "__dict__", {})
    return [type(value), inner if open_to_us else inner.get("__wrapped__")]
