"""From the keywords of ``trihybrid_torch.evaluate`` to Hydra's overrides, and the objects that no text can name."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from hydra.core.override_parser.types import Quote, QuotedString
from torch import Tensor

from trihybrid_torch.channel.array import PlanarArray
from trihybrid_torch.errors import InputError, require
from trihybrid_torch.experiments.inputs.targets import name_of
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.methods.learned import Learned
from trihybrid_torch.experiments.settings.defaults import flatten
from trihybrid_torch.precoding.analog.networks import Network
from trihybrid_torch.projection.heads import Head

_GROUPS = ("scene", "library", "network", "experiment")


class Keywords:
    """What some keywords come to.

    Attributes:
        implied: overrides that an object brings with it, such as a sampler's array. Any others replace them.
        overrides: those that the keywords stand for.
        given: as ``CommonSettings.given``.
    """

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        self.implied: list[str] = []
        self.overrides: list[str] = []
        self.given: dict[str, Any] = {}
        values: dict[str, Any] = {}
        for key, value in keywords.items():
            values |= self._plain(key, value)
        open_groups = (
            "method.",
            "network.",
            "pilots.options.",
            *(f"{key}." for key in _GROUPS if f"{key}._target_" in values),
        )
        self.overrides += ["++" * key.startswith(open_groups) + _override(key, value) for key, value in values.items()]

    def _plain(self, key: str, value: Any) -> dict[str, Any]:
        """The dotted settings of one keyword."""
        if key == "methods":
            return self._methods(value)
        if key == "checkpoint" and isinstance(value, Head):
            self.given["method.learned"] = partial(Learned, checkpoint=value)
            return {}
        if key in ("array", "user_array") and isinstance(value, PlanarArray):
            return _array(key, value)
        require(
            key not in ("array", "user_array") or isinstance(value, Mapping),
            f"{key} takes a PlanarArray, or a dict with its shape",
        )
        require(
            not (key == "library" and isinstance(value, np.ndarray)), "library: wrap gains with Library.from_arrays"
        )
        if key not in _GROUPS or isinstance(value, Mapping):
            return flatten({key: value})
        if isinstance(value, str):
            self.overrides.append(f"{key}={value}")
            return {}
        require(key != "experiment" and value is not None, f"{key} takes a name, not {value!r}")
        require(not isinstance(value, os.PathLike), f"{key}: give a file as '{key}=file', '{key}.path=...'")
        return self._object(key, value)

    def _object(self, key: str, value: Any) -> dict[str, Any]:
        self.given[key], settings = value, {f"{key}._target_": name_of(value)}
        if isinstance(value, Network):
            self.given[key] = partial(_itself, value)
            return settings | {f"network.{name}": getattr(value, name, None) for name in ("rf_chains", "phase_bits")}
        self.implied += [f"{key}=own"] * (key != "network")
        for name in ("array", "user_array"):
            if isinstance(array := getattr(value, name, None), PlanarArray):
                self.implied += [_override(*pair) for pair in _array(name, array).items()]
        return settings

    def _methods(self, methods: Any) -> dict[str, Any]:
        if not isinstance(methods, Mapping):
            listed = methods if isinstance(methods, list | tuple) else [methods]
            methods = {one if isinstance(one, str) else name_of(one).rpartition(".")[2]: one for one in listed}
            require(len(methods) == len(listed), "methods has the same name twice; give a dict from labels to methods")
        settings: dict[str, Any] = {"methods": list(methods)}
        for label, one in methods.items():
            require(str(label).isidentifier() and label.isascii(), f"methods: {label!r}: use letters, digits and _")
            if isinstance(one, str):
                settings |= {f"method.{label}.base": one} if one != label else {}
                continue
            made = partial(Learned, checkpoint=one) if isinstance(one, Head) else one
            kind = getattr(made, "func", made)
            require(
                isinstance(kind, type) and issubclass(kind, Method),
                f"methods: {label} must be a name, a subclass of Method or a partial of one, or an instance of Head",
            )
            self.given[f"method.{label}"], settings[f"method.{label}._target_"] = made, name_of(made)
        return settings


def _array(key: str, array: PlanarArray) -> dict[str, Any]:
    names = ["shape", "spacing_wavelengths", "frequency_ghz"] if key == "array" else ["shape"]
    return {f"{key}.{name}": getattr(array, name) for name in names}


def _itself(network: Network, **options: Any) -> Network:
    return network


def _override(key: str, value: Any) -> str:
    def text(value: Any) -> str:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic | Tensor) else value
        if isinstance(value, list | tuple | range):
            return f"[{','.join(map(text, value))}]"
        if isinstance(value, str | os.PathLike):
            return QuotedString(os.fspath(value).replace("${", r"\${"), Quote.single).with_quotes()
        if isinstance(value, int | float) or value is None:
            return "null" if value is None else repr(value)
        raise InputError(f"{key} takes numbers, text or lists of them, not a {type(value).__name__}")

    return f"{key}={text(value)}"
