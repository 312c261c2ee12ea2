"""States that switch slowly or never, moving users, and precoders for what the station believes."""

import itertools

import pytest
import torch

import trihybrid_torch as th
from benchmarks.harness import configured
from trihybrid_torch.estimation.path_errors import PathErrors
from trihybrid_torch.experiments.inputs.drops import Drops
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.experiments.methods.slow import SiteFixed
from trihybrid_torch.experiments.methods.statistical import Statistical

pytestmark = pytest.mark.filterwarnings("ignore::trihybrid_torch.InputWarning")
TINY = "library=own", "library._target_=tests.soak.some_beams", "array.shape=[3,1]", "rf_chains=3", "scene.drops=6"
EVERY = torch.tensor(list(itertools.product(range(5), repeat=3)))
MOVING = "time.speed_kmh=30", "time.hold_ms=20"


def problem_of(*words):
    setup = configured(*TINY, *words)
    return setup, Problem.of(setup, range(6), 10.0)


def run(*words, methods="[best_fixed,site_fixed,statistical,search]"):
    words = *TINY, "power_dbm=10", "workers=1", "+method.site_fixed.drops=40", f"methods={methods}", *words
    return th.evaluate(*words).set_index("method")


@pytest.fixture(scope="module")
def still():
    return run()


def test_site_fixed_is_the_best_combination_on_other_drops():
    setup, problem = problem_of()
    site = th.Link(setup.drops.some_others(range(30)).normalised(10), setup.library)
    rates = th.DualPrecoder()(site.with_states(EVERY[:, None])).rate.mean(1)
    assert SiteFixed(setup, drops=30).fixed_states(problem) == tuple(EVERY[rates.argmax()].tolist())


def test_statistical_is_the_best_combination_on_its_fadings():
    setup, problem = problem_of()
    method = Statistical(setup, fadings=4)
    fadings = method.ensemble(problem)._replace(shared_axis=None)
    rates = th.DualPrecoder()(fadings.with_states(EVERY[:, None, None])).rate.mean(1)
    found = th.DualPrecoder()(fadings.with_states(method.design(problem).patterns)).rate.mean(0)
    torch.testing.assert_close(found, rates.amax(0), rtol=1e-4, atol=0)


def test_no_scored_drop_reaches_site_fixed(tmp_path, capsys):
    def states_and_link(scored_scale, scored):
        paths = th.PathSampler()(50)
        gain = paths.gain[..., 0].clone()
        gain[:6, 0] *= scored_scale
        th.Scene(gain, paths.theta_rad[..., 0], paths.phi_rad[..., 0]).save(tmp_path / "scene.npz")
        setup, _ = problem_of("scene=file", f"scene.path={tmp_path}/scene.npz", f"scene.drops={scored}")
        return SiteFixed(setup)._site_link(10.0).per_pattern

    assert states_and_link(1, 6).equal(states_and_link(9, 6))
    assert "scored drops" not in capsys.readouterr().out
    assert not states_and_link(1, 50).equal(states_and_link(9, 50))
    assert "scored drops" in capsys.readouterr().out


def test_a_samplers_site_drops_are_not_the_scored_ones():
    setup, problem = problem_of()
    site = SiteFixed(setup, drops=40)._site_link(10.0).per_pattern.flatten(1)
    assert (site[:, None] != problem.link().per_pattern.flatten(1)).any(-1).all()


@pytest.mark.parametrize("words", [(), ("scene.xpr_db=6", "user_array.shape=[2,1]", "band.subcarriers=2")])
def test_no_true_phase_reaches_statistical(words, monkeypatch):
    setup, problem = problem_of(*words)
    drawn = Drops.__call__

    def turned(self, drops):
        paths = drawn(self, drops)
        return paths.times(torch.exp(6j * torch.rand(paths.theta_rad.shape, dtype=torch.float64)))

    monkeypatch.setattr(Drops, "__call__", turned)
    other = Problem.of(setup, range(6), 10.0)
    method = Statistical(setup)
    assert not other.link().per_pattern.allclose(problem.link().per_pattern)
    torch.testing.assert_close(method.ensemble(other).per_pattern, method.ensemble(problem).per_pattern)
    assert method.design(other).patterns.equal(method.design(problem).patterns)


def test_no_true_error_reaches_a_robust_design(monkeypatch):
    """Two truths that the station sees alike."""
    setup, problem = problem_of("estimation.angle_error_deg=5", "robust.draws=8")
    estimate, first = problem.paths, problem.refit(problem.all_in(1))
    drawn = Drops.__call__
    monkeypatch.setattr(Drops, "__call__", lambda self, drops: drawn(self, range(6, 12)))
    monkeypatch.setattr(PathErrors, "believed", lambda *_: estimate)
    other = Problem.of(setup, range(6), 10.0)
    assert not other.truth.paths.gain.allclose(problem.truth.paths.gain)
    assert other.refit(other.all_in(1)).hybrid.precoder.equal(first.hybrid.precoder)
    errors = (problem.possible.paths.phi_rad - estimate.phi_rad).flatten(1)
    true_error = (problem.truth.paths.phi_rad - estimate.phi_rad).flatten()
    assert torch.cosine_similarity(errors, true_error[None]).abs().max() < 0.7


