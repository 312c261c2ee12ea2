"""FEKO far fields: for each frequency, '#Key: value' lines, quoted column names and a block of rows."""

import re
from dataclasses import replace

from trihybrid_torch.antennas.exports.formats import Options
from trihybrid_torch.antennas.exports.formats.columns import DIRECTIVITY, GAIN, Column
from trihybrid_torch.antennas.exports.formats.fields import counted_block, stated_frame
from trihybrid_torch.antennas.exports.formats.quantities import ASSUMED, pattern_of
from trihybrid_torch.antennas.exports.formats.samples import Samples
from trihybrid_torch.files.text import Line, Lines, bare, is_numeric, numbers_in
from trihybrid_torch.helpers.errors import require

SUFFIXES = (".ffe",)

_USED = {"frequency", "coordinate system", "result type", "efficiency", "origin", "u vector", "v vector"}
_USED |= {"no. of theta samples", "no. of phi samples", "configuration name", "request name"}
_NO_EFFECT = {"file type", "file format", "source", "date", "no. of header lines"}


def read(lines: Lines, options: Options) -> list[Samples]:
    blocks: list[tuple[list[Line], list[Line]]] = [([], [])]
    for line in lines:
        header, rows = blocks[-1]
        marker = "" if is_numeric(line[1]) else bare(line[1])[:1]
        if marker == "#" and rows:
            blocks.append(([line], []))
        elif marker == "#":
            header.append(line)
        elif marker != "*" and header:  # what stands above the first header is a title
            rows.append(line)
    require(blocks[0][1], "expected '#' header lines and rows of numbers below them")
    found = [_block(header, rows, options) for header, rows in blocks if rows or "theta" in str(header).lower()]
    # A state is a configuration. The request's name is needed only where one configuration has several.
    brief = [(samples.state.partition("\n")[0], samples.frequency_ghz) for samples in found]
    names = [name for name, _ in brief] if len(set(brief)) == len(brief) else [samples.state for samples in found]
    return [replace(samples, state=" ".join(name.split())) for samples, name in zip(found, names, strict=True)]


def _block(header: list[Line], rows: list[Line], options: Options) -> Samples:
    keys, names = {}, []
    for number, text in header:
        key, colon, _ = bare(text).strip("# ").partition(":")
        if colon:
            keys[" ".join(key.replace("-", " ").split())] = (number, text.partition(":")[2].strip(" \t,;|\"'"))
        elif "theta" in key:
            names = re.findall(r"[a-z]+ ?(?:gain)?(?:\([a-z]+\))?", key)
    system = bare(keys.get("coordinate system", (0, "spherical"))[1])
    require(system == "spherical", f"its coordinate system is {system!r}; export a spherical one")
    require(
        "rcs" not in bare(keys.get("result type", (0, ""))[1]),
        "it holds a radar cross-section, not an antenna's pattern",
    )
    require(names, f"line {header[-1][0]}: no line names the columns")
    counts = []
    for key in ("no. of theta samples", "no. of phi samples"):
        require(key in keys, f"the header above line {header[-1][0]} lacks '#{key}'")
        counts += numbers_in(keys[key], 1)
    block = counted_block(rows, len(names), counts, keys["no. of theta samples"][0])
    frequency_ghz = numbers_in(keys["frequency"], 1)[0] / 1e9 if "frequency" in keys else None

    columns = [Column.parse(index, name) for index, name in enumerate(names)]
    named = [column.name for column in columns[:2]] == ["theta", "phi"]
    require(named, f"line {header[-1][0]}: the first columns must be Theta and Phi")
    group = [replace(column, unit="dbi") if column.role == "level" else column for column in columns if column.role]
    require(group, "it has neither gains nor far fields")
    samples = pattern_of(group, block, options, block.column(0, "theta"), block.column(1, "phi"))
    if samples.assumptions == ASSUMED[DIRECTIVITY] and "efficiency" in keys:
        (efficiency,) = numbers_in(keys["efficiency"], 1)
        require(0 < efficiency < 1.1, f"line {keys['efficiency'][0]}: the efficiency is no share from 0 to 1")
        samples = replace(samples, power=samples.power * efficiency, assumptions=ASSUMED[GAIN])

    def stated(key: str, *default: float) -> list[float]:
        return numbers_in((keys[key][0], re.sub("[()]", "", keys[key][1])), 3) if key in keys else list(default)

    frame = stated_frame(stated("u vector", 1, 0, 0), stated("v vector", 0, 1, 0), "U-Vector and V-Vector")
    return replace(
        samples,
        frequency_ghz=frequency_ghz,
        state="\n".join(keys.get(key, (0, ""))[1] for key in ("configuration name", "request name")),
        origin_m=tuple(stated("origin", 0, 0, 0)),
        axes=frame.get("axes"),
        remarks=samples.remarks
        + frame.get("remarks", ())
        + tuple(f"its '#{key}' is not used" for key in keys if key not in _USED | _NO_EFFECT),
    )
