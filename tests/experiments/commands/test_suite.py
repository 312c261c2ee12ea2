import pytest

import trihybrid_torch as th
from trihybrid_torch.experiments.results import suite
from trihybrid_torch.experiments.settings import evaluation
from trihybrid_torch.experiments.settings.defaults import group_files

pytestmark = pytest.mark.filterwarnings("ignore::trihybrid_torch.InputWarning")


class Strongest(th.Method):
    couplings = ("none",)

    def design(self, problem):
        return problem.refit(problem.link().per_pattern.abs().square().sum(-3).argmax(-1))


class Picky(Strongest):
    couplings = ("ports",)


def test_every_task_has_its_record():
    assert suite._records().keys() == group_files("suite").keys()


def test_it_scores_a_users_method_in_one_table(command, read_rows, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(evaluation, "find_spec", lambda name: None)
    monkeypatch.setitem(suite._records()["held_states"], "best_known", 7.0)
    own = [f"+method.{name.lower()}._target_={__name__}.{name}" for name in ("Strongest", "Picky")]
    words = "experiment=suite", "suite=paper,held_states,umi", *own, "methods=[strongest,picky]"
    command("evaluate", *words, f"output_dir={tmp_path}")
    printed, rows = capsys.readouterr().out, {(row["task"], row["method"]): row for row in read_rows(tmp_path)}
    assert list(rows) == [
        (task, name) for task in ("paper", "held_states") for name in ("site_fixed", "search", "strongest")
    ]
    assert float(rows["paper", "search"]["share_of_best_known"]) == pytest.approx(1, abs=1e-4)
    assert 0.9 < float(rows["paper", "strongest"]["share_of_best_known"]) < 0.9999
    assert rows["held_states", "search"]["score"] == rows["held_states", "search"]["net_rate"]
    assert printed.count("of best known |") == 1
    for sentence in ("picky needs array.coupling=ports", "umi needs Sionna", "above the best known in held_states"):
        assert sentence in printed


@pytest.mark.parametrize(
    ("word", "reason"),
    [("scene.drops=5", "scene.drops was 200, now 5"), ("+method.site_fixed.drops=3", "method.site_fixed.drops")],
)
def test_a_changed_task_gives_no_share_and_says_why(word, reason):
    table = th.evaluate("suite=paper", "methods=search", word)
    assert "share_of_best_known" not in table and table["no_score"].str.contains(reason).all()


def test_other_drops_give_no_share(monkeypatch):
    monkeypatch.setitem(suite._records()["paper"]["settings"], "drops.content", "-90.000 dB, 0.0000 rad")
    assert th.evaluate("suite=paper", "methods=search")["no_score"].str.contains("drops are other ones").all()