def test_draws_from_pilots_lie_about_the_estimate_as_the_truth_does():
    setup = configured("scene.drops=40", "pilots.slots=2", "pilots.site_drops=200", "robust.draws=16")
    problem = Problem.of(setup, range(40), 0.0)
    estimate, truth, draws = (one.link().per_pattern for one in (problem, problem.truth, problem.possible))
    size = estimate.abs().square().mean((-3, -2, -1))
    spread, error = (((one - estimate).abs().square().mean((-3, -2, -1)) / size).median() for one in (draws, truth))
    assert 0.4 < spread / error < 2.5


def test_draws_of_an_old_channel_have_aged_as_much():
    words = "scene.drops=300", "time.speed_kmh=30", "time.delay_ms=2"
    problem = Problem.of(configured(*words, "robust.draws=4"), range(300), 0.0)
    turns = [(later.paths.gain / problem.paths.gain).mean() for later in (problem.truth, problem.possible)]
    assert abs(turns[0] - turns[1]) < 0.05 and abs(turns[0]) < 0.9


@pytest.mark.parametrize("words", [("time.speed_kmh=100",), ("time.hold_ms=5", "time.delay_ms=5", "robust.draws=8")])
def test_no_error_and_no_movement_change_nothing(still, words):
    assert run(*words)["sum_rate"].tolist() == pytest.approx(still["sum_rate"].tolist(), rel=1e-9)


def test_holding_and_switching_cost_only_what_follows_the_channel(still):
    moving = run(*MOVING, "time.switch_us=2000")
    assert moving["sum_rate"][:3].tolist() == still["sum_rate"][:3].tolist()
    assert moving["sum_rate"]["search"] < still["sum_rate"]["search"]
    assert (moving["net_rate"] / moving["sum_rate"]).tolist() == pytest.approx([1, 1, 1, 0.9])
    assert (run(*MOVING, "time.delay_ms=3")["sum_rate"] < moving["sum_rate"] - 0.1).all()


@pytest.mark.parametrize("words", [(), ("network=subarrays", "rf_chains=2", "power_limit=per_antenna")])
def test_every_method_that_refits_gains_by_robust_draws(words):
    words = *words, "estimation.angle_error_deg=8", "power_dbm=30", "scene.drops=30"
    plain, robust = (
        run(*words, *more, methods="[best_fixed,site_fixed,search]")["sum_rate"] for more in ((), ["robust.draws=16"])
    )
    assert (robust > plain + 0.2).all()


def test_the_conclusion_splits_the_gain(command, read_rows, tmp_path, capsys):
    methods = "methods=[fixed_wmmse,best_fixed,site_fixed,search]"
    command("evaluate", *TINY, "power_dbm=10", methods, f"output_dir={tmp_path}")
    rows = read_rows(tmp_path)
    first, best, mixture, search = (float(row["sum_rate"]) for row in rows)
    assert float(rows[-1]["switching_gain"]) == pytest.approx(search - mixture)
    assert (
        f"Of its {search - first:+.2f} over the fixed state, a better fixed pattern gives {best - first:+z.2f}, "
        f"a fixed mixture of states {mixture - best:+.2f}, and switching {search - mixture:+.2f} +- "
        f"{float(rows[-1]['switching_ci95']):.2f}."
    ) in " ".join(capsys.readouterr().out.split())


def test_a_sweep_of_the_holding_time_says_where_switching_pays(command, tmp_path, capsys):
    words = "methods=[site_fixed,search]", "scene.drops=30", "time.switch_us=50", "time.hold_ms=0.1,50"
    command("evaluate", "-m", *TINY, "power_dbm=10", *words, f"output_dir={tmp_path}")
    assert "search is clearly ahead of site_fixed at holding times of 50 ms." in " ".join(
        capsys.readouterr().out.split()
    )


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("time.switch_us=10", "takes all of time.hold_ms"),
        ("robust.draws=4 estimation.gain_error=0.1 min_rate=1", "says nothing of limits"),
        ("robust.draws=4 pilots.slots=2 pilots.site_drops=20 pilots.estimator=omp", "needs a posterior"),
    ],
)
def test_what_cannot_be_done_is_refused(words, reason):
    with pytest.raises(th.InputError, match=reason):
        run(*words.split())
