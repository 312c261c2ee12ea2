"""Shared code of the readers of complex far fields."""

from dataclasses import replace
from typing import Any

import numpy as np

from trihybrid_torch.antennas.exports.formats import Options
from trihybrid_torch.antennas.exports.formats.samples import Samples
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.block import Block
from trihybrid_torch.files.text import Line, separator_of
from trihybrid_torch.helpers.errors import require


def counted_block(rows: list[Line], width: int, counts: list[float], declared_at: int) -> Block:
    """The rows of one frequency, which must be as many as the header's sample counts say."""
    whole = all(1 <= count <= 1e7 and count == round(count) for count in counts)
    require(whole, f"line {declared_at}: a count of samples is not a positive whole number")
    expected = round(counts[0] * counts[1])
    require(
        len(rows) == expected, f"line {declared_at} calls for {expected} rows per frequency, but there are {len(rows)}"
    )
    return Block.parse(rows, separator_of(rows[0][1]), width)


def field_samples(theta_deg: Array, phi_deg: Array, block: Block, first: int, frequency_ghz: float | None) -> Samples:
    """A pattern from four columns in volts: the real and imaginary parts of E_theta, then of E_phi."""
    parts = np.stack([block.column(first + offset, "a field") for offset in range(4)], -1)
    power = np.square(parts).sum(-1)
    return Samples(theta_deg, phi_deg, power, True, frequency_ghz, block.lines.numbers, vector=parts.view(complex))


def at_power(samples: Samples, stated_w: float, options: Options) -> Samples:
    """The realised gain, from the incident power that the file states if it is positive, or else from the user's."""
    if stated_w <= 0:
        return samples.driven(options.incident_power_w)
    remarks = options.unused_power(f"{stated_w:g} W") if stated_w != options.incident_power_w else ()
    return replace(samples.driven(stated_w), remarks=samples.remarks + remarks)


def stated_frame(x: list[float], y: list[float], names: str) -> dict[str, Any]:
    """The ``axes`` of samples whose angles refer to these two, with a remark; nothing if they are the model's own."""
    lengths = np.linalg.norm([x, y], axis=1, keepdims=True)
    require(lengths.all() and abs(np.dot(x, y)) < 1e-3 * lengths.prod(), f"{names} are not at right angles")
    axes = np.array([x, y, np.cross(x, y)]) / [*lengths, [lengths.prod()]]
    if np.allclose(axes, np.eye(3), atol=1e-6):
        return {}
    remark = f"its {names} are applied, so library.boresight refers to the axes of the model, not of the pattern"
    return {"axes": axes, "remarks": (remark,)}
