"""Built-in libraries. None of them is the paper's measured element."""

from dataclasses import replace
from typing import Literal

import numpy as np

from trihybrid_torch.antennas.built_in.dipoles import PHI_DEG, RADIATION_OHM, REFERENCE_OHM, THETA_DEG, Wires
from trihybrid_torch.antennas.directions import grid_rad, unit_vector
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.antennas.multiport.loads import Wiring
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.helpers.errors import require

_NULL_DBI = -100.0

# (x, y) in wavelengths and self-impedance in ohms: reflectors, then directors, each at -y, centre and +y.
_PARTS_XY = np.array([(-0.285, -0.136), (-0.05, 0), (-0.285, 0.136), (0.27, -0.113), (0.273, 0), (0.27, 0.113)])
_PARTS_OHM = np.repeat([73.1 + 70j, 73.1 - 124j], 3)


def parasitic_states() -> tuple[Wires, Wiring]:
    """The stand-in's wires, and their switches."""
    sites = np.pad(np.vstack([(0, 0), _PARTS_XY]), [(0, 0), (0, 1)])
    wiring = Wiring.of(["feed", *[("open", "short")] * len(_PARTS_XY)], frequency_ghz=1)  # no load depends on it
    return Wires(sites, np.array([RADIATION_OHM, *_PARTS_OHM])), wiring


def parasitic_library(model: Literal["magnitude", "field"] = "magnitude") -> Library:
    """A physical stand-in for the paper's 64-state liquid-metal element, states ``000_000`` to ``111_111``.

    A driven half-wave dipole along z excites up to three reflectors and three directors. A part that is on
    is a shorted dipole, and one that is off is open, so that it carries no current.
    Every state is lossless and matched.

    Args:
        model: ``"field"`` keeps each state's phase, relative to the current in the driven dipole.

    Returns:
        A ``Library`` of 64 states.

    Example:
        >>> import trihybrid_torch as th
        >>> library = th.parasitic_library()
        >>> print(f"{library.peak_dbi()[library.index('010_010')]:.1f} dBi")
        7.1 dBi
    """
    require(model in ("magnitude", "field"), f"model must be magnitude or field, not {model!r}")
    wires, wiring = parasitic_states()
    antenna, settings = wires.multiport(), wiring.settings()
    reflection = wiring.reflections(antenna.reference_ohm)
    current = (1 - antenna(reflection).input_reflection) * (120 / REFERENCE_OHM) ** 0.5
    states = antenna.library(reflection)
    fields = 10 ** (states.gain_dbi / 20) / current.abs()[:, None, None]
    library = _lossless(fields.numpy(), [f"{bits[:3]}_{bits[3:]}" for bits in wiring.names(settings)])
    if model == "magnitude" or states.jones is None:
        return library
    return replace(library, jones=states.jones * current.sgn().conj()[:, None, None, None])


def beam_library() -> Library:
    r"""Ideal lossless beams, with the field :math:`\exp(-\alpha^2 / 0.8)` at an angle in radians from their aim.

    Returns:
        A ``Library`` of 64 states, aimed at 8 thetas from 90 to 180 degrees and 8 phis from -90 to 90.

    Example:
        >>> import trihybrid_torch as th
        >>> library = th.beam_library()
        >>> len(library), library.names[4], round(library.peak_dbi()[4].item(), 1)
        (64, 'theta90_phi+13', 10.3)

    References:
        Zheng et al., arXiv:2505.08938.
    """
    theta, phi = np.linspace(90, 180, 8), np.linspace(-90, 90, 8)
    names = [f"theta{t:.0f}_phi{p:+.0f}" for t in theta for p in phi]
    return _lossless(_lobes(_directions(theta, phi).reshape(-1, 3), np.full(len(names), 0.8)), names)


def isotropic_library() -> Library:
    """An antenna that radiates alike in all directions.

    Returns:
        A ``Library`` of one state, with 0 dBi.

    Example:
        >>> import trihybrid_torch as th
        >>> th.isotropic_library().peak_dbi().tolist()
        [0.0]
    """
    return Library.from_arrays(np.zeros((1, len(THETA_DEG), len(PHI_DEG))), THETA_DEG, PHI_DEG, ["isotropic"])


def sector_library() -> Library:
    r"""The sector element of 3GPP. Its gain in dBi, at angles in degrees, is

    .. math:: 8 - \min\Big(12 \big(\tfrac{\theta - 90}{65}\big)^2 + 12 \big(\tfrac{\phi}{65}\big)^2,\ 30\Big).

    Returns:
        A ``Library`` of one vertical state. It radiates 66% of what it is fed.

    Example:
        >>> import trihybrid_torch as th
        >>> th.sector_library().peak_dbi().tolist()
        [8.0]

    References:
        3GPP TR 38.901, table 7.3-1.
    """
    theta, phi = np.linspace(0, 180, 901), np.linspace(-180, 180, 1801)  # so fine that look-ups are within 1e-5
    down_db = np.minimum(12 * ((theta[:, None] - 90) / 65) ** 2 + 12 * (phi / 65) ** 2, 30)
    return replace(Library.from_arrays([8 - down_db], theta, phi, ["sector"]), slants_in_place=True)


def random_library(seed: int, states: int = 64) -> Library:
    """States of one to three random lobes on a floor, to train and test on.

    Each library draws its own lobe width and spread of aims, from near-identical broad patterns to narrow beams
    all over the sphere.
    """
    rng = np.random.default_rng(seed)
    width, spread, floor = np.exp(rng.uniform(np.log([0.15, 0.5, 0.003]), np.log([3, 3, 0.3])))
    fields = np.full((states, len(THETA_DEG), len(PHI_DEG)), floor)
    for lobe in range(rng.integers(1, 4)):
        aims = (1, 0, 0) + spread * rng.normal(size=(states, 3)) * (1, 1, rng.uniform(0.2, 1))
        lobes = _lobes(aims / np.linalg.norm(aims, axis=1, keepdims=True), width * rng.uniform(0.5, 1.5, states))
        fields += lobes * rng.uniform(0.2 if lobe else 1, 1, (states, 1, 1))
    return _lossless(fields, [str(state) for state in range(states)])


def _directions(theta_deg: Array = THETA_DEG, phi_deg: Array = PHI_DEG) -> Array:
    return unit_vector(*grid_rad(theta_deg, phi_deg)).numpy()


def _lobes(aims: Array, widths: Array) -> Array:
    angle = np.arccos(np.einsum("tpx,rx->rtp", _directions(), aims).clip(-1, 1))
    return np.exp(-(angle**2) / widths[:, None, None])


def _lossless(fields: Array, names: list[str]) -> Library:
    gain_dbi = 20 * np.log10(np.maximum(fields, 10 ** (_NULL_DBI / 20)))
    return Library.from_arrays(gain_dbi, THETA_DEG, PHI_DEG, names).normalised()
