"""Adding to a finished output_dir, and never showing a rate that is out of date."""

import shutil
import sys

import numpy as np
import pytest

from trihybrid_torch.experiments.methods.ours import Search
from trihybrid_torch.helpers.errors import InputWarning
from trihybrid_torch.projection.checkpoint import BUNDLED_HEAD

MINE = """
from helper import STATE
from trihybrid_torch.experiments.methods.base import Method

class Mine(Method):
    def design(self, problem):
        return problem.refit(problem.all_in(STATE))
"""


def assert_same(grown, fresh):
    assert list(grown) == list(fresh)
    for key, row in fresh.items():
        for column in row.keys() - {"seconds", "cpu_seconds", "method", "state", "base"}:
            assert float(grown[key][column] or 0) == pytest.approx(float(row[column] or 0), rel=1e-9, abs=1e-12)
        assert grown[key].get("state") == row.get("state")


def test_a_grown_runs_config_gives_its_whole_table_again(evaluate, command, read_rows, tmp_path):
    evaluate("scene.drops=2", "+method.quick.base=soft", "+method.quick.steps=1", "methods=quick")
    with pytest.warns(InputWarning, match="lacks quick at 0 dBm; search at 10 dBm"):
        grown = evaluate("scene.drops=2", "methods=search", "power_dbm=0")
    command("evaluate", "--config-dir", tmp_path / "run", "--config-name", "config", f"output_dir={tmp_path / 'again'}")
    again = {(row["method"], float(row["power_dbm"])): row for row in read_rows(tmp_path / "again")}
    assert (len(grown), len(again)) == (2, 4)
    assert_same(grown, {key: again[key] for key in grown})


def test_only_what_is_missing_is_computed(evaluate, tmp_path, monkeypatch):
    evaluate("scene.drops=4", "methods=[search,best_fixed]")
    whole, seen, design = (
        ["scene.drops=7", "methods=[best_fixed,relaxed,search]", "power_dbm=[0,10]"],
        [],
        Search.design,
    )
    monkeypatch.setattr(Search, "design", lambda self, p: seen.append(len(p.paths.gain)) or design(self, p))
    grown = evaluate(*whole)
    assert seen == [7, 3]
    assert_same(grown, evaluate(*whole, folder="fresh"))
    rates = [np.load(tmp_path / folder / "rates.npz") for folder in ("run", "fresh")]
    np.testing.assert_allclose(rates[0]["user_rate"], rates[1]["user_rate"], atol=1e-9)
    np.testing.assert_allclose(rates[0]["user_rate"].sum(-1), rates[1]["sum_rate"])
    fewer = evaluate(*whole, "scene.drops=5", folder="fewer")
    monkeypatch.setattr("trihybrid_torch.experiments.running.loop.write_chunk", None)
    assert_same(evaluate(*whole, "scene.drops=5"), fewer)


def test_earlier_methods_stay_while_they_have_all_drops(evaluate, tmp_path):
    evaluate("scene.drops=3", "methods=best_fixed", "save_solutions=true")
    assert evaluate("scene.drops=3", "methods=learned")["learned", 10]["gain_over_best_fixed"]
    with pytest.warns(InputWarning, match="lacks best_fixed"):
        assert list(evaluate("scene.drops=4", "methods=learned")) == [("learned", 10)]
    (file,) = tmp_path.glob("run/solutions/*")
    assert len(np.load(file)["f_rf"]) == 4


def test_shards_and_sweeps_grow(evaluate, command, read_rows, tmp_path):
    sweep = ["-m", "power_dbm=10", "shard.count=2", "shard.index=0,1", f"output_dir={tmp_path / 'sweep'}"]
    command("evaluate", *sweep, "scene.drops=4", "methods=learned")
    command("evaluate", *sweep, "scene.drops=6", "methods=[best_fixed,learned]")
    grown = {(row["method"], float(row["power_dbm"])): row for row in read_rows(tmp_path / "sweep")}
    assert_same(grown, evaluate("scene.drops=6", "methods=[best_fixed,learned]"))


def test_runs_merge_by_what_they_hold_and_not_by_their_last_command(evaluate, command, read_rows, tmp_path):
    for boxes, index in ((1, 0), (1, 1), (9, 0), (9, 1)):
        words = ["scene.drops=4", f"+method.bound.boxes={boxes}", "shard.count=2", f"shard.index={index}"]
        for methods in ("bound", "learned") if index else ("[learned,bound]",):
            evaluate(*words, f"methods={methods}", folder=f"all/{boxes}_{index}")
    command("report", tmp_path / "all")
    assert [row["method.bound.boxes"] for row in read_rows(tmp_path / "all")] == ["1", "1", "9", "9"]


def test_a_row_leaves_the_table_when_its_checkpoint_changes(evaluate, tmp_path):
    shutil.copy(BUNDLED_HEAD, tmp_path / "my.ckpt")
    evaluate("scene.drops=2", "methods=learned", f"checkpoint={tmp_path / 'my.ckpt'}")
    (tmp_path / "my.ckpt").write_bytes(b"trained further")
    with pytest.warns(InputWarning, match="lacks learned"):
        assert list(evaluate("scene.drops=2", "methods=search")) == [("search", 10)]


def test_an_edited_method_runs_again(evaluate, command, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "edited.py").write_text(MINE)
    words = ["scene.drops=2", "+method.mine._target_=edited.Mine", "methods=mine"]
    for state, name in enumerate(["000_000", "000_001"]):
        (tmp_path / "helper.py").write_text(f"STATE = {state}")
        assert evaluate(*words)["mine", 10]["state"] == name
        del sys.modules["edited"], sys.modules["helper"]
    (tmp_path / "helper.py").write_text("STATE = 2")
    with pytest.warns(InputWarning, match="file of mine has changed"):
        command("report", tmp_path / "run")
    with pytest.warns(InputWarning, match="lacks mine"):
        assert list(evaluate("scene.drops=2", "methods=learned")) == [("learned", 10)]


def test_one_method_stands_twice_under_labels(evaluate, tmp_path):
    quick = ["+method.quick.base=bound", "+method.quick.boxes=1"]
    rows = evaluate("scene.drops=3", *quick, "methods=[bound,quick]")
    assert float(rows["quick", 10]["sum_rate"]) > float(rows["bound", 10]["sum_rate"])
    with pytest.raises(SystemExit, match=r"absent é\.ckpt: no such file"):
        evaluate("+method.two.base=learned", "+method.two.checkpoint=absent é.ckpt", folder="other")
