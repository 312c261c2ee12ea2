"""What ``trihybrid-library`` does with its settings."""

from pathlib import Path

from trihybrid_torch.antennas.library import Library
from trihybrid_torch.antennas.orientation import peak_directions
from trihybrid_torch.antennas.polarisation import NAMED
from trihybrid_torch.experiments.inputs.fingerprints import library_digest
from trihybrid_torch.experiments.inputs.libraries import build_library, model_line
from trihybrid_torch.experiments.results.folder import claim
from trihybrid_torch.experiments.results.pattern_plots import library_plot
from trihybrid_torch.experiments.results.plots import save
from trihybrid_torch.experiments.results.tables import printable, render
from trihybrid_torch.experiments.settings.defaults import flatten
from trihybrid_torch.experiments.settings.libraries import ConvertSettings


def convert(settings: ConvertSettings) -> None:
    """Print each state's gain, efficiency and polarisation, plot the states, and write ``library.npz``."""
    (library, fixed_state), folder = build_library(settings.library), Path(settings.output_dir)
    manifest = {
        "identity": flatten(settings.library.model_dump(), "library.") | {"library.content": library_digest(library)}
    }
    with claim(folder, manifest, settings.model_dump(), ("library.npz", "library.png")):
        library.save(folder / "library.npz")
        save(library_plot(library), folder / "library.png")
    figures = zip(library.names, library.peak_dbi(), *peak_directions(library), library.mean_gain(), strict=True)
    rows = [
        [name, f"{peak:.2f}", f"{theta + 0:g}", f"{phi + 0:g}", f"{mean:.4f}", f"{mean:.1%}", polarisation]
        for (name, peak, theta, phi, mean), polarisation in zip(figures, _polarisations(library), strict=True)
    ]
    print(render(["state", "peak (dBi)", "at theta", "at phi", "mean gain", "efficiency", "polarisation"], [rows]))
    print(model_line(library))
    print(f"The fixed state is {printable(library.names[fixed_state])}. library.npz and library.png are in {folder}")


def _polarisations(library: Library) -> list[str]:
    """Each state's strongest named polarisation, with its share of the power that goes ahead."""
    if library.jones is None:
        return ["not known"] * len(library)
    power = library.polarised_power()
    shares, best = (power / power[:, :2].sum(1, keepdim=True)).max(1)
    return [f"{list(NAMED)[index]} {share:.0%}" for index, share in zip(best, shares, strict=True)]
