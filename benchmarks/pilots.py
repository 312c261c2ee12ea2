"""How long each estimator takes for 1,000 drops on one core. Training changes no estimator's work."""

import sys
import time

import torch

import trihybrid_torch as th
from benchmarks.harness import configured, machine
from trihybrid_torch.channel.draws import Stream
from trihybrid_torch.experiments.results.text_tables import render

DROPS = range(1000)
SLOTS = (3, 8)


@torch.no_grad()
def main() -> None:
    torch.set_num_threads(1)
    setup = configured("library=beams", *sys.argv[1:])
    known = setup.drops.others(setup.settings.pilots.site_drops, Stream.SITE)
    site = th.Site.of(known, setup.drops.array, setup.library, system=setup.system, coupling=setup.coupling)
    power_dbm, rows = setup.settings.power_dbm[0], []
    link = setup.link(setup.drops(DROPS).normalised(power_dbm, setup.noise_dbm), setup.library, setup.coupling)
    for slots in SLOTS:
        pilots, row = th.Pilots.sweep(site, setup.network, slots), [str(slots)]
        learned = th.LearnedEstimator(site, setup.network, slots)
        for estimator in (th.MatchingPursuit(site, pilots), th.SparseBayes(site, pilots), learned):
            started = time.perf_counter()
            estimator(estimator.pilots().heard(link), power_dbm - setup.noise_dbm)
            row.append(f"{time.perf_counter() - started:.2f}")
        rows.append(row)
    print(
        f"Seconds for {len(DROPS):,} drops; {machine()}", render(["slots", "omp", "bayes", "learned"], [rows]), sep="\n"
    )


if __name__ == "__main__":
    main()
