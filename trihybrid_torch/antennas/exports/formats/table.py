"""Tables with a header: HFSS CSV (long or wide), CST's ASCII export, and plain theta, phi and gain columns."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trihybrid_torch.antennas.exports.formats import NoPattern, Options
from trihybrid_torch.antennas.exports.formats.columns import ELEVATION, PROBE, STATE, Column, with_v_and_h
from trihybrid_torch.antennas.exports.formats.gridding import A_CUT
from trihybrid_torch.antennas.exports.formats.samples import Samples
from trihybrid_torch.antennas.exports.formats.variations import samples_of, value_of
from trihybrid_torch.files.block import Block
from trihybrid_torch.files.text import Lines, bare, cells, is_numeric, separator_of
from trihybrid_torch.helpers.errors import InputError, require

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat")

_MAX_TITLE_LINES = 200
_TITLE_FREQUENCY = re.compile(r"(?i)\bfreq(?:uency)?\s*[=:]\s*'?(\d+(?:\.\d+)? ?[kmgt]?hz)\b")
_BEARS_ON_GAIN = re.compile("power|watt|efficien|mismatch|loss|vswr|s11|origin|distance|range")
_SEPARATORS = (";", ",", "|", "\t", None)
_MEANINGS = {"theta": "theta", "elevation": ELEVATION, "phi": "phi", "gain": "gain"}
_MEANINGS |= {"polarisation": PROBE, "state": STATE}
_BY_ELEVATION = {
    "el": ELEVATION,
    "elev": ELEVATION,
    "elevation": ELEVATION,
    "az": "phi",
    "azim": "phi",
    "azimuth": "phi",
}
_UPWARDS = "the elevation is measured up from the horizon, and the azimuth from +x towards +y"
_NAME_THEM = "Say which is which with library.columns.theta (from +z) or .elevation (above the horizon)"
# A name in a header that only spaces separate may itself hold spaces, as in Abs(Phi  )[dBi   ] or Theta [deg.].
_SPACED_NAME = re.compile(r'"[^"]*"|[^\s(\["]+(?: ?\([^)]{0,40}\))?(?: *\[[^\]]{0,40}\])?')


def read(lines: Lines, options: Options) -> list[Samples]:
    at, separator, columns = _header(lines, options)
    header, below = lines[at][1], lines[at + 1 :]
    first = next((index for index, (_, text) in enumerate(below) if _is_row(text, header)), len(below))
    rows = below[first:]
    require(rows, "there are no rows below the header")
    # Tabs may only align the columns, and CST's spaced header may stand above rows with any separator.
    if separator is None or (separator == "\t" and len(rows[0][1].split()) == len(columns)):
        separator = separator_of(rows[0][1])
    block = Block.if_clean(rows, separator, len(columns))
    block = block or Block.parse([line for line in rows if _is_row(line[1], header)], separator, len(columns))
    assumed = _assumed(columns, block, options)
    title = _TITLE_FREQUENCY.search("\n".join(lines.texts[:at]))
    unused = tuple(
        f"its column {column.title!r} is not used"
        for column in columns
        if not (column.role or column.axis)
        and _BEARS_ON_GAIN.search(column.name)
        and not np.ptp(block.values[:, column.index])
    )
    return [
        replace(
            one,
            frequency_ghz=one.frequency_ghz or (value_of("frequency", title[1]) if title else None),
            remarks=one.remarks + unused,
            assumptions=one.assumptions + assumed,
        )
        for one in samples_of(columns, block, options)
    ]


def _assumed(columns: list[Column], block: Block, options: Options) -> tuple[str, ...]:
    """Of an elevation that the user has not named. One from 0 to 90 or to 180 degrees may be theta."""
    for column in columns:
        if column.name == ELEVATION and "elevation" not in options.columns:
            values = block.column(column.index, column.title)
            require(-90.01 < values.min() < 0, f"{column.title} may be measured from +z. {_NAME_THEM}")
            return (_UPWARDS,)
    return ()


def _header(lines: Lines, options: Options) -> tuple[int, str | None, list[Column]]:
    """The line that names an angle, and the separator that makes most sense of it."""
    named = options.columns
    require(named.keys() <= _MEANINGS.keys(), f"library.columns takes {', '.join(_MEANINGS)}, not {', '.join(named)}")
    wanted = "|".join([r"theta|phi|[θφϕ]|azim|(?<![a-z])az", *map(re.escape, named.values())])
    best: tuple[int, int, str | None, list[Column]] = (0, 0, None, [])
    for at, (_, text) in enumerate(lines[:_MAX_TITLE_LINES]):
        if best[0] and is_numeric(text):
            break
        for separator in _SEPARATORS if re.search(wanted, text, re.IGNORECASE) else ():
            columns = [_renamed(column, named) for column in _columns(text, separator)]
            columns = _by_elevation(with_v_and_h(columns, bool(options.unit and not options.incident_power_w)))
            angles = sum(column.axis in ("theta", "phi") or column.name == ELEVATION for column in columns)
            score = angles and len(columns) > 1 and angles + any(column.role for column in columns)
            if score > best[0] or (score == best[0] > 0 and at > best[1]):
                best = (score, at, separator, columns)
    if not best[0]:
        raise _no_header(lines)
    for key, name in named.items():
        titles = ", ".join(repr(column.title) for column in best[3][:12])
        require(
            any(_is_called(column, name) for column in best[3]), f"library.columns.{key}: {name!r} is none of {titles}"
        )
    return best[1:]


def _by_elevation(columns: list[Column]) -> list[Column]:
    """Beside V and H, elevation and azimuth are about the vertical. Other tables may measure them about a boresight."""
    if not any(column.part == "vertical" for column in columns):
        return columns
    taken = {ELEVATION if column.axis == "theta" else column.axis or column.name for column in columns}
    meanings = {name: meaning for name, meaning in _BY_ELEVATION.items() if meaning not in taken}
    return [replace(column, name=meanings.get(column.name, column.name)) for column in columns]


def _columns(text: str, separator: str | None) -> list[Column]:
    titles = cells(text, separator) if separator else _SPACED_NAME.findall(text.lstrip("#%!/ "))
    while titles and not titles[-1]:
        titles.pop()
    return [Column.parse(index, title) for index, title in enumerate(titles)]


def _is_called(column: Column, name: str) -> bool:
    return name.lower() in (column.title.lower().strip('"'), column.label.lower().strip('"'))


def _renamed(column: Column, named: Mapping[str, str]) -> Column:
    """Give a column the meaning that the user named it for. Another that had this meaning loses it."""
    for key, name in named.items():
        if _is_called(column, name):
            keeps = key == "gain" and column.role == "level" and column.part == "total"
            return column if keeps else replace(column, name=_MEANINGS[key])
    displaced = column.axis in named or (column.axis == "theta" and "elevation" in named)
    return replace(column, name="") if displaced or ("gain" in named and column.role == "level") else column


def _no_header(lines: Lines) -> InputError:
    """Why no line names theta or phi."""
    first = next((at for at, (_, text) in enumerate(lines) if is_numeric(text)), 0)
    if sum(is_numeric(text) for _, text in lines) < max(2, len(lines) // 2):
        return NoPattern("there is no table in it")
    above = [text for _, text in lines[:first] if text.strip('-=_ \t,;|"')]
    columns = max((_columns(text, mark) for text in above[-1:] for mark in _SEPARATORS), key=len, default=[])
    if len(columns) < 2:
        return InputError("no header names the columns; add one such as theta_deg,phi_deg,gain_dbi")
    found = f"its columns are {', '.join(repr(column.title) for column in columns[:12])}"
    if len(columns) == 2 or sum(not (column.axis or column.role) for column in columns) == 1:
        return InputError(f"{found}. With one angle it is a cut, not a sphere. {A_CUT}")
    if re.search(r"(?i)elev|azim|\b(el|az)\b", " ".join(above)):
        found += ", and tools measure elevation and azimuth in different ways"
    return InputError(f"{found}. {_NAME_THEM}, .phi (from +x towards +y) and .gain")


def _is_row(text: str, header: str) -> bool:
    """Neither the header again, nor a comment, nor the rule of dashes below CST's header."""
    return text != header and not bare(text).startswith(("#", "//", "%", "!")) and bool(text.strip('-=_ \t,;|"'))
