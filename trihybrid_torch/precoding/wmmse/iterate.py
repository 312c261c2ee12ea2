"""What WMMSE and Algorithm 1 carry from one iteration to the next."""

from collections.abc import Callable
from typing import NamedTuple

import torch

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.shapes import Coefficients, PerDrop, Precoder
from trihybrid_torch.precoding.common.rate import weighted_rate


class Iterate(NamedTuple):
    """A precoder and, for Algorithm 1, the patterns now and at the start. The rate has no gradient."""

    precoder: Precoder
    rate: PerDrop
    coefficients: Coefficients | None = None
    first_coefficients: Coefficients | None = None

    @classmethod
    def of(
        cls,
        link: Link,
        precoder: Precoder,
        coefficients: Coefficients | None = None,
        first_coefficients: Coefficients | None = None,
    ) -> "Iterate":
        with torch.no_grad():
            rate = weighted_rate(with_patterns(link, coefficients), precoder)
        return cls(precoder, rate, coefficients, first_coefficients)


Step = Callable[[Link, Iterate], Iterate]
"""One iteration on a flat link."""


def with_patterns(link: Link, coefficients: Coefficients | None) -> Link:
    """Fixed antennas have no coefficients, and their link has its patterns already."""
    return link if coefficients is None else link.with_mixture(coefficients)
