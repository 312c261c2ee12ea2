"""What a run concludes does not depend on its methods' labels, and leaves out no setting."""

import pytest

import trihybrid_torch as th
from tests.tables import results, sweep
from trihybrid_torch.experiments.results.columns import NAMES
from trihybrid_torch.experiments.results.conclusions import conclusions


def test_relabelled_methods_keep_their_nature(evaluate, capsys):
    labels = ["+method.upper.base=bound", "+method.plain.base=best_fixed", "methods=[plain,random,upper]"]
    rows = evaluate(*labels, "scene.drops=3", "library=beams")
    plain, random, upper = (rows[label, 10] for label in ("plain", "random", "upper"))
    assert float(random["gain_over_best_fixed"]) == pytest.approx(float(random["sum_rate"]) - float(plain["sum_rate"]))
    assert float(upper["share_of_bound"]) == 1
    assert "can be built is plain" in " ".join(capsys.readouterr().out.split())


def test_a_relabelled_baseline_is_no_gain_of_reconfiguring():
    runs = {chains: results({"best_fixed": 5, "zf": chains}, bases={"zf": "fixed_zf"}) for chains in (2, 4)}
    assert not conclusions(sweep("rf_chains", runs))


def test_a_sweep_speaks_of_the_method_that_was_varied():
    runs = {steps: results({"best_fixed": 5, "soft": 5 + steps / 10, "search": 6}) for steps in (1, 5)}
    assert "from +0.10 (soft, method.soft.steps=1) to +0.50 (soft," in conclusions(sweep("method.soft.steps", runs))


@pytest.mark.parametrize("met", [0, 3])
def test_a_sweep_names_the_setting_at_which_the_fixed_pattern_fails(met):
    runs = {
        dbi: results({"best_fixed": 5, "search": 5 + dbi / 10}, met={"best_fixed": count, "search": 20})
        for dbi, count in ((5, 20), (13, 20), (17, met))
    }
    text = conclusions(sweep("dbi", runs))
    assert "to +1.30 (search, dbi=13)" in text
    assert (
        f"With dbi=17, search meets the limits in 100% of the drops, and the best fixed pattern in {5 * met}%" in text
    )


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
    assert len(columns) > 20 and set(columns) <= set(NAMES)

    class Named(Tiny):
        def figures(self, reception):
            return {"user_rate_p5": self.value(reception)}

    with pytest.raises(th.InputError, match="results' own columns"):
        th.evaluate("scene.drops=2", objective=Named(), output_dir=tmp_path / "refused")
    assert not (tmp_path / "refused").exists()
