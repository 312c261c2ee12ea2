"""The cost of coupling, of each network and of each objective, on one core. Overrides apply to every case."""

import sys

import torch
from torch import Tensor

from benchmarks.harness import configured, machine, timed
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.experiments.results.text_tables import render
from trihybrid_torch.experiments.running.loop import build_methods

METHODS = ("best_fixed", "soft", "learned", "search")
_FOUR = "scene.drops=100 scene.users=4 array.shape=[4,4] rf_chains=8 power_dbm=20 library=beams"
_FEW = f"{_FOUR} scene.drops=20"
CASES = {
    "200 drops, 3x3, none": "",
    "200 drops, 3x3, patterns": "array.coupling=patterns",
    "200 drops, 3x3, ports": "array.coupling=ports array.spacing_wavelengths=[0.5,0.6]",
    "20 drops, 10x10, patterns": "array.coupling=patterns array.shape=[10,10] scene.drops=20",
    "100 drops, 4 users, 4x4": _FOUR,
    **{
        f"+ {key}": f"{_FOUR} {key}"
        for key in ("network=subarrays", "objective=max_min", "objective=proportional_fair")
    },
    **{
        f"200 drops, 3x3, {key}": key
        for key in ("network=subarrays", "objective=max_min", "objective=proportional_fair")
    },
    "20 drops, 4 users, 4x4": _FEW,
    "+ the sum rate as a user's function": f"{_FEW} +objective._target_=benchmarks.hardware.own_sum_rate",
    "+ 13 dBi towards one target": f"{_FEW} sensing.targets_deg=[[90,40]] sensing.min_gain_dbi=13",
}


def own_sum_rate(reception: Reception) -> Tensor:
    return reception.rates.sum(-1)


def main() -> None:
    torch.set_num_threads(1)
    print(f"Seconds; {machine()}", flush=True)
    rows = []
    for name, overrides in CASES.items():
        setup = configured(*overrides.split(), f"methods=[{','.join(METHODS)}]", *sys.argv[1:])
        seconds = {key: timed(method, range(setup.drops.count))[0] for key, method in build_methods(setup).items()}
        rows.append([name, *(f"{value:.2f}" for value in seconds.values())])
    print(render(["case", *seconds], [rows]))


if __name__ == "__main__":
    main()
