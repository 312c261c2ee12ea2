"""Find the suite's best known scores by long runs of our methods, and write them into the package.

Name some tasks to renew only those: python -m scripts.best_known paper umi
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import trihybrid_torch as th
from trihybrid_torch.experiments.results.suite import RECORDS, task_settings
from trihybrid_torch.experiments.running.manifest import MANIFEST, read_manifest
from trihybrid_torch.experiments.settings.defaults import group_files, with_new_keys

LONG_RUNS = (
    "+method.long_search={base:search,random_starts:24,sweeps:24}",
    "+method.long_soft={base:soft,start:uniform,steps:72}",
    "methods=[long_search,long_soft,learned,statistical,bound]",
)


def record_of(task: str) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        table = th.evaluate(f"suite={task}", *LONG_RUNS, output_dir=folder).set_index("method")
        settings = task_settings(read_manifest(Path(folder, MANIFEST)))
    defaults = with_new_keys({"shard.index": 0} | {key: settings[key] for key in ("scene.kind", "library.kind")})
    stated = {key: value for key, value in settings.items() if key.endswith(".kind") or defaults.get(key) != value}
    designs = table["score"].drop("bound", errors="ignore")
    record = {"settings": stated, "best_known": designs.max(), "method": designs.idxmax()}
    return record | ({"bound": table["sum_rate"]["bound"]} if "bound" in table.index else {})


def main() -> None:
    file = Path(th.__file__).parent / RECORDS
    for task in sys.argv[1:] or sorted(group_files("suite")):
        record = record_of(task)
        file.write_text(json.dumps(json.loads(file.read_text()) | {task: record}, indent=2, sort_keys=True) + "\n")
        print(f"{task}: {record['best_known']:.4f}, by {record['method']}")


if __name__ == "__main__":
    main()
