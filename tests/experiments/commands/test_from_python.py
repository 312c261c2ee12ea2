import sys
from functools import partial

import hydra
import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch

import trihybrid_torch as th
from trihybrid_torch.experiments.methods.base import Method

pytestmark = pytest.mark.usefixtures("command")
SMALL = {"power_dbm": 10, "methods": "search"}
OWN = """
import trihybrid_torch as th

def sample(drops, users=2, loss_db=0.0):
    return th.PathSampler(users=users)(drops).times(th.unit_vector(0.0, 0.0)[2] * 10 ** (-(loss_db + {loss}) / 20))

def patterns(states=4):
    return th.beam_library().subset(range(states))
"""


class InOneState(Method):
    def __init__(self, setup, state=0):
        super().__init__(setup)
        self.state = state

    def design(self, problem):
        return problem.refit(problem.all_in(self.state))


class Plain(th.Head):
    axes = "drops antennas states subcarriers users"

    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(1, 1)

    def cost(self, channel, weights, distance):
        return self.layer(channel.abs().square().log1p().mean((-2, -1))[..., None])[..., 0]


@pytest.fixture
def channels(library):
    return th.Channel(library.subset(range(0, 64, 8)))(th.PathSampler()(6)).numpy()


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    def write(loss):
        (tmp_path / "theirs.py").write_text(OWN.format(loss=loss))
        sys.modules.pop("theirs", None)

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write(0)
    yield write
    sys.modules.pop("theirs", None)


def test_it_gives_the_commands_rows_twice_and_leaves_no_files(evaluate, tmp_path, monkeypatch):
    evaluate("scene.drops=4", "methods=[best_fixed,search]")
    stored = pd.read_csv(tmp_path / "run/results.csv", dtype={"state": str}).drop(columns=["seconds", "cpu_seconds"])
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "empty"))
    first = th.evaluate("scene.drops=4", "power_dbm=10", "methods=[best_fixed,search]")
    with hydra.initialize_config_module("trihybrid_torch.conf", version_base="1.3"):  # the caller's own application
        second = th.evaluate(scene={"drops": np.int64(4)}, power_dbm=(10,), methods=["best_fixed", "search"])
    for found in (first, second):
        pd.testing.assert_frame_equal(found.drop(columns=["seconds", "cpu_seconds"]), stored, check_dtype=False)
    assert not list((tmp_path / "empty").iterdir())


def test_objects_give_what_their_settings_give():
    array = th.PlanarArray((2, 3), 0.7)
    words = ["library=beams", "array.shape=[2,3]", "array.spacing_wavelengths=0.7", "scene.users=3", "rf_chains=3"]
    expected = th.evaluate(*words, "network=subarrays", "scene.drops=4", **SMALL).sum_rate[0]
    sampler, others = th.PathSampler(array, users=3), {"library": th.beam_library(), "network": th.Subarrays(3)}
    assert th.evaluate("scene.drops=4", scene=sampler, **others, **SMALL).sum_rate[0] == pytest.approx(expected)
    scene = th.Scene.of([sampler(4)])
    assert th.evaluate(scene=scene, array=array, **others, **SMALL).sum_rate[0] == pytest.approx(expected)


def test_a_sweep_has_a_column_of_numbers():
    found = th.evaluate("-m", "scene.users=1,2", "scene.drops=2", **SMALL)
    assert found["scene.users"].tolist() == [1, 2]


def test_only_a_method_that_was_redefined_runs_again(tmp_path):
    def run(state):
        methods = {"search": "search", "mine": partial(InOneState, state=state)}
        return th.evaluate("scene.drops=3", power_dbm=10, methods=methods, output_dir=tmp_path / "a ${b}")

    first, same, other = run(0), run(0), run(63)
    assert first.sum_rate.equals(same.sum_rate)
    assert other.seconds[0] == first.seconds[0]
    assert other.state.tolist()[1] == "111_111"


