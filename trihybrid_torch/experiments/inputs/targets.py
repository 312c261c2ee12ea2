"""Finding and calling what a ``_target_`` names."""

import inspect
import logging
from collections.abc import Callable, Mapping
from functools import partial, update_wrapper
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate

from trihybrid_torch.experiments.settings.choices import TARGET
from trihybrid_torch.experiments.settings.defaults import flatten
from trihybrid_torch.experiments.settings.group import Group
from trihybrid_torch.helpers.errors import InputError, require
from trihybrid_torch.helpers.signatures import parameters, taken, target_name
from trihybrid_torch.helpers.words import label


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


def arguments(config: Mapping[str, Any], callee: Callable[..., Any]) -> dict[str, Any]:
    """The config's other keys, for what it names. Those with a ``_target_`` of their own are built."""
    skipped = {TARGET} if "version" in parameters(callee) else {TARGET, "version"}
    try:
        return dict(instantiate({key: value for key, value in config.items() if key not in skipped}, _convert_="all"))
    except InstantiationException as error:
        raise InputError(str(error)) from None


def built(config: Mapping[str, Any], given: Any = None, **offered: Any) -> Any:
    """Call what the config names with its keys, and with those of the ``offered`` objects that it takes.

    A mistake in the arguments is bad input. One inside a user's code keeps its traceback.
    """
    callee = located(config, given)
    require(callable(callee), f"its _target_ is a {type(callee).__name__}, which cannot be called")
    bound = getattr(callee, "keywords", {})  # a partial's own stand
    keywords = taken(callee, {key: value for key, value in offered.items() if key not in bound})
    keywords |= arguments(config, callee)
    try:
        inspect.signature(callee).bind(**keywords)
    except TypeError as error:
        raise InputError(f"{target_name(callee)}: {error}") from None
    return callee(**keywords)


def instance_or_function(config: Mapping[str, Any], given: Any = None, **offered: Any) -> Any:
    """A class is built, a function gets the config's keys as keywords, and any other object is taken as it is."""
    target = located(config, given)
    if isinstance(getattr(target, "func", target), type):
        return built(config, target, **offered)
    options = arguments(config, target) if callable(target) else {}
    unknown = options.keys() - taken(target, options).keys() if options else ()
    require(not unknown, f"{target_name(target)} takes no argument {', '.join(unknown)}")
    return update_wrapper(partial(target, **options), target) if options else target


def refuse_beside(settings: Group, owner: str, facts: Mapping[str, Any]) -> None:
    """Refuse a setting that an object overrules. ``facts`` are the object's values, or ``...`` where it has none."""
    values = flatten(settings.model_dump())
    for key, fact in facts.items():
        if key in settings.stated and values.get(key) not in (None, fact):
            own = "" if fact is ... else f", which has {label(fact)}"
            raise InputError(f"{key}={label(values[key])} has no effect beside {owner}{own}. Leave out one of the two")


def is_ours(value: Any) -> bool:
    return target_name(value).startswith("trihybrid_torch.")
