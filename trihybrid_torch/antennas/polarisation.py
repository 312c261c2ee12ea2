"""Polarisations as unit vectors (theta, phi), for time as exp(+j omega t)."""

import math
import re
from typing import TypeAlias

import numpy as np

from trihybrid_torch.helpers.errors import require

Polarisation: TypeAlias = tuple[complex, complex]

_HALF = math.sqrt(0.5)
VERTICAL: Polarisation = (1, 0)
NAMED: dict[str, Polarisation] = {
    "vertical": VERTICAL,
    "horizontal": (0, 1),
    "slant+45": (_HALF, _HALF),
    "slant-45": (_HALF, -_HALF),
    "rhcp": (_HALF, -1j * _HALF),
    "lhcp": (_HALF, 1j * _HALF),
}


def polarisation_of(name: str | float) -> Polarisation:
    """One of ``NAMED``, or a slant in degrees from theta towards phi, such as 30 or ``"slant-30"``."""
    text = str(name).lower()
    if text in NAMED:
        return NAMED[text]
    slant = re.fullmatch(r"(?:slant)?([-+]?\d{1,3}(?:\.\d*)?)", text)
    require(slant, f"library.polarisation must be auto, {', '.join(NAMED)} or a slant in degrees, not {name!r}")
    angle = math.radians(float(text.removeprefix("slant")))
    return math.cos(angle), math.sin(angle)


def name_of(polarisation: Polarisation) -> str:
    for name, vector in NAMED.items():
        if abs(np.vdot(vector, polarisation)) > 1 - 1e-9:
            return name
    theta, phi = map(complex, polarisation)
    if theta.imag or phi.imag:
        return f"({theta:.3f}, {phi:.3f})"
    return f"slant{math.degrees(math.atan2(phi.real, theta.real)):+.4g}"