@pytest.mark.parametrize(
    ("words", "keywords", "cause"),
    [
        (["rf_chain=2"], {}, "Did you mean rf_chains"),
        ([], {"rf_chains": 1}, "each stream needs"),
        ([], {"methods": [dict]}, "subclass of Method"),
        ([], {"methods": type("Bare", (Method,), {"design": lambda self, problem: 0})}, "return problem.refit"),
        (["scene.axes=drops users states"], {"scene": np.full((4, 2, 9, 2), 1e-6j)}, "antennas"),
        ([], {"power_dbm": object()}, "takes numbers"),
        ([], {"save_solutions": True}, "needs an output_dir"),
        (["scene.users=1,2"], {}, "multirun"),
        ([], {"scene": np.full((4, 64, 9, 2), 1e-6j)}, "4 drops, 64 users, 9 antennas, 2 states"),
        ([], {"scene": np.full((4, 2, 9, 2), 1e-6j), "methods": "soft"}, "needs the paths' angles"),
        (
            [],
            {"scene": lambda drops: th.PathSampler()(len(drops)).times(torch.tensor(np.random.default_rng().random()))},
            "other drops each time",
        ),
    ],
)
def test_bad_input_is_an_input_error(words, keywords, cause):
    with pytest.raises(th.InputError, match=cause):
        th.evaluate(*words, **keywords)


def test_an_array_of_channels_gives_the_rates_of_its_paths(channels, library, tmp_path):
    methods = ["best_fixed", "learned", "search", "bound"]
    expected = th.evaluate("scene.drops=6", library=library.subset(range(0, 64, 8)), power_dbm=10, methods=methods)
    scipy.io.savemat(tmp_path / "h.mat", {"channel": channels.transpose(2, 1, 3, 0)})
    scene = {"path": tmp_path / "h.mat", "axes": "antennas users states drops"}
    found = th.evaluate("scene=channels", scene=scene, power_dbm=10).set_index("method")
    np.testing.assert_allclose(found.sum_rate[methods], expected.sum_rate, rtol=1e-6)
    assert not {"relaxed", "hard", "soft"} & set(found.index)


def test_editing_a_sampler_makes_its_results_stale(own_module, evaluate):
    words = ["scene._target_=theirs.sample", "library._target_=theirs.patterns", "+library.states=6", "scene.drops=3"]
    before = evaluate(*words, "methods=[best_fixed,search]")
    own_module(10)
    with pytest.warns(th.InputWarning, match="best_fixed"):
        after = evaluate(*words, "methods=search")
    assert list(after) == [("search", 10)]
    assert float(after["search", 10]["sum_rate"]) < float(before["search", 10]["sum_rate"]) - 1


@pytest.mark.parametrize("source", ["sampler", "channels"])
def test_an_own_head_trains_on_own_inputs(source, own_module, channels, command, tmp_path, capsys, monkeypatch):
    import theirs

    monkeypatch.setattr(Plain, "__module__", "theirs")
    theirs.Plain = Plain
    np.savez(tmp_path / "h.npz", channel=channels)
    own = ["scene._target_=theirs.sample", "library._target_=theirs.patterns", "scene.drops=4", "band.subcarriers=2"]
    words = [*own, "band.width_mhz=50"] if source == "sampler" else ["scene=channels", f"scene.path={tmp_path}/h.npz"]
    tiny = ["trainer.max_epochs=1", "data.batches_per_epoch=2", "data.batch_size=4", "data.random_libraries=0"]
    command("train", "head._target_=theirs.Plain", *words, *tiny, f"output_dir={tmp_path / 'head'}")
    printed = capsys.readouterr().out
    assert "before training: validation rate" in printed
    assert sum(map(torch.numel, th.load_head(tmp_path / "head/checkpoints/best.ckpt").parameters())) == 2
    command("evaluate", *printed.splitlines()[-1].split()[1:], "methods=learned", f"output_dir={tmp_path / 'run'}")
    del sys.modules["theirs"]
    with pytest.raises(th.InputError, match=r"\+method\.mine\.module=theirs"):
        th.evaluate(
            method={"mine": {"base": "learned", "checkpoint": tmp_path / "head/checkpoints/best.ckpt"}}, methods="mine"
        )


def test_a_method_that_edits_its_channel_changes_no_score_and_its_random_numbers_repeat():
    class Careless(Method):
        def design(self, problem):
            design = problem.refit(torch.randint(64, (3, 9)))
            problem.link().per_pattern.numpy()[:] *= 10
            return design

    first, second = (th.evaluate("scene.drops=3", power_dbm=10, methods=[Careless, "search"]) for _ in range(2))
    assert first.sum_rate.equals(second.sum_rate)
    assert first.sum_rate[0] < first.sum_rate[1] == th.evaluate("scene.drops=3", **SMALL).sum_rate[0]
