"""Plots of an antenna's states."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from torch import Tensor

from trihybrid_torch.antennas.library import Library
from trihybrid_torch.experiments.results.beam_plots import GRID, draw_map
from trihybrid_torch.helpers.words import shortened

_MOST_STATES = 64
_MOST_CURVES = 10
"""As many as there are colours."""
_title = partial(shortened, head=12, tail=13)


def library_plot(library: Library) -> Figure:
    """A map of each state's gain. Of a large library, states at even intervals."""
    shown = library.subset(np.unique(np.linspace(0, len(library) - 1, _MOST_STATES).round().astype(int)).tolist())
    gain_dbi = 20 * shown.field(*GRID).log10()
    top, columns = float(gain_dbi.max()), math.ceil(math.sqrt(len(shown)))
    scale = ScalarMappable(Normalize(top - 30, top))
    rows = math.ceil(len(shown) / columns)
    width, height = max(7, 1.9 * columns + 2), max(4, 1.2 * rows + 1.4)
    figure = Figure(figsize=(width, height))  # margins in inches: a layout engine takes seconds for 64 panels
    margins = {"left": 0.9 / width, "right": 1 - 1.2 / width, "bottom": 0.7 / height, "top": 1 - 0.7 / height}
    panels = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins).ravel()
    for index, axes in enumerate(panels[: len(shown)]):
        draw_map(axes, gain_dbi[..., index].numpy(force=True), scale)
        axes.plot(0, 90, "r+")
        axes.set_title(_title(shown.names[index]), parse_math=False, size="small", pad=2, y=1)
        axes.xaxis.set_visible(index + columns >= len(shown))
        axes.yaxis.set_visible(not index % columns)
        axes.tick_params(labelsize="x-small")
    for axes in panels[len(shown) :]:
        axes.remove()
    figure.colorbar(scale, figure.add_axes((1 - 0.95 / width, 0.2, 0.15 / width, 0.6)), label="gain (dBi)")
    figure.suptitle(f"{len(shown)} of {len(library)} states. The red cross is +x, where the array faces.")
    figure.supxlabel("phi (degrees)", size="medium")
    figure.supylabel("theta (degrees)", size="medium")
    return figure


def reflection_plot(frequency_ghz: Tensor, reflection: Tensor, library: Library) -> Figure:
    """Each state's input reflection [states, frequencies]."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes, few = figure.subplots(), len(library) <= _MOST_CURVES
    look: dict[str, Any] = {} if few else {"color": "C0", "alpha": 0.35, "linewidth": 0.8}
    level_db = (20 * reflection.abs().log10()).clamp_min(-40).T.numpy()
    lines = axes.plot(frequency_ghz.numpy(), level_db, marker="o" if len(frequency_ghz) == 1 else "", **look)
    if library.frequency_ghz:
        axes.axvline(library.frequency_ghz, color="black", linestyle=":", linewidth=0.8)
    axes.set(
        xlabel="frequency (GHz)",
        ylabel="input reflection (dB)",
        title=f"The feed's reflection in each of {len(library)} states",
    )
    axes.grid(alpha=0.3)
    if few:
        _name_states(figure, lines, library, None)
    return figure


def before_and_after(before: Library, after: Library) -> Figure:
    """Every state's realised gain in the horizontal and the vertical plane through +x, on one scale.

    A few states are curves. Many are the rows of a map, in the order of their horizontal peaks.
    """
    angle = torch.linspace(-math.pi, math.pi, 181, dtype=torch.float64)
    cuts = {
        "horizontal, by phi": (0 * angle + math.pi / 2, angle),
        "vertical, by elevation": (math.pi / 2 - angle % (2 * math.pi), 0 * angle),
    }
    top, few = (
        5 * math.ceil(float(max(before.peak_dbi().max(), after.peak_dbi().max())) / 5),
        len(after) <= _MOST_CURVES,
    )
    figure = Figure(figsize=(7.2, 7.6), layout="constrained")
    grid = figure.subplots(2, 2, subplot_kw={"polar": few})
    for panels, library, stage in zip(grid.T, (before, after), ("Before", "After"), strict=True):
        gains_dbi = [(20 * library.field(*cut).log10()).clamp_min(top - 30).numpy(force=True) for cut in cuts.values()]
        for axes, plane, gain_dbi in zip(panels, cuts, gains_dbi, strict=True):
            axes.set_title(f"{stage}: {plane}")
            if few:
                axes.plot(angle, gain_dbi, linewidth=0.8)
                axes.set_thetagrids(range(0, 360, 45), [f"{(at + 135) % 360 - 135}°" for at in range(0, 360, 45)])
                axes.set(ylim=(top - 30, top), yticks=range(top - 20, top + 1, 10))
            else:
                rows, edges = gain_dbi.T[gains_dbi[0].argmax(0).argsort()], (-181, 181, len(library) + 0.5, 0.5)
                axes.imshow(rows, vmin=top - 20, vmax=top, extent=edges, aspect="auto", interpolation="nearest")
                axes.set(xticks=range(-180, 181, 90), xlabel="degrees", ylabel="states, by their horizontal peak")
    if few:
        _name_states(figure, axes.lines, after, "After")
    else:
        figure.colorbar(axes.images[0], ax=grid, label="gain (dBi)", shrink=0.6)
    figure.suptitle("Each state's realised gain in dBi. The array faces 0°.")
    return figure


def _name_states(figure: Figure, lines: Sequence[Line2D], library: Library, title: str | None) -> None:
    names = list(map(_title, library.names))
    columns = 75 // (7 + max(map(len, names)))
    for text in figure.legend(lines, names, loc="outside lower center", ncols=columns, title=title).texts:
        text.set_parse_math(False)
