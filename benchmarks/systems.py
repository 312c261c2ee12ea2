"""The cost of each setting beyond the paper's. Overrides, such as a scene and a library, apply to every case."""

import sys

import torch

from benchmarks.harness import configured, machine, timed
from trihybrid_torch.experiments.results.text_tables import render
from trihybrid_torch.experiments.running.loop import build_methods

METHODS = ("best_fixed", "relaxed_fast", "soft", "learned", "search")
_BASE = "scene.drops=100 scene.users=3 array.shape=[4,4] rf_chains=6 power_dbm=20"
_MIMO, _BAND = "user_array.shape=[2,1]", "band.width_mhz=400 band.subcarriers="
_BOTH = f"{_MIMO} streams=2 power_limit=per_antenna"
_JOURNAL = "user_array.shape=[2,2] streams=2 power_limit=per_antenna array.shape=[10,10] rf_chains=9 scene.drops=1"
CASES = {
    "3 users, 4x4, 6 chains": "",
    "+ fields, both polarisations": "library.model=field scene.xpr_db=8",
    "+ 4 chains": "rf_chains=4",
    "+ 2 antennas a user": _MIMO,
    "+ those, 2 streams, per antenna": _BOTH,
    "+ 2 antennas, 4 chains, 8 subcarriers": f"{_MIMO} rf_chains=4 {_BAND}8",
    "+ the same, 16 subcarriers": f"{_MIMO} rf_chains=4 {_BAND}16",
    "+ all, 6x6, 8 chains, 8 subcarriers": f"{_BOTH} array.shape=[6,6] rf_chains=8 {_BAND}8",
    "one drop of the journal's size": _JOURNAL,
}


def main() -> None:
    torch.set_num_threads(1)
    print(f"Seconds for 100 drops; {machine()}", flush=True)
    rows = []
    for name, overrides in CASES.items():
        setup = configured(*_BASE.split(), *overrides.split(), f"methods=[{','.join(METHODS)}]", *sys.argv[1:])
        seconds = {key: timed(method, range(setup.drops.count))[0] for key, method in build_methods(setup).items()}
        rows.append(
            [name, *(f"{value:.2f}" for value in seconds.values()), f"{seconds['search'] / seconds['learned']:.1f}"]
        )
    print(render(["case", *seconds, "search / learned"], [rows]))


if __name__ == "__main__":
    main()
