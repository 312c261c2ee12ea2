import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

SMALL = ["scene.drops=7", "power_dbm=10", "methods=[best_fixed,learned]"]


def figures(rows):
    keys = ("sum_rate", "ci95", "drops", "gain_over_best_fixed", "gain_ci95")
    return [[float(row[key]) for key in keys] for row in rows]


def test_merged_shards_equal_the_whole_run_at_any_chunk_size(evaluate, command, read_rows, tmp_path):
    common = ["scene.drops=5", "estimation.gain_error=0.1", "+method.bound.boxes=16"]
    whole = evaluate(*common, folder="whole")
    shards = [
        evaluate(*common, f"shard.index={index}", "shard.count=2", f"chunk_drops={2 - index}", folder=f"parts/{index}")
        for index in range(2)
    ]
    assert len({shard["best_fixed", 10]["state"] for shard in shards}) == 2, "the shards must disagree to test this"
    command("report", tmp_path / "parts")
    merged = read_rows(tmp_path / "parts")
    np.testing.assert_allclose(figures(merged), figures(whole.values()), rtol=1e-7, atol=1e-9)
    assert [row["state"] for row in merged] == [row["state"] for row in whole.values()]
    per_drop = [np.load(tmp_path / folder / "rates.npz")["sum_rate"] for folder in ("parts", "whole")]
    np.testing.assert_allclose(*per_drop, rtol=1e-7)


def test_missing_and_unfinished_shards_are_named_and_never_averaged(evaluate, command, tmp_path):
    for index in (0, 2):
        evaluate(*SMALL, f"shard.index={index}", "shard.count=3", "chunk_drops=1", folder=f"parts/{index}")
    evaluate(*SMALL, "shard.index=1", "shard.count=3", "seed=1", folder="parts/another seed")
    next(tmp_path.glob("parts/2/chunks/*")).unlink()
    with pytest.raises(SystemExit) as stop:
        command("report", tmp_path / "parts")
    for fault in ("shard.index=1 of 3 is missing", "shard.index=0,2 of 3 is missing", "2 is unfinished"):
        assert fault in stop.value.code
    assert not (tmp_path / "parts/results.csv").exists()


def test_a_sweep_is_merged_and_a_missing_run_is_named(evaluate, command, read_rows, tmp_path):
    folder = tmp_path / "sweep"
    words = ["-m", *SMALL, "noise_dbm=-95,-90", "shard.count=2", "shard.index=range(2)", f"output_dir={folder}"]
    command("evaluate", *words)
    rows = read_rows(folder)
    assert [row["noise_dbm"] for row in rows] == ["-95", "-95", "-90", "-90"]
    np.testing.assert_allclose(figures(rows[2:]), figures(evaluate(*SMALL, "noise_dbm=-90").values()), atol=1e-9)
    assert (folder / "rate_vs_noise_dbm.png").exists()

    with pytest.raises(SystemExit, match="holds a sweep with other settings"):
        command("evaluate", *words, "seed=1")
    for job in "23":
        shutil.rmtree(folder / job)
    with pytest.raises(SystemExit, match=r"the run noise_dbm=-90 shard\.index=0 is missing"):
        command("report", folder)
    assert read_rows(folder) == rows[:2]


def test_a_stray_run_never_stands_in_for_a_job_of_the_sweep(evaluate, command, read_rows, tmp_path):
    common = [*SMALL, "methods=search", "solver.iterations=8"]
    command("evaluate", "-m", *common, "seed=0,1", f"output_dir={tmp_path / 'sweep'}")
    swept = {row["sum_rate"] for row in read_rows(tmp_path / "sweep")}
    evaluate(*common, "+method.search.sweeps=1", folder="sweep/0 quick")
    command("report", tmp_path / "sweep")
    rows = read_rows(tmp_path / "sweep")
    assert len(rows) == 3
    assert {row["sum_rate"] for row in rows if row["method.search.sweeps"] == "null"} == swept


def test_a_bad_job_stops_a_sweep_before_any_work(command, tmp_path):
    with pytest.raises(SystemExit, match="5 users but rf_chains=4"):
        command("evaluate", "-m", "scene.users=2,5", f"output_dir={tmp_path / 'sweep'}")
    assert not (tmp_path / "sweep").exists()


@pytest.mark.draws
def test_separate_runs_are_told_apart_by_what_differs(evaluate, command, read_rows, tmp_path):
    for state in ("100_001", "010_010"):
        evaluate(*SMALL, "methods=fixed_sohrabi", f"library.fixed_state={state}", folder=f"all/{state}")
    command("report", tmp_path / "all")
    assert [(row["library.fixed_state"], row["state"]) for row in read_rows(tmp_path / "all")] == [
        ("010_010", "010_010"),
        ("100_001", "100_001"),
    ]


