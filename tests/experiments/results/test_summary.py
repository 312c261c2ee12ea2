"""The table and the sentences that end a run, and the methods' styles."""

import re
from pathlib import Path

from trihybrid_torch.experiments.results.conclusions import conclusions
from trihybrid_torch.experiments.results.known_methods import KNOWN
from trihybrid_torch.experiments.results.plots import Look
from trihybrid_torch.experiments.results.writing import summary
from trihybrid_torch.experiments.running.progress import progress
from trihybrid_torch.experiments.settings.defaults import group_files

RATES = {"bound": 8.0, "soft": 7.9, "hard": 5.0, "relaxed": 9.0, "best_fixed": 7.0}


def row(method, rate, power=10, **more):
    gains = {"gain_over_best_fixed": rate - 7, "gain_ci95": 0.1, "share_of_bound": rate / 8}
    return {"method": method, "power_dbm": power, "sum_rate": rate, "ci95": 0.5, "drops": 9} | gains | more


def test_the_table_has_a_line_for_each_method_in_its_group_and_marks_what_cannot_be_built():
    printed = summary(
        Path("out"), [row(name, rate * power / 10, power) for power in (10, 20) for name, rate in RATES.items()]
    )
    lines = [[cell.strip() for cell in line.split("|")][:4] for line in printed.splitlines() if "|" in line]
    assert lines == [
        ["", "method", "10 dBm", "20 dBm"],
        ["baselines", "best_fixed", "7.000", "14.000"],
        ["the paper's", "hard", "5.000", "10.000"],
        ["", "relaxed *", "9.000", "18.000"],
        ["ours", "soft", "7.900", "15.800"],
        ["limits", "bound *", "8.000", "16.000"],
    ]


def test_a_sweep_over_objectives_and_kinds_of_power_says_so():
    fair = {"objective_name": "max_min", "objective_ci95": 0.1, "snr_db": 10}
    rows = [
        row("search", 8, objective="sum_rate", objective_value=8),
        row("search", 6, objective="max_min", objective_value=3, **fair),
    ]
    printed = summary(Path("out"), rows, ["objective"])
    assert "sum rate or least rate" in printed and "dBm or dB of SNR" in printed


def test_the_sentences_follow_the_figures():
    said = conclusions([row(name, rate) for name, rate in RATES.items()])
    assert re.search(
        r"loses 4\.00 of the 9\.00.*together win back 2\.90.*0\.90 \+- 0\.10 above.*within 1\.25% of the bound", said
    )
    said = conclusions([row(name, rate) for name, rate in (RATES | {"hard_refit": 6.5}).items()])
    assert re.search(r"Refitting .* wins back 1\.50.*wins back 1\.40 more by its choice.*ascending the rate", said)
    said = conclusions([row("relaxed", 9), row("best_fixed", 7), row("mine", 7.05)])
    assert re.search(r"best design that can be built is mine.*cannot tell from no difference", said)
    limited = [row("best_fixed", 7, met_share=1), row("hard", 9, met_share=0.5)]
    assert "built is best_fixed" in conclusions(limited)
    assert "no design meets" in conclusions([one | {"met_share": 0} for one in limited])
    sweep = [row("search", rate, seed=seed) for seed, rate in enumerate([8, 7.5])]
    assert "from +0.50 (search, seed=1) to +1.00 (search, seed=0)" in conclusions(sweep, ["seed"])


def test_every_method_has_a_name_a_colour_and_a_marker_of_its_own():
    assert KNOWN.keys() == group_files("method").keys()
    look = Look().for_rows([row(name, 1) for name in (*KNOWN, "mine", "other")])
    for key in ("label", "color", "marker"):
        assert len({look.style(name)[key] for name in (*KNOWN, "mine", "other")}) == len(KNOWN) + 2


def test_progress_gives_the_pace_of_this_command_and_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr("trihybrid_torch.experiments.running.progress.time.monotonic", iter([0, 2]).__next__)
    with progress(500, 2000) as advance:
        advance(100, 10, range(100))
    monkeypatch.undo()
    assert "50 designs/s, 0:00:28 left" in capsys.readouterr().err
