"""Reading a multiport from a solver's Touchstone file and its ports' patterns."""

import io
import math
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from trihybrid_torch.antennas.exports.formats import Basis, Options, Unit
from trihybrid_torch.antennas.exports.pattern_files import SAME_FREQUENCY, TOUCHSTONE, listed, read_exports
from trihybrid_torch.antennas.multiport.network import Multiport
from trihybrid_torch.antennas.orientation import frame_of, turned
from trihybrid_torch.errors import InputError, require, warn
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.limits import about
from trihybrid_torch.files.text import read_lines

_SLACK_SHARE, _SLACK = 0.05, 0.005
"""What a solver's mesh and a coarse grid of angles may add to a radiated power."""


def load_multiport(
    path: str | Path,
    *,
    feed: int = 0,
    boresight: str | None = None,
    roll_deg: float = 0.0,
    frequency_ghz: float | None = None,
    incident_power_w: float | None = None,
    unit: Unit | None = None,
    basis: Basis | None = None,
) -> Multiport:
    """Read a folder with one Touchstone file, and one pattern per port in natural order. See docs/antenna-design.md.

    ``feed`` is the index of the driven port. The other arguments are those of ``load_library``.
    """
    folder, frame = Path(path).expanduser(), frame_of(boresight or "+x", roll_deg)
    with about(folder):
        require(folder.is_dir(), "no such folder")
        files = [file for file in sorted(folder.iterdir()) if TOUCHSTONE.fullmatch(file.name)]
        require(len(files) == 1, f"it must hold one Touchstone file (.sNp), and has {len(files)}")
    with about(files[0]):
        ghz, scattering, reference_ohm = _touchstone(files[0])
    patterns = read_exports(folder, Options(unit, False, incident_power_w, basis=basis), frequency_ghz, None, True)
    with about(folder):
        ports, wanted = scattering.shape[-1], patterns.frequency_ghz or frequency_ghz
        have = f"there are {len(patterns)} patterns: {', '.join(patterns.names[:30])}"
        require(len(patterns) == ports, f"{files[0].name} has {ports} ports, each of which needs a pattern, but {have}")
        require(patterns.jones is not None, "a port's pattern has no phase; export both complex field components")
        require(
            not patterns.assumptions,
            f"the patterns must be those of a known incident wave, but {listed(list(patterns.assumptions))}. "
            "Export the realised gain, or the fields with library.incident_power_w",
        )
        require(wanted or len(ghz) == 1, "the patterns state no frequency; set library.frequency_ghz")
        at = int(np.abs(ghz - (wanted or 0)).argmin())
        require(
            math.isclose(ghz[at], wanted or ghz[at], rel_tol=SAME_FREQUENCY),
            f"the files share no frequency: the patterns are at {wanted or 0:g} GHz, and the nearest in "
            f"{files[0].name} is {ghz[at]:g} GHz",
        )
        z0 = reference_ohm[at]
        require(
            (abs(z0.imag) < 1e-3 * z0.real).all(), "the reference impedances must be real; renormalise both exports"
        )
        _check_passive(Multiport(torch.from_numpy(scattering[at]), patterns, ghz[at]))
        patterns = replace(turned(patterns, frame), frequency_ghz=float(ghz[at]))
        return Multiport(torch.from_numpy(scattering[at]), patterns, float(ghz[at]), feed, torch.tensor(z0.real))


def _touchstone(file: Path) -> tuple[Array, Array, Array]:
    """Frequencies in GHz, S and the reference impedances. scikit-rf's ``Network`` would try to unpickle the file."""
    from skrf.io.touchstone import Touchstone  # slow to import

    content = "\n".join(read_lines(file).texts) + "\n"
    if re.search(r"(?im)^\s*\[matrix format\]\s*(upper|lower)", content):
        content = content.replace("21_12", "12_21")  # S is symmetric, and scikit-rf would mirror the empty half
    text = io.StringIO(content)
    text.name = file.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            network = Touchstone(text)
            hertz, scattering = network.get_sparameter_arrays()
            reference_ohm = np.broadcast_to(np.array(network.z0, complex), scattering.shape[:2])
    except Exception as error:  # its parser lets many kinds through
        raise InputError(f"is not a readable Touchstone file ({str(error)[:200]})") from None
    require(network.parameter in ("s", "z"), f"it holds {network.parameter.upper()} parameters; export S parameters")
    require(len(hertz) and np.isfinite([*hertz, *scattering.ravel()]).all(), "it has no data, or NaN or infinity")
    return hertz / 1e9, scattering, reference_ohm


def _check_passive(antenna: Multiport) -> None:
    """No port, and no combination of them, may radiate more than it accepts."""
    eye = torch.eye(len(antenna.patterns))
    accepted, radiated = eye - antenna.scattering.mH @ antenna.scattering, antenna.overlap
    excess = radiated - (1 + _SLACK_SHARE) * accepted - _SLACK * eye
    port, step = int(excess.diagonal().real.argmax()), float(antenna.patterns.theta_deg.diff().max())
    require(
        excess[port, port].real <= 0,
        f"the patterns break passivity: port {port + 1} ({antenna.patterns.names[port]}) radiates "
        f"{radiated[port, port].real:.1%} of the incident power, but accepts {accepted[port, port].real:.1%}. "
        "Check the order of the files, and library.incident_power_w"
        + f". Or the patterns are too coarse, at steps of {step:g} degrees"
        * (step > 15),
    )
    if (worst := float(torch.linalg.eigvalsh(excess)[-1])) > _SLACK_SHARE:
        warn(f"driven together, the ports radiate {worst:.0%} more than they accept; check the files' order and phases")
