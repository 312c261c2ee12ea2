"""Reading a plain channel array by the names of its axes."""

from collections.abc import Sequence

from torch import Tensor

from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.errors import require

_BATCH = ("drops", "batch")
_ROWS = ("subcarriers", "users", "receivers")
_PATTERNS = ("states", "harmonics")
_NAMES = (*_BATCH, *_ROWS, "antennas", *_PATTERNS)


def axis_names(axes: str | Sequence[str]) -> list[str]:
    names = axes.replace(",", " ").split() if isinstance(axes, str) else list(axes)
    for name in names:
        require(name in _NAMES, f"axes: there is no axis {name!r}; choose from {', '.join(_NAMES)}")
        require(name == "batch" or names.count(name) == 1, f"axes: {name} comes twice")
    require({"users", "antennas"} <= set(names), "axes must name the users and the antennas")
    require(not set(_PATTERNS) <= set(names), "axes: the patterns are either states or harmonics")
    return names


def stacked_rows(channel: Tensor, axes: str | Sequence[str], system: System | None) -> tuple[Tensor, System]:
    """The array as [*batch, rows, antennas, patterns], and its system. An axis that is left out has length 1."""
    names = axis_names(axes)
    read_as = ", ".join(f"{size} {name}" for name, size in zip(names, channel.shape, strict=False))
    require(
        len(names) == channel.ndim,
        f"the channel has shape {list(channel.shape)}, which does not fit the {len(names)} axes {' '.join(names)}: "
        f"it reads as {read_as or 'a number'}, and "
        + (f"no {' or '.join(names[channel.ndim :])}" if channel.ndim < len(names) else "more"),
    )
    require(channel.numel(), f"the channel is empty: it has {read_as}")

    sizes = dict(zip(names, channel.shape, strict=True))
    subcarriers, users, receivers = (sizes.get(name, 1) for name in _ROWS)
    system = system or System(receivers=receivers, subcarriers=subcarriers)
    require(
        (system.subcarriers, system.receivers) == (subcarriers, receivers),
        f"the channel has {read_as}, but the system has {system.subcarriers} subcarriers and "
        f"{system.receivers} receivers",
    )
    batch = [axis for axis, name in enumerate(names) if name in _BATCH]
    ordered = channel.permute(*batch, *(names.index(name) for name in _NAMES[len(_BATCH) :] if name in names))
    return ordered.reshape(*ordered.shape[: len(batch)], subcarriers * users * receivers, sizes["antennas"], -1), system


def named_axes(per_pattern: Tensor, axes: str | Sequence[str], system: System) -> Tensor:
    """The inverse of ``stacked_rows``. Only an axis of length 1 may be left out."""
    names, whole = axis_names(axes), per_pattern.unflatten(-3, (system.subcarriers, -1, system.receivers))
    batch = [name for name in names if name in _BATCH]
    require(len(batch) == whole.ndim - 5, f"axes must name each of the link's {whole.ndim - 5} batch axes")
    held = [*batch, *_ROWS, "antennas", "harmonics" if "harmonics" in names else "states"]
    for name, size in zip(held, whole.shape, strict=True):
        require(name in names or size == 1, f"the channel has {size} {name}, but the axes {' '.join(names)} lack them")
    whole = whole[tuple(slice(None) if name in names else 0 for name in held)]
    place, held = iter(range(len(batch))), [name for name in held if name in names]
    return whole.permute([next(place) if name in _BATCH else held.index(name) for name in names])
