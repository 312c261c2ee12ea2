"""Coupled, wideband studies of real arrays, beside an earlier release: python -m benchmarks.large [CASE ...]"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.harness import machine
from trihybrid_torch.experiments.results.text_tables import render

LAST_RELEASE = "8819238"
_RAYS = "scene.users=4 scene.paths=381 library=beams array.coupling=patterns band.width_mhz=100"
_LARGE = f"{_RAYS} array.shape=[8,8] band.subcarriers=32"
_ALONE = "network=digital scene.drops=2 methods=[best_fixed,soft,learned,search]"
CASES = {
    "large": f"{_LARGE} network=digital scene.drops=2 methods=[learned,search]",
    "journal": "library=beams array.coupling=patterns array.shape=[10,10] user_array.shape=[2,2] scene.users=3 "
    "rf_chains=9 streams=2 power_limit=per_antenna noise_dbm=-90 scene.drops=4 methods=[search]",
    "ports": "array.coupling=ports array.shape=[8,8] array.spacing_wavelengths=[0.5,0.6] scene.users=4 rf_chains=8 "
    "band.subcarriers=8 band.width_mhz=100 scene.drops=4 methods=[search]",
}
SPEED_UPS = {("large", "search"): 100, ("large", "learned"): 10, ("journal", "search"): 20, ("ports", "search"): 10}
"""The targets, each for at least 99.7% of the release's rate."""
GROWTH = {
    "64 antennas, 32 subcarriers": f"{_LARGE} {_ALONE}",
    "8 drops": f"{_LARGE} {_ALONE} scene.drops=8",
    "320 subcarriers": f"{_LARGE} {_ALONE} band.subcarriers=320",
    "256 antennas": f"{_LARGE} {_ALONE} array.shape=[16,16]",
}


def run(tree: Path, overrides: str) -> pd.DataFrame:
    """The results of ``evaluate.py`` in this tree on one core, by method, with the seconds for one drop."""
    with tempfile.TemporaryDirectory() as folder:
        keys = [f"output_dir={folder}", "power_dbm=20", "workers=1", "memory_gb=8", *overrides.split()]
        environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1"}
        command = [sys.executable, "evaluate.py", *keys]
        done = subprocess.run(command, cwd=tree, env=environment, check=False, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        results = pd.read_csv(Path(folder, "results.csv"), index_col="method")
    return results.assign(seconds=results.seconds / results.drops)


def beside(release: str, cases: list[str]) -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", release], check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        Path(folder, "conf").rename(Path(folder, "trihybrid_torch", "conf"))  # where a wheel has it
        for case in cases:
            old, new = run(Path(folder), CASES[case]), run(Path.cwd(), CASES[case])
            for method in new.index:
                before, now = old.seconds[method], new.seconds[method]
                share = new.sum_rate[method] / old.sum_rate[method]
                figures = f"{before:.2f}", f"{now:.2f}", f"{before / now:.0f}", str(SPEED_UPS[case, method])
                rows.append([case, method, *figures, f"{share:.2%}"])
    return render(["case", "method", release, "now", "times faster", "target", "of its rate"], [rows])


def growth() -> str:
    found = {case: run(Path.cwd(), overrides).seconds for case, overrides in GROWTH.items()}
    rows = [[case, *(f"{value:.2f}" for value in seconds)] for case, seconds in found.items()]
    return render(["case", *next(iter(found.values())).index], [rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)} and growth; by default, all")
    parser.add_argument("--release", default=LAST_RELEASE, help="the commit to compare with")
    arguments = parser.parse_args()
    cases = arguments.cases or [*CASES, "growth"]
    print(f"Seconds for one drop on one core; {machine()}", flush=True)
    if compared := [case for case in cases if case != "growth"]:
        print(beside(arguments.release, compared), flush=True)
    if "growth" in cases:
        print(growth())


if __name__ == "__main__":
    main()
