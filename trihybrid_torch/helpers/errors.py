"""The one error that bad settings and bad files raise, and the one warning."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral


class InputError(ValueError):
    """A setting, array or file cannot be used. The message names the cause.

    Example:
        >>> import trihybrid_torch as th
        >>> try:
        ...     th.PlanarArray((0, 3))
        ... except th.InputError as error:
        ...     print(error)
        shape must be two positive counts, not [0, 3]
    """


class InputWarning(UserWarning):
    """An input was accepted, but is probably not what was meant.

    Example:
        >>> import trihybrid_torch as th
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always", category=th.InputWarning) as caught:
        ...     array = th.PlanarArray(frequency_ghz=28_000)
        >>> print(caught[0].message)
        frequency_ghz=28000 is 28 THz: is it in MHz or Hz? Give GHz
    """


def require(condition: object, message: str) -> None:
    """Raise ``InputError(message)`` unless ``condition`` holds."""
    if not condition:
        raise InputError(message)


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def warn_if_linear(name: str, levels_dbm: Iterable[float]) -> None:
    if tiny := [level for level in levels_dbm if 0 < level < 1e-3]:
        warn(f"{name}={tiny[0]:g} looks like watts or milliwatts, but is taken as dBm, which makes it 1 mW")


def require_count(name: str, value: object, least: int = 1) -> None:
    """Raise ``InputError`` unless ``value`` is an integer of at least ``least``."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    require(whole and int(str(value)) >= least, f"{name} must be an integer of at least {least}, not {value!r}")


@contextmanager
def setting(key: str) -> Iterator[None]:
    """Put a setting's name in front of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
