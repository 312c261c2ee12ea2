"""A stored result is reused only where that is certain."""

import sys
from functools import partial

import pytest
import torch

import trihybrid_torch as th
from tests.drops import few_beams
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.running import loop
from trihybrid_torch.projection.checkpoint import describe

pytestmark = pytest.mark.usefixtures("command")
STOPPING = """
from pathlib import Path
from trihybrid_torch.experiments.methods.base import Method

class Mine(Method):
    def design(self, problem):
        import late
        with open("calls", "a") as log:
            log.write("x")
        if Path("calls").read_text() == "xxx":
            raise KeyboardInterrupt
        return problem.refit(problem.all_in(late.STATE))
"""


class Picking(Method):
    calls = 0

    def __init__(self, setup, pick):
        super().__init__(setup)
        self.pick = pick

    def design(self, problem):
        Picking.calls += 1
        return problem.refit(self.pick(problem.link().per_pattern.abs().sum(-3), -1))


@pytest.fixture
def run(tmp_path):
    def call(drops=3, **keywords):
        words = [f"scene.drops={drops}", "power_dbm=10"]
        return th.evaluate(*words, library=few_beams(), output_dir=tmp_path / "run", **keywords).set_index("method")

    return call


def test_a_users_method_runs_again_unless_it_has_a_version(run):
    best, worst = (run(methods={"mine": partial(Picking, pick=pick)}) for pick in (torch.argmax, torch.argmin))
    assert best.sum_rate["mine"] > worst.sum_rate["mine"] + 1
    before = Picking.calls
    for version in (1, 1, 2, 2):
        run(methods={"mine": partial(Picking, pick=torch.argmax, version=version)})
    assert Picking.calls == before + 2


def test_a_network_that_changes_in_memory_outdates_all_results(run):
    network = th.HybridDecomposition(2, 2)
    first = run(methods="search", network=network)
    assert run(methods="best_fixed", network=network).seconds["search"] == first.seconds["search"]
    network.steps = 0
    with pytest.warns(th.InputWarning, match="lacks best_fixed"):
        assert run(methods="search", network=network).sum_rate["search"] != first.sum_rate["search"]


def test_a_users_network_without_a_version_leaves_no_earlier_row(run):
    network = type("Mine", (th.Subarrays,), {"__module__": __name__})(2)
    run(methods="search", network=network)
    with pytest.warns(th.InputWarning, match="lacks search"):
        assert list(run(methods="learned", network=network).index) == ["learned"]


def test_drops_are_known_by_their_numbers(run):
    def sampler(later_gain):
        return lambda drops: th.PathSampler()(drops).times(
            torch.where(torch.tensor(drops) > 4, later_gain, 1.0)[:, None, None, None]
        )

    first = run(6, methods="search", scene=sampler(1.0))
    assert run(6, methods="search", scene=sampler(1.0)).equals(first)
    assert run(3, methods="search", scene=sampler(1.0)).seconds["search"] == pytest.approx(first.seconds["search"] / 2)
    assert run(6, methods="search", scene=sampler(0.1)).sum_rate["search"] < first.sum_rate["search"]


def test_an_overwritten_checkpoint_is_another(run, tmp_path):
    rates = []
    for gate in (0.0, 1.0):
        head = th.ProjectingHead(1, 2)
        head.gate.data.fill_(gate)
        weights = {f"head.{key}": value for key, value in head.state_dict().items()}
        torch.save(describe(head) | {"state_dict": weights}, tmp_path / "my.ckpt")
        rates.append(run(methods="learned", checkpoint=tmp_path / "my.ckpt").sum_rate["learned"])
    assert rates[0] != rates[1]


@pytest.mark.parametrize(("edited", "calls"), [(None, 5), ("stopping", 7), ("late", 7)])
def test_a_stopped_command_goes_on_while_the_modules_are_unchanged(
    evaluate, tmp_path, monkeypatch, capsys, edited, calls
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "stopping.py").write_text(STOPPING)
    (tmp_path / "late.py").write_text("STATE = 1")
    words = ["scene.drops=4", "chunk_drops=1", "+method.mine._target_=stopping.Mine", "methods=mine"]
    try:
        with pytest.raises(SystemExit):
            evaluate(*words)
        if edited:
            with open(f"{edited}.py", "a") as file:
                file.write("\n# edited")
        evaluate(*words)
        assert len((tmp_path / "calls").read_text()) == calls
        assert ("so it goes on" in capsys.readouterr().out) == (not edited)
        evaluate(*words)
        assert len((tmp_path / "calls").read_text()) == calls + 4
    finally:
        del sys.modules["stopping"], sys.modules["late"]


def test_a_comment_in_a_samplers_file_keeps_the_results(evaluate, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    words, source = (
        ["scene._target_=drawn.one_path", "scene.drops=2", "methods=search"],
        "from tests.outside import one_path",
    )
    (tmp_path / "drawn.py").write_text(source)
    first = evaluate(*words)
    (tmp_path / "drawn.py").write_text(f"{source}  # a comment")
    monkeypatch.setattr(loop.Problem, "of", None)
    assert evaluate(*words) == first


class Scaled(th.Objective):
    version = 1

    def __init__(self, factor):
        self._factor = factor

    def value(self, reception):
        return self._factor * reception.rates.sum(-1)


def scaled(factor):
    def value(reception):
        return factor * reception.rates.sum(-1)

    value.version = 1
    return value


@pytest.mark.parametrize(
    ("objective", "column"),
    [
        (lambda number: Scaled(number), "objective"),
        (lambda number: Scaled(torch.tensor(number)), "objective"),
        (scaled, "objective"),
        (lambda number: th.MinRate(number, Scaled(1)), "met_share"),
        (lambda number: th.Sensing([[90, 40]], number - 40, Scaled(1)), "met_share"),
    ],
)
def test_a_version_does_not_vouch_for_arguments(tmp_path, objective, column):
    words = ["scene.drops=1", "power_dbm=20", "methods=fixed_zf"]
    first, same, other = (th.evaluate(*words, objective=objective(n), output_dir=tmp_path) for n in (0.1, 0.1, 90.0))
    assert same.seconds[0] == first.seconds[0]
    assert other[column][0] != first[column][0]
