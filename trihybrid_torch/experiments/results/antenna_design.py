"""What a designed antenna gives on unseen drops, and how to build it."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from trihybrid_torch.antennas.multiport.loads import part_of
from trihybrid_torch.channel.link import Link
from trihybrid_torch.experiments.results.statistics import Row, ci95
from trihybrid_torch.precoding.dual.refit import DualPrecoder
from trihybrid_torch.projection.search import CoordinateSearch
from trihybrid_torch.projection.switches import block_changes, flips, search_switches, with_waves
from trihybrid_torch.training.antenna import AntennaDesign
from trihybrid_torch.training.codebook import CodebookDesign
from trihybrid_torch.training.data import Batch
from trihybrid_torch.training.load_values import LoadDesign

_BLOCK = 4
_RANDOM_CODEBOOKS = 3


@torch.no_grad()
def compare(module: AntennaDesign, before: Tensor, batches: Iterable[Batch]) -> list[Row]:
    """The digital rates of ``search``, each with its paired gain over the designed single state."""
    is_codebook = isinstance(module, CodebookDesign)
    others = (
        [module.random(len(before)) for _ in range(_RANDOM_CODEBOOKS - 1)] if isinstance(module, CodebookDesign) else []
    )
    parts = []
    for batch in batches:
        ports = batch.link()
        searched = partial(_searched, module, ports)
        state, after = searched(module.best["states"][1])
        found = {
            "before (random codebooks)" if is_codebook else "before": torch.stack(
                [searched(one)[1] for one in (before, *others)]
            ).mean(0),
            "best designed single state": searched(module.best["single"][1])[1],
            "after": after,
        }
        parts.append(found | (_per_drop(module, ports, state) if isinstance(module, CodebookDesign) else {}))
    rates = {name: torch.cat([part[name] for part in parts]).numpy() for name in parts[0]}
    single, rows = rates["best designed single state"], []
    for name, rate in rates.items():
        row = {"design": name, "sum_rate": rate.mean(), "ci95": ci95(rate), "drops": len(rate)}
        rows.append(row | {"gain_over_single": (rate - single).mean(), "gain_ci95": ci95(rate - single)})
    return rows


def build_table(module: LoadDesign | CodebookDesign) -> list[Row]:
    """A line for each load's value, or for each codeword's switches."""
    best, ghz, wiring = module.best["states"][1], module.antenna.frequency_ghz, module.wiring
    ohm = module.impedance(best)
    rows: list[dict[str, Any]] = []
    if isinstance(module, CodebookDesign):
        for name, loads in zip(wiring.names(best), ohm.tolist(), strict=True):
            ports = {f"port_{p + 1}": part_of(load, ghz) for p, load in enumerate(loads) if p != wiring.feed}
            rows.append({"state": name} | ports)
        return rows
    for port, loads in enumerate(wiring.loads):
        for choice, was in enumerate(loads):
            now = complex(ohm[module.settings[:, port] == choice][0, port])
            row = {"port": port + 1, "choice": choice, "before": part_of(was, ghz), "after": part_of(now, ghz)}
            rows.append(
                row | {"resistance_ohm": now.real, "reactance_ohm": now.imag if abs(now.imag) < 1e9 else "open"}
            )
    return rows


def _searched(module: AntennaDesign, ports: Link, parameters: Tensor) -> tuple[Tensor, Tensor]:
    link = module.loaded(ports, parameters)
    state = CoordinateSearch()(link)
    return state, DualPrecoder()(link.with_states(state)).rate


def _per_drop(module: CodebookDesign, ports: Link, state: Tensor) -> dict[str, Tensor]:
    """Switches that are free in each drop and antenna, from the codebook's choice and from the single state."""
    counts = module.wiring.counts
    switches = [port for port, count in enumerate(counts) if count > 1]
    size = _BLOCK if max(counts) <= 2 else 2
    blocks = [
        partial(block_changes, counts=counts, ports=switches[at : at + size]) for at in range(0, len(switches), size)
    ]
    starts = module.best["states"][1][state], module.best["single"][1][0 * state]

    def rate(start: Tensor, neighbourhoods: list[Any]) -> Tensor:
        settings = search_switches(ports, start, module.waves, neighbourhoods)
        return DualPrecoder()(with_waves(ports, module.waves(settings))).rate

    return {
        "flipping bits, for each drop and antenna": torch.maximum(
            *(rate(s, [partial(flips, counts=counts)]) for s in starts)
        ),
        "successive exhaustive Boolean optimisation, likewise": torch.maximum(
            *(rate(start, blocks) for start in starts)
        ),
    }
