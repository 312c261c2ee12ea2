"""How time grows with drops, antennas, states and users."""

import math
from collections.abc import Callable

from benchmarks.harness import OUTPUT, configured, machine, timed
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.results.text_tables import render, write_csv
from trihybrid_torch.experiments.running.loop import build_methods

METHODS = ("best_fixed", "relaxed", "relaxed_fast", "soft", "learned", "search", "bound")


def sized(drops: int, antennas: int = 9, users: int = 2, states: int | None = None) -> Setup:
    side = math.isqrt(antennas)
    sizes = [f"scene.drops={drops}", f"array.shape=[{side},{side}]", f"scene.users={users}", f"rf_chains={2 * users}"]
    if states:
        sizes += ["+library._target_=trihybrid_torch.antennas.built_in.elements.random_library"]
        sizes += ["+library.seed=0", f"+library.states={states}"]
    return configured(*sizes, "solver.tolerance=0", f"methods=[{','.join(METHODS)}]")


AXES: dict[str, tuple[tuple[int, ...], Callable[[int], Setup]]] = {
    "drops": ((500, 1000, 2000), sized),
    "antennas (40 drops)": ((16, 64, 256), lambda antennas: sized(40, antennas)),
    "states (100 drops)": ((64, 256, 1024), lambda states: sized(100, states=states)),
    "users (10 drops, 64 antennas)": ((2, 4, 8, 16), lambda users: sized(10, 64, users)),
}


def main() -> None:
    print(f"Seconds, and the exponent of growth between the last two sizes; {machine()}", flush=True)
    rows = []
    for axis, (sizes, make) in AXES.items():
        seconds = []
        for size in sizes:
            setup = make(size)
            seconds.append([timed(method, range(setup.drops.count))[0] for method in build_methods(setup).values()])
            rows.append({"axis": axis, "size": size, **dict(zip(METHODS, seconds[-1], strict=True))})
        cells = [[str(size), *(f"{time:.2f}" for time in times)] for size, times in zip(sizes, seconds, strict=True)]
        exponents = [math.log(b / a, sizes[-1] / sizes[-2]) for a, b in zip(*seconds[-2:], strict=True)]
        print(render([axis, *METHODS], [cells, [["exponent", *(f"{e:.2f}" for e in exponents)]]]), flush=True)
    write_csv(OUTPUT / "growth.csv", rows)


if __name__ == "__main__":
    main()
