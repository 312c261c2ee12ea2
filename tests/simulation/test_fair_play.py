"""No method of a user can change what another gets, or earn a score that no station could."""

import itertools
from functools import partial

import numpy as np
import pytest
import torch

import trihybrid_torch as th
from trihybrid_torch.experiments.methods.base import Outcome
from trihybrid_torch.experiments.results.suite import how_task_differs, record_of
from trihybrid_torch.experiments.settings.defaults import with_new_keys
from trihybrid_torch.simulation.design import Design

pytestmark = pytest.mark.filterwarnings("ignore::trihybrid_torch.InputWarning")
SMALL = "library=beams", "scene.drops=6", "power_dbm=10"
HELD = "time.speed_kmh=3", "time.hold_ms=3", "time.switch_us=300"
WRONG = "estimation.angle_error_deg=4"


def run(*words, **methods):
    return th.evaluate(*SMALL, *words, methods=methods).set_index("method")


def searched(problem):
    return problem.refit(th.CoordinateSearch()(problem.link()))


class Own(th.Method):
    def __init__(self, setup, design):
        super().__init__(setup)
        self.designed = design

    def design(self, problem):
        return self.designed(problem)


def own(design, **flags):
    return partial(type("Own", (Own,), flags), design=design)


def test_each_set_of_users_has_its_own_channels():
    def all_pairs(problem):
        for pair in map(torch.tensor, itertools.combinations(range(5), 2)):
            served = problem.serving(pair.expand(6, -1)).fixed_link()  # freed at once, so that its id comes back
            torch.testing.assert_close(served.channel, problem.fixed_link().with_users(pair).channel)
        return searched(problem)

    assert len(run("scene.users=5", "max_users=2", pairs=own(all_pairs, takes_all_users=True))) == 1


@pytest.mark.parametrize("words", [(), ("scene.users=5", "max_users=2")])
def test_a_subclass_of_design_is_compared_as_any_design(words):
    class Mine(Design):
        pass

    def best_state(kinds):
        def design(problem):
            found = [problem.refit(problem.all_in(state)) for state in (0, 4)]
            best = problem.best_of([kind(one.patterns, one.hybrid) for kind, one in zip(kinds, found, strict=True)])
            return kinds[0](best.patterns, best.hybrid)

        return own(design)

    rate = run(
        *words, plain=best_state([Design] * 2), mine=best_state([Mine] * 2), mixed=best_state([Mine, Design])
    ).sum_rate
    assert rate["mine"] == rate["mixed"] == rate["plain"]


def test_what_a_method_overwrites_reaches_no_score_and_no_other_method():
    def vandal(problem):
        design, setup = searched(problem), problem.setup
        shared = problem.link().weights, problem.link().per_pattern, problem.paths.theta_rad
        for tensor in (*shared, setup.weights, setup.noise_dbm, setup.library.gain_dbi):
            tensor[..., 0] *= 0.5
        return design

    scene = th.Scene.of([th.PathSampler()(6)])
    words = *SMALL, "weights=[1,3]", "power_dbm=[10,0]"
    table = th.evaluate(*words, scene=scene, methods={"vandal": own(vandal), "search": "search"})
    clean = th.evaluate(*words, scene=scene, methods="search").sum_rate.tolist()
    assert table.sum_rate[table.method == "search"].tolist() == clean
    assert table.sum_rate[0] == pytest.approx(clean[0])


def test_only_a_checked_design_in_the_librarys_states_has_a_score():
    class NoDesign(th.Method):
        def evaluate(self, problem):
            return Outcome(torch.full([len(problem.drops)], 99.0), 0.0)

    free = own(lambda problem: problem.refit(problem.setup.start.expand(6, 9, -1)))
    table = run("suite=paper", "+method.site_fixed.drops=4", free=free, none=NoDesign)
    assert table.score.notna().to_dict() == {"site_fixed": True, "search": True, "free": False, "none": False}
    with pytest.raises(th.InputError, match="radiates more than it is fed"):
        run(loud=own(lambda problem: problem.refit(3 * problem.setup.start.expand(6, 9, -1))))


