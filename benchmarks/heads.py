"""What learning adds: trained heads beside their untrained selves and each antenna's strongest state."""

import argparse

import torch
from torch import Tensor

from benchmarks.harness import configured
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.experiments.results.columns import ci95
from trihybrid_torch.experiments.results.text_tables import render
from trihybrid_torch.helpers.matrices import abs2
from trihybrid_torch.projection.checkpoint import load_head
from trihybrid_torch.projection.heads import Head
from trihybrid_torch.projection.search import CoordinateSearch

CASES = {
    "default, 10 dBm": [],
    "default, 30 dBm": ["power_dbm=30"],
    "beams": ["library=beams"],
    "4 users, 4x4": ["scene.users=4", "array.shape=[4,4]", "rf_chains=8"],
    "city": ["scene=city"],
}


def choices(problem: Problem, heads: list[Head]) -> dict[str, Tensor]:
    link = problem.link()
    found = {"strongest state": abs2(link.per_pattern).sum(-3).argmax(-1)}
    for head in heads:
        distance = problem.distance() if head.needs_distance else None
        for stage, version in (("untrained", type(head)(**head.options)), ("trained", head)):
            found[f"{type(head).__name__}, {stage}"] = version.double()(link, distance=distance).argmin(-1)
    return found


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", nargs="?", help="a projecting head, to stand beside the bundled direct one")
    parser.add_argument("--drops", type=int, default=500)
    arguments = parser.parse_args()
    heads = [load_head(), *([load_head(arguments.checkpoint)] if arguments.checkpoint else [])]
    cells: dict[str, list[str]] = {}
    for overrides in CASES.values():
        setup = configured(*overrides, f"scene.drops={arguments.drops}")
        problem = Problem.of(setup, range(arguments.drops), setup.settings.power_dbm[0])
        search = problem.score(problem.refit(CoordinateSearch()(problem.link())))
        for name, state in choices(problem, heads).items():
            lost = ((search - problem.score(problem.refit(state))) / search.mean()).numpy()
            cells.setdefault(name, []).append(f"{100 * (1 - lost.mean()):.2f} +- {100 * ci95(lost):.2f}")
        cells.setdefault("search (bit/s/Hz)", []).append(f"{search.mean():.3f}")
    print(f"Per cent of the mean rate of search, with paired 95% intervals over {arguments.drops} drops")
    print(render(["choice", *CASES], [[[name, *row] for name, row in cells.items()]]))


if __name__ == "__main__":
    main()
