"""Converting the keywords of ``trihybrid_torch.evaluate`` to Hydra's overrides and given objects."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import OmegaConf
from torch import Tensor

from trihybrid_torch.channel.array import AntennaArray, PlanarArray
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.methods.learned import Learned
from trihybrid_torch.experiments.settings.defaults import flatten
from trihybrid_torch.experiments.settings.overrides import GROUPS, OPTIONAL_GROUPS
from trihybrid_torch.helpers.errors import InputError, require
from trihybrid_torch.helpers.signatures import target_name
from trihybrid_torch.projection.heads import Head

_GROUPS = {*GROUPS, *OPTIONAL_GROUPS, "loss"} - {"trainer"}


class Keywords:
    """What some keywords come to.

    Attributes:
        implied: overrides that an object brings with it, such as a sampler's array. Others must agree with them.
        overrides: those that the keywords stand for.
        given: as ``Group.given``.
        facts: the settings that a given array stands for, each with its keyword and its value.
    """

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        self.implied: list[str] = []
        self.overrides: list[str] = []
        self.given: dict[str, Any] = {}
        self.facts: dict[str, tuple[str, Any]] = {}
        values: dict[str, Any] = {}
        for key, value in keywords.items():
            values |= self._plain(key, value)
        open_groups = ("method.", "network.", "projection.", "head.", "trainer.", "pilots.options.")
        for key, value in values.items():
            self.overrides.append(
                f"++{_override(key, value)}" if key.startswith(open_groups) else _override(key, value)
            )

    def _plain(self, key: str, value: Any) -> dict[str, Any]:
        """The dotted settings of one keyword."""
        if key == "methods":
            return self._methods(value)
        if key == "checkpoint" and isinstance(value, Head):
            self.given["method.learned"] = partial(Learned, checkpoint=value)
            return {}
        if key in ("array", "user_array") and type(value) is PlanarArray:
            is_allowed = key == "array" or value.mounting.is_upright
            require(is_allowed, "user_array: the users' antennas are isotropic and upright, so give no slants or tilt")
            self.facts |= {name: (key, value) for name, value in _array(key, value).items()}
            return _array(key, value)
        require(key != "user_array" or isinstance(value, Mapping), "user_array takes a PlanarArray, or a dict")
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
        key = "array.coupling" if key == "coupling" else key
        self.given[key] = value
        if key in ("scene", "library"):
            self.implied.append(f"{key}=own")
        for name in ("array", "user_array") if key == "scene" else ():
            if type(array := getattr(value, name, None)) is PlanarArray:
                self.implied += [_override(*pair) for pair in _array(name, array).items()]
            elif name == "array" and isinstance(array, AntennaArray) and self.given.setdefault(name, array) is array:
                self.implied.append(_override("array._target_", target_name(array)))
        return {f"{key}._target_": target_name(value)}

    def check(self, words: Sequence[str]) -> None:
        """Refuse a string that says otherwise than a given array. The keyword would win, unnoticed."""
        for key, _, text in (word.lstrip("+").partition("=") for word in words):
            if key in self.facts and OmegaConf.to_container(OmegaConf.from_dotlist([f"value={text}"])) != {
                "value": np.array(self.facts[key][1]).tolist()
            }:
                raise InputError(
                    f"{key}={text} has no effect beside {self.facts[key][0]}=PlanarArray(...). Leave out one of the two"
                )

    def _methods(self, methods: Any) -> dict[str, Any]:
        if not isinstance(methods, Mapping):
            listed = methods if isinstance(methods, list | tuple) else [methods]
            methods = {one if isinstance(one, str) else target_name(one).rpartition(".")[2]: one for one in listed}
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
            self.given[f"method.{label}"], settings[f"method.{label}._target_"] = made, target_name(made)
        return settings


def _array(key: str, array: PlanarArray) -> dict[str, Any]:
    names = ["shape", "spacing_wavelengths", *(["frequency_ghz", "slants_deg", "tilt_deg"] if key == "array" else [])]
    return {f"{key}.{name}": getattr(array, name) for name in names}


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