def test_a_method_keeps_its_own_precoder_in_held_states():
    def junk(problem):
        return problem.with_precoder(searched(problem).patterns, torch.ones(6, 9, 2) / 18**0.5)

    def matched(problem):
        state = searched(problem).patterns
        precoder = problem.channel(state).mH
        return problem.with_precoder(state, precoder / precoder.norm(dim=(1, 2), keepdim=True))

    table = run(*HELD, junk=own(junk), matched=own(matched), search="search").sum_rate
    assert table["junk"] < 0.4 * table["search"]
    still = run(matched=own(matched)).sum_rate["matched"]
    assert table["matched"] == pytest.approx(still, rel=0.1) and table["matched"] < 0.9 * table["search"]


def test_the_designs_decide_what_lags_and_pays_and_no_flag_does():
    constant = own(lambda problem: problem.refit(problem.all_in(4)))
    flagged = {"steady": own(searched, follows_channel=False), "fixed": own(searched, reconfigures=False)}
    table = run(*HELD, "energy.switch_mw=50", search="search", constant=constant, **flagged)
    for name in flagged:
        np.testing.assert_allclose(*(table.loc[one, ["net_rate", "consumed_mw"]].tolist() for one in (name, "search")))
    assert (table.net_rate / table.sum_rate).tolist() == pytest.approx([0.9, 1, 0.9, 0.9])


PEEKS = {
    "truth": lambda problem: searched(problem.truth or problem),
    "score": lambda problem: max(map(problem.refit, map(problem.all_in, (3, 4))), key=lambda d: problem.score(d).sum()),
    "drops": lambda problem: problem.setup.drops(problem.drops) and searched(problem),
    "served": lambda problem: (problem.serving(torch.zeros(6, 1).long()).truth or 1) and searched(problem),
}


class PicksItsStateByTheTruth(th.Method):
    reconfigures = False

    def fixed_states(self, problem):
        return max((3, 4), key=lambda state: problem.score(problem.refit(problem.all_in(state))).sum())

    def design(self, problem):
        return problem.refit(problem.all_in(3))


class AsksTheWorldForScores(PicksItsStateByTheTruth):
    def fixed_states(self, problem):
        problem.world.score(problem.refit(problem.all_in(3)), problem.observation)
        return 3


def test_a_method_that_reads_the_truth_is_marked_and_has_no_score():
    methods = {name: own(peek) for name, peek in PEEKS.items()}
    methods |= {"state": PicksItsStateByTheTruth, "world": AsksTheWorldForScores}
    table = run("suite=paper", WRONG, "+method.site_fixed.drops=4", honest=own(searched), **methods)
    assert set(table.index[table.sees_truth == 1]) == set(methods) == set(table.index[table.score.isna()])
    assert table.sum_rate["truth"] > table.sum_rate["honest"] == pytest.approx(table.sum_rate["search"])
    assert not run(**methods).sees_truth.any()


@pytest.mark.parametrize("change", [{"time.hold_ms": 1}, {"estimation.gain_error": 0.1}, {"robust.draws": 4}])
def test_the_suite_knows_when_time_or_knowledge_is_changed(change):
    identity = with_new_keys(record_of({"identity": {"suite_task": "paper"}})["settings"] | {"shard.index": 0})
    assert how_task_differs({"identity": identity}, 10, 200) is None
    assert next(iter(change)) in how_task_differs({"identity": identity | change}, 10, 200)


def test_draws_change_nothing_for_a_baseline_that_does_not_refit(monkeypatch):
    words = WRONG, "scene.users=5", "max_users=2"
    plain = run(*words, zf="fixed_zf", wmmse="fixed_wmmse").sum_rate
    monkeypatch.setattr(th.Channel, "_summed", only_one_state(th.Channel._summed))
    assert run(*words, "robust.draws=8", zf="fixed_zf", wmmse="fixed_wmmse").sum_rate.equals(plain)


def only_one_state(summed):
    def checked(*given):
        channel = summed(*given)
        assert channel.shape[-1] == 1, "a light method has no room for all states"
        return channel

    return checked
