import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "trihybrid_torch"
LAYERS = [
    "errors",
    "words",
    "signatures",
    "shapes",
    "matrices",
    "coerce",
    "batches",
    "transforms",
    "files",
    "antennas",
    "channel",
    "precoding",
    "projection",
    "estimation",
    "training",
    "experiments",
]


EXPERIMENTS = ["settings", "inputs", "methods", "running", "results", "commands"]


def imports(layer):
    for file in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module.split(".")
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[2:])
def test_imports_run_one_way(layer):
    found = list(imports(layer))
    assert found
    assert {name[1] for name in found if name[0] == "trihybrid_torch"} <= set(LAYERS[: LAYERS.index(layer) + 1])
    if layer not in LAYERS[-2:]:
        assert not {name[0] for name in found} & {"hydra", "omegaconf", "lightning", "matplotlib", "rich"}


@pytest.mark.parametrize("folder", EXPERIMENTS)
def test_the_folders_of_experiments_import_one_way(folder):
    found = {name[2] for name in imports(f"experiments/{folder}") if name[:2] == ["trihybrid_torch", "experiments"]}
    assert folder in found
    assert found <= set(EXPERIMENTS[: EXPERIMENTS.index(folder) + 1])