def test_a_folder_without_runs_or_with_a_damaged_one_gets_a_message(evaluate, command, tmp_path):
    with pytest.raises(SystemExit, match="no such folder"):
        command("report", tmp_path / "absent")
    with pytest.raises(SystemExit, match="holds no run"):
        command("report", tmp_path)
    evaluate(*SMALL)
    next(tmp_path.glob("run/chunks/*")).write_bytes(b"junk")
    with pytest.raises(SystemExit, match="Delete it and run the same command again"):
        command("report", tmp_path)
    (tmp_path / "run/run.json").write_text("{")
    with pytest.raises(SystemExit, match=r"run\.json is damaged"):
        command("report", tmp_path)


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers_give_the_unsharded_result(evaluate, read_rows, tmp_path, launcher):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.removesuffix('_local')}_launcher")
    program = "from trihybrid_torch.experiments.commands import evaluate; evaluate()"
    words = ["-m", f"hydra/launcher={launcher}", *SMALL, "shard.count=2", "shard.index=0,1", "output_dir=sweep"]
    subprocess.run([sys.executable, "-c", program, *words], cwd=tmp_path, check=True)
    np.testing.assert_allclose(figures(read_rows(tmp_path / "sweep")), figures(evaluate(*SMALL).values()), atol=1e-9)


def test_runs_and_jobs_that_share_their_drops_are_paired(evaluate, command, read_rows, tmp_path):
    whole = evaluate(*SMALL, "methods=[best_fixed,learned,search]")
    evaluate(*SMALL, folder="parts/a")
    evaluate(*SMALL, "methods=search", folder="parts/b")
    command("report", tmp_path / "parts")
    command("evaluate", "-m", *SMALL[:2], "methods=best_fixed,learned,search", f"output_dir={tmp_path / 'sweep'}")
    for rows in (read_rows(tmp_path / "parts"), read_rows(tmp_path / "sweep")):
        assert list(rows[0]) == list(whole["search", 10])
        np.testing.assert_allclose(figures(rows), figures(whole.values()), atol=1e-9)
    evaluate(*SMALL, "methods=search", "seed=1", folder="parts/c")
    evaluate(*SMALL, "methods=search", "+method.search.sweeps=1", folder="parts/d")
    command("report", tmp_path / "parts")
    assert all(bool(row["gain_over_best_fixed"]) == (row["seed"] == "0") for row in read_rows(tmp_path / "parts"))


@pytest.mark.draws
def test_figures_and_a_table_for_a_paper(evaluate, command, tmp_path, capsys):
    rows = evaluate("scene.drops=1", "power_dbm=[0,10]", "methods=[best_fixed,learned,search]")
    assert "nan" not in capsys.readouterr().out
    name = r"[50%] $\input{x} & _"
    command(
        "report", tmp_path / "run", "--methods", "search,best_fixed", "--format", "svg", "--label", f"search={name}"
    )
    for figure in ("rate_vs_power", "rate_cdf"):
        drawn = (tmp_path / f"run/{figure}.svg").read_text()
        assert 'width="252pt"' in drawn
        assert "[50%] $" in drawn
        assert "learned" not in drawn
    line = (tmp_path / "run/results.tex").read_text().splitlines()[5]
    assert line.startswith(r"{[}50\%{]} \$\textbackslash{}input\{x\} \& \_ & ")
    rate, gain = (float(rows["search", 10][name]) for name in ("sum_rate", "gain_over_best_fixed"))
    assert line.endswith(rf"${rate:.3f}$ & ${gain:+.3f}$ \\")
    with pytest.raises(SystemExit, match="no method 'soft'"):
        command("report", tmp_path / "run", "--methods", "soft")


def test_a_figure_and_a_table_as_a_paper_wants_them(command, tmp_path, monkeypatch):
    words = ["library=beams,sector", "power_dbm=[0,10]", "methods=[fixed_wmmse,search]", "scene.drops=3"]
    command("evaluate", "-m", *words, "solver.iterations=3", f"output_dir={tmp_path}")
    figures = {}
    monkeypatch.setattr(
        "trihybrid_torch.experiments.results.writing.save", lambda f, path: figures.update({path.name: f})
    )
    labels = ["--label", r"search=$\alpha_1$ & co", "--label", "library=Element", "--label", "beams=Beams"]
    table = ["--powers", "10", "--digits", "1", "--no-intervals"]
    command(
        "report",
        tmp_path,
        "--panel",
        "rate",
        "--no-title",
        "--math",
        "--xlabel",
        "$P$",
        "--format",
        "pdf",
        *labels,
        *table,
    )
    (by_power,), (by_library,) = figures["rate_vs_power.pdf"].axes, figures["rate_vs_library.pdf"].axes
    assert (by_power.get_xlabel(), by_power.get_title(), by_library.get_xlabel()) == ("$P$", "", "Element")
    assert by_power.xaxis.label.get_parse_math()
    assert len(by_power.lines) == 4
    assert by_power.lines[2].get_label() == r"$\alpha_1$ & co, Beams"
    assert {line.get_linestyle() for line in by_library.lines} == {"None"}
    assert re.search(r"Beams & \$\\alpha_1\$ \\& co & \$\d+\.\d\$ \\\\", (tmp_path / "results.tex").read_text())
    for options, cause in [
        (["--panel", "gain"], "needs best_fixed"),
        (["--math", "--xlabel", r"$\nope$"], "cannot typeset"),
    ]:
        with pytest.raises(SystemExit, match=cause):
            command("report", tmp_path, *options)
