"""Tables of results from made-up rates."""

import numpy as np
import pandas as pd

from trihybrid_torch.experiments.results.per_drop import Result, with_peers
from trihybrid_torch.experiments.results.table import table_of

NOISE = np.array([-0.1, 0.1] * 10)
"""Its mean is 0, and its interval 0.048."""


def results(rates, power=10, bases=None, met=None, objective="sum_rate", snr=None):
    """``best_fixed`` has its rate in every drop. ``met`` counts the drops that meet the limits."""
    methods = {name: {"base": (bases or {}).get(name, name), "options": {}} for name in rates}
    manifest = {"identity": {"snr_db": snr}, "objective": objective, "methods": methods, "state_names": []}
    found = {}
    for name, rate in rates.items():
        drops = pd.DataFrame(dict.fromkeys(["sum_rate", "objective"], rate + NOISE * (name != "best_fixed")))
        if met:
            drops["is_met"] = 1.0 * (drops.index < met[name])
        found[name, power] = Result(name, power, manifest, [], drops, drops[[]], {}, None)
    return with_peers(found, {})


def table(rates, **options):
    return table_of([({}, results(rates, **options))])


def sweep(key, runs):
    return table_of([({key: value}, one) for value, one in runs.items()])
