"""Finding and calling what a ``_target_`` names."""

import inspect
import logging
from collections.abc import Callable, Mapping
from typing import Any

from hydra.utils import get_object, instantiate
from torch import nn

from trihybrid_torch.errors import InputError, require

TARGET = "_target_"


def located(config: Mapping[str, Any], given: Any = None) -> Any:
    """What the config's ``_target_`` names, unless the object itself is given."""
    if given is not None:
        return given
    logger = logging.getLogger("hydra.utils")
    logger.disabled, before = True, logger.disabled  # it would print the error as well
    try:
        return get_object(config[TARGET])
    except (ImportError, ValueError) as error:
        cause = error.__cause__ or error
        raise InputError(f"cannot load {config[TARGET]!r}: {cause}. Is its module on PYTHONPATH?") from None
    finally:
        logger.disabled = before


def arguments(config: Mapping[str, Any]) -> dict[str, Any]:
    """The config's other keys. Those with a ``_target_`` of their own are built."""
    return dict(instantiate({key: value for key, value in config.items() if key != TARGET}, _convert_="all"))


def parameters(callee: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(callee.forward if isinstance(callee, nn.Module) else callee).parameters


def accepted(callee: Callable[..., Any], needed: Mapping[str, Any], offered: Mapping[str, Any]) -> dict[str, Any]:
    """All the ``needed`` arguments, and those of the ``offered`` that it takes."""
    require(callable(callee), f"its _target_ is a {type(callee).__name__}, which cannot be called")
    named = parameters(callee)
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in named.values())
    for key in needed:
        require(takes_any or key in named, f"{name_of(callee)} takes no argument {key!r}")
    return {key: value for key, value in offered.items() if takes_any or key in named} | dict(needed)


def called(callee: Callable[..., Any], **keywords: Any) -> Any:
    """A mistake in the arguments is bad input. One inside the user's code keeps its traceback."""
    try:
        inspect.signature(callee).bind(**keywords)
    except TypeError as error:
        raise InputError(f"{name_of(callee)}: {error}") from None
    return callee(**keywords)


def name_of(target: Any) -> str:
    target = getattr(target, "func", target)
    named = target if hasattr(target, "__qualname__") else type(target)
    return f"{named.__module__}.{named.__qualname__}"
