import inspect
import subprocess
import sys
from pathlib import Path

import hydra
import pytest
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

import trihybrid_torch as th
from trihybrid_torch.experiments.commands.sweep import planned_jobs
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.settings.evaluation import Settings
from trihybrid_torch.experiments.settings.libraries import ConvertSettings
from trihybrid_torch.experiments.settings.training import TrainSettings
from trihybrid_torch.precoding.wmmse.iteration import IterativeSolver

CONF = Path(__file__).parents[3] / "conf"
COMMANDS = {"scene": "evaluate", "library": "convert", "head": "train", "trainer": "train", "task": "train"}
COMMANDS |= dict.fromkeys(["network", "projection", "array", "coupling", "objective", "knowledge", "suite"], "evaluate")
KINDS = {"evaluate": Settings, "convert": ConvertSettings, "train": TrainSettings}


@pytest.fixture(autouse=True)
def _hydra():
    with hydra.initialize_config_module("trihybrid_torch.conf", version_base="1.3"):
        yield


@pytest.mark.usefixtures("command")
@pytest.mark.parametrize("file", sorted(CONF.glob("*/*.yaml")), ids=lambda file: f"{file.parent.name}={file.stem}")
def test_every_config_composes_and_passes_its_checks(file):
    group, choice = file.parent.name, f"{file.parent.name}={file.stem}"
    if group == "method":
        configs = Settings.of(hydra.compose("evaluate", [f"methods={file.stem}"])).method_configs()
        assert issubclass(hydra.utils.get_class(configs[file.stem]["_target_"]), Method)
    elif group == "experiment":
        config = hydra.compose("evaluate", [choice], return_hydra_config=True)
        jobs = planned_jobs(config, GlobalHydra.instance().config_loader())
        assert len({str(job.settings.identity()) for job in jobs}) == len(jobs)
        assert (len(jobs) > 1) == ("MULTIRUN" in file.read_text())
        assert (
            config.reference in jobs[0].settings.method_configs() or file.stem == "energy"
        )  # whose baseline is library=sector
    else:
        path = [f"{group}.{'_target_' if file.stem == 'own' else 'path'}=somewhere"] * ("???" in file.read_text())
        more = {
            "multiport": ["library.ports=[feed]"],
            "antenna": ["library=dipoles"],
            "estimator": ["pilots.slots=3"],
        }.get(file.stem, [])
        config = hydra.compose(COMMANDS[group], [choice, *path, *more])
        settings = KINDS[COMMANDS[group]].of(config)
        assert getattr(settings.array if group == "coupling" else settings, {"suite": "suite_task"}.get(group, group))


@pytest.mark.parametrize(
    ("command", "overrides", "key", "callee"),
    [
        ("evaluate", [], "scene", th.PathSampler),
        ("evaluate", [], "array", th.PlanarArray),
        ("evaluate", [], "solver", IterativeSolver),
        ("evaluate", [], "solver", th.TriHybridWMMSE),
        ("evaluate", ["library=file"], "library", th.load_library),
        ("evaluate", ["scene=deepmimo"], "scene", th.load_deepmimo),
    ],
)
def test_the_commands_and_the_modules_have_the_same_defaults(command, overrides, key, callee):
    configured = OmegaConf.to_container(hydra.compose(command, overrides)[key])
    defaults = {p.name: p.default for p in inspect.signature(callee).parameters.values() if p.default is not p.empty}
    common = defaults.keys() & configured.keys()
    assert common
    for name in common - {"columns"}:  # None stands for a group of nulls
        assert configured[name] == (list(defaults[name]) if isinstance(defaults[name], tuple) else defaults[name])


@pytest.mark.parametrize("words", [["--help"], ["rf_chains=1"], ["-m", "rf_chains=4,1"]])
def test_help_and_bad_settings_do_not_wait_for_torch(tmp_path, words):
    program = "import sys; sys.modules['torch'] = None; from trihybrid_torch.experiments.commands import *; evaluate()"
    done = subprocess.run([sys.executable, "-c", program, *words], cwd=tmp_path, capture_output=True, text=True)
    assert "rf_chains" in done.stdout + done.stderr
    assert "Traceback" not in done.stderr


def test_a_state_name_that_yaml_reads_as_a_number_is_refused():
    config = OmegaConf.merge(hydra.compose("convert"), OmegaConf.create("library: {fixed_state: 000_010}"))
    with pytest.raises(th.InputError, match="put it in quotes"):
        ConvertSettings.of(config)
