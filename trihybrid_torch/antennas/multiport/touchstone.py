"""Touchstone files, through scikit-rf's parser. Its ``Network`` is not used, since that would try to unpickle them."""

import io
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.text import read_lines, to_number
from trihybrid_torch.helpers.errors import InputError, require, warn

_OPTIONS = {"ghz": ("hz", "khz", "mhz", "ghz"), "s": ("s", "y", "z", "g", "h"), "ma": ("ma", "db", "ri")}
"""Each default of the option line, with the words that can stand in its place."""
_REPEATABLE = 0.01
"""How far S may differ where two segments of a measured sweep meet."""
_PORT_NAME = re.compile(
    r"(?im)^\s*!\s*(?:port\s*\[?\s*(\d+)\s*\]?\s*[=:]|touchstone port (\d+) = cst \w+ port)\s*(\S.*)"
)


class Touchstone(NamedTuple):
    """A network at each of its frequencies.

    Attributes:
        reference_ohm: [frequencies, ports], which may be complex.
        port_names: if the file gives every port one.
        is_impedance: the file holds Z, and its reference may be no more than its unit.
        was_renormalised: a comment says so, as HFSS's does.
    """

    frequency_ghz: Array
    scattering: Array
    reference_ohm: Array
    port_names: list[str]
    is_impedance: bool
    was_renormalised: bool = False

    def renormalised(self, reference_ohm: Array) -> "Touchstone":
        new = np.broadcast_to(reference_ohm, self.reference_ohm.shape)
        return self._replace(scattering=renormalised(self.scattering, self.reference_ohm.real, new), reference_ohm=new)


def renormalised(scattering: Array, old_ohm: Array, new_ohm: Array) -> Array:
    """S at other real references. It needs no Z, which a network may not have."""
    step = ((new_ohm - old_ohm) / (new_ohm + old_ohm))[..., None]
    scale, eye = ((new_ohm + old_ohm) / np.sqrt(new_ohm * old_ohm))[..., None], np.eye(scattering.shape[-1])
    return scale * (scattering - step * eye) @ np.linalg.inv(scale * (eye - step * scattering))


def read_touchstone(file: Path) -> Touchstone:
    from skrf.io import touchstone  # slow to import

    content = "\n".join(read_lines(file).texts) + "\n"
    require(not re.search(r"(?im)^\s*\[mixed-mode order\]", content), "it is mixed-mode; export single-ended ports")
    text = io.StringIO(_plain(content))
    text.name = file.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            network = touchstone.Touchstone(text)
            hertz, scattering = network.get_sparameter_arrays()
            reference_ohm = np.broadcast_to(np.array(network.z0, complex), scattering.shape[:2])
    except Exception as error:  # its parser lets many kinds through
        raise InputError(f"is not a readable Touchstone file ({str(error)[:200]})") from None
    require(network.parameter in ("s", "z"), f"it holds {network.parameter.upper()} parameters; export S parameters")
    require(len(hertz) and np.isfinite([*hertz, *scattering.ravel()]).all(), "it has no data, or NaN or infinity")
    require((reference_ohm.real > 0).all(), "a reference impedance is not positive")
    declared = network.frequency_nb or len(hertz)
    require(declared == len(hertz), f"it declares {declared} frequencies, but has {len(hertz)}")
    # In a two-port's file, the rows from a lower frequency on are noise figures, which have five numbers.
    require(network.noise is None or network.noise.shape[1] == 5, "its frequencies must ascend")
    _, order, which = np.unique(hertz, return_index=True, return_inverse=True)
    off = abs(scattering - scattering[order][which]).max((1, 2))
    require(off.max() < _REPEATABLE, f"it has {hertz[off.argmax()] / 1e9:g} GHz twice, with different values")
    if not re.search(r"(?m)^[ \t]*#", content):
        warn("it has no option line, and is read as '# GHz S MA R 50'")
    named = {
        int(own or cst): name.split()[0] if cst else name.strip() for own, cst, name in _PORT_NAME.findall(content)
    }
    ports = range(1, scattering.shape[-1] + 1)
    names = [named[port] for port in ports] if named.keys() == set(ports) else []
    facts = network.parameter == "z", bool(re.search(r"(?i)(?<!not )\brenormali[sz](ed|ing)", content))
    return Touchstone(hertz[order] / 1e9, scattering[order], reference_ohm[order], names, *facts)


def _plain(content: str) -> str:
    """What the standard allows, in the one spelling that the parser takes."""
    content = re.sub(r"(?ims)^\s*\[begin information\].*?\[end information\]", "", content)
    if re.search(r"(?im)^\s*\[matrix format\]\s*(upper|lower)", content):
        content = content.replace("21_12", "12_21")  # S is symmetric, and scikit-rf would mirror the empty half
    content = re.sub(r"(?m)^[ \t]*#([^!\n]*)", lambda found: _option_line(found[1]), content, count=1)
    return re.sub(r"(?im)^[ \t]*![ \t]*(port impedance|gamma|port\b)(.*)", _data_comment, content)


def _option_line(text: str) -> str:
    """The options may come in any order, and any may be left out."""
    words = text.lower().split()
    chosen = [next((word for word in words if word in known), default) for default, known in _OPTIONS.items()]
    ohms = [word for word in words if word not in (*chosen, "r")]
    require(all(word[0].isdigit() for word in ohms), f"its option line '#{text.rstrip()}' has an unknown word")
    return " ".join(["#", *chosen, "r", *(ohms or ["50"])])


def _data_comment(found: re.Match[str]) -> str:
    """HFSS puts its ports' impedances into comments. A comment in words that begins alike is only a comment."""
    values = [to_number(word) for word in found[2].replace("!", " ").split()]
    is_data = found[1].lower() == "port impedance" and len(values) > 1 and np.isfinite(values).all()
    return f"! Port Impedance {found[2]}" if is_data else "!"
