"""Limits on what a user's file may make us allocate."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from trihybrid_torch.helpers.errors import InputError, InputWarning, require

MAX_BINARY_BYTES = 2 * 2**30
MAX_TEXT_BYTES = 256 * 2**20
MAX_VALUES = 2**27


def check_file(path: Path, max_bytes: int = MAX_BINARY_BYTES) -> None:
    """Refuse a missing, empty or oversized file."""
    require(path.exists(), "no such file")
    require(path.is_file(), "is not a file")
    size = path.stat().st_size
    require(size > 0, "the file is empty")
    require(size <= max_bytes, f"the file has {size >> 20} MiB; the limit is {max_bytes >> 20} MiB")


def check_shape(name: str, shape: Sequence[int], item_bytes: int = 8) -> None:
    """Refuse an array by its declared shape, before it is allocated."""
    values = math.prod(int(size) for size in shape)
    require(
        values <= MAX_VALUES and values * item_bytes <= MAX_BINARY_BYTES,
        f"{name} of shape {list(shape)} is too large; "
        f"the limit is {MAX_VALUES:,} values and {MAX_BINARY_BYTES >> 30} GiB",
    )


@contextmanager
def naming(path: Path, advice: str = "") -> Iterator[None]:
    """Put the file's name in front of any input error or failure to read it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}" + (f". {advice}" if advice else "")) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Name the file in errors and warnings. Overflow needs no warning: what it makes is refused as not finite."""
    with warnings.catch_warnings(record=True) as caught, naming(path), np.errstate(all="ignore"):
        warnings.simplefilter("always", InputWarning)
        yield
    for warning in caught:
        warnings.warn(f"{path}: {warning.message}", warning.category, stacklevel=4)
