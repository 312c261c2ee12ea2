"""Planet (MSI) antenna files, which hold two cuts and so cannot give a library."""

from trihybrid_torch.antennas.exports.formats import NoPattern, Options
from trihybrid_torch.antennas.exports.formats.gridding import A_CUT
from trihybrid_torch.antennas.exports.formats.samples import Samples
from trihybrid_torch.files.text import Lines

SUFFIXES = (".msi", ".pln")


def read(lines: Lines, options: Options) -> list[Samples]:
    raise NoPattern(f"a Planet file holds a horizontal and a vertical cut, not a sphere. {A_CUT}")
