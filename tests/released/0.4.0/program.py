"""A user's program with heads, objectives and solvers. ``program.npz`` holds what release 0.4.0 gave for it.

Keys that end in ``.heuristic`` are values of an objective after a heuristic, which a later release may improve.
"""

import mine
import torch

import trihybrid_torch as th

ARRAY = th.PlanarArray((2, 2))


def some_links():
    library, paths, sensing = th.load_library("library.npz"), th.PathSampler(ARRAY)(4), th.Sensing([[90, 20]], 3)
    paths = paths.normalised(15)
    return {
        "paper": th.Link(paths, library, weights=[1, 2]),
        "band": th.Link(paths, library, system=th.System(1, 1, "per_antenna", 2, 100), objective="max_min"),
        "coupled": th.Link(paths, library, coupling=th.PatternCoupling(library, ARRAY)),
        "own": th.Link(paths, library, objective=mine.roots),
        "sensing": th.Link(paths, library, objective=sensing, listeners=sensing.listeners(ARRAY)),
    }


def heads():
    found, links = {}, some_links()
    for name, link in links.items():
        found[f"{name}.direct"] = th.load_head("direct.ckpt").double()(link)
        found[f"{name}.own"] = th.load_head("head.ckpt")(link)
    distance = links["paper"].per_pattern.abs().sum(1).reciprocal()
    found["projecting"] = th.load_head("projecting.ckpt")(links["paper"], distance=distance)
    found |= {kind.__name__: kind(rounds=2)(links["paper"]) for kind in (mine.Doubled, mine.Nudged)}
    return found


def solvers():
    found, network = {}, mine.Counted(2)
    for name, link in some_links().items():
        distance = link.per_pattern.abs().sum(1).reciprocal()
        choices = {
            "search": th.CoordinateSearch()(link),
            "soft": th.SoftAscent(steps=12, starts=2, step_size=2.0, annealing=0.2)(link, distance),
            "bundled": th.load_head()(link).argmin(-1),
        }
        for method, state in choices.items():
            found[f"{name}.{method}.heuristic"] = th.DualPrecoder()(link.with_states(state)).value
        chosen = link[:2].with_states([1])
        found[f"{name}.subarrays.heuristic"] = chosen.value(network.refit(chosen))
        found[f"{name}.mixture"] = link.with_mixture(th.SoftProjection(0.5, straight_through=False)(distance)).channel
    return found | {"calls": torch.tensor(network.calls >= 5).double()}


def training():
    words = "trainer.max_epochs=1 data.batches_per_epoch=2 data.batch_size=2 data.varied_share=0 scene.drops=2"
    more = "head.rounds=1 solver.iterations=2 optimiser.temperature=[3,2] optimiser.straight_through=true"
    module = th.train(*words.split(), *more.split(), library=th.load_library("library.npz"), loss=mine.loss)
    return {"test_loss": module.trainer.callback_metrics["test/loss"]}


def results(name):
    return {f"{name}.{key}": value.detach().numpy() for key, value in globals()[name]().items()}
