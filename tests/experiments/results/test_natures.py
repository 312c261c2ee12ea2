"""What a run concludes does not depend on its methods' labels, and leaves out no setting."""

import pytest

import trihybrid_torch as th
from trihybrid_torch.channel.objectives.judging import figures_of
from trihybrid_torch.experiments.results.conclusions import conclusions


def row(method, value, **more):
    return {"method": method, "power_dbm": 10, "drops": 20, "sum_rate": value, "ci95": 0.1} | more


def gaining(method, gain, **more):
    return row(method, 5 + gain, gain_over_best_fixed=gain, gain_ci95=0.05, **more)


def test_relabelled_methods_keep_their_nature(evaluate, capsys):
    labels = ["+method.upper.base=bound", "+method.plain.base=best_fixed", "methods=[plain,random,upper]"]
    rows = evaluate(*labels, "scene.drops=3", "library=beams")
    plain, random, upper = (rows[label, 10] for label in ("plain", "random", "upper"))
    assert float(random["gain_over_best_fixed"]) == pytest.approx(float(random["sum_rate"]) - float(plain["sum_rate"]))
    assert float(upper["share_of_bound"]) == 1
    assert "can be built is plain" in " ".join(capsys.readouterr().out.split())


def test_a_relabelled_baseline_is_no_gain_of_reconfiguring():
    assert not conclusions([gaining("zf", -gain, base="fixed_zf", seed=gain) for gain in (1, 2)], ["seed"])


def test_a_sweep_speaks_of_the_method_that_was_varied():
    key = "method.soft.steps"
    rows = [
        gaining(name, gain, **{key: steps}) for steps in (1, 5) for name, gain in (("soft", steps / 10), ("search", 1))
    ]
    assert "from +0.10 (soft, method.soft.steps=1) to +0.50 (soft," in conclusions(rows, [key])


@pytest.mark.parametrize("both", [{"gain_drops": 0}, {"gain_drops": 3, "gain_over_best_fixed": 9, "gain_ci95": 1}])
def test_a_sweep_names_the_setting_at_which_the_fixed_pattern_fails(both):
    rows = [gaining("search", dbi / 10, dbi=dbi, met_share=1, gain_drops=20) for dbi in (5, 13)]
    rows += [row("search", 4, dbi=17, met_share=1, **both), row("best_fixed", 1, dbi=17, met_share=0.15)]
    text = conclusions(rows, ["dbi"])
    assert "to +1.30 (search, dbi=13)" in text
    assert "With dbi=17, search meets the limits in 100% of the drops, and the best fixed pattern in 15%" in text


class Tiny(th.Objective):
    def value(self, reception):
        return 1e-5 * reception.rates.sum(-1)


def test_a_small_objective_is_not_printed_as_zero(command, tmp_path, capsys):
    words = ["scene.drops=2", "power_dbm=10", "methods=[fixed_zf,fixed_mmse]"]
    best = th.evaluate(*words, objective=Tiny(), output_dir=tmp_path).objective.max()
    command("report", tmp_path)
    printed = capsys.readouterr().out
    assert f"{best:.2e}" in printed and f"objective of {best:.7f}" in " ".join(printed.split())


def test_a_figure_cannot_take_the_name_of_any_column(tmp_path):
    words = ["scene.drops=2", "power_dbm=10", "solver.iterations=2", "pilots.coherence_symbols=99", "subset.size=2"]
    words += ["subset.drops=2", "methods=[best_fixed,relaxed,bound]", "estimation.gain_error=0.1", "objective=max_min"]
    columns = th.evaluate(*words, output_dir=tmp_path).columns
    link = th.Link.from_array([[[1.0]]], "drops users antennas")
    assert len(columns) > 20
    for name in columns:
        objective = type(
            "Named", (Tiny,), {"figures": lambda self, reception, name=name: {name: self.value(reception)}}
        )
        with pytest.raises(th.InputError, match="results' own columns"):
            figures_of(objective(), link.reception([[1.0]]))
