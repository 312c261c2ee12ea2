import numpy as np
import pytest
import scipy.stats
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tests import dense_reference
from tests.drops import HARD_CASES
from trihybrid_torch.antennas.exports.library_reader import load_library
from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.channel.channel import Channel
from trihybrid_torch.channel.scenes.scene import Scene, load_scene
from trihybrid_torch.experiments.methods.stages import Stages
from trihybrid_torch.helpers.errors import InputWarning


def recomputed_rates(folder, solution):
    """Rates from the saved files alone, in milliwatts."""
    paths = load_scene(folder / "scene.npz").paths()
    angles = [angle.expand(paths.gain.shape) for angle in (paths.theta_rad, paths.phi_rad)]
    if "state" in solution:
        table = load_library(folder / "library.npz").field(*angles).numpy()
        pattern = np.take_along_axis(table, solution["state"][:, None, None, :, None], -1)[..., 0]
    else:
        pattern = (SphericalHarmonics()(*angles).numpy() * solution["coefficients"][:, None, None]).sum(-1)
    channel = (paths.gain.numpy() * pattern).sum(2) / 10 ** (solution["noise_dbm"][:, None] / 20)
    precoder = solution["f_rf"] @ solution["f_bb"]
    assert (np.linalg.norm(precoder, axis=(1, 2)) ** 2 <= 10 ** (solution["power_dbm"] / 10) * (1 + 1e-6)).all()
    return [dense_reference.rate(h, f, solution["weights"]) for h, f in zip(channel, precoder, strict=True)]


@pytest.mark.parametrize(
    "overrides",
    [
        ["power_dbm=[-5.5,20]"],
        [
            "scene=near_field",
            "library=beams",
            "scene.users=3",
            "phase_bits=3",
            "weights=[1,2,0.5]",
            "noise_dbm=[-95,-90,-99]",
        ],
        [
            "estimation.gain_error=0.3",
            "estimation.angle_error_deg=5",
            "phase_drift_deg=90",
            "subset.size=3",
            "subset.drops=8",
        ],
    ],
)
def test_reported_rates_are_those_of_the_saved_designs(evaluate, tmp_path, overrides):
    rows = evaluate("scene.drops=5", "save_solutions=true", *overrides)
    for (method, power), row in rows.items():
        solution, baseline = (np.load(tmp_path / f"run/solutions/{m}_{power:g}dBm.npz") for m in (method, "best_fixed"))
        rate = solution["sum_rate"]
        if method != "bound":
            np.testing.assert_allclose(rate, recomputed_rates(tmp_path / "run", solution), rtol=1e-8)
            np.testing.assert_allclose(solution["user_rate"] @ solution["weights"], rate)
        gain = rate - baseline["sum_rate"]
        assert float(row["sum_rate"]) == pytest.approx(rate.mean())
        assert float(row["ci95"]) == pytest.approx(scipy.stats.t.interval(0.95, 4, scale=scipy.stats.sem(rate))[1])
        assert float(row["gain_over_best_fixed"]) == pytest.approx(gain.mean())
        assert float(row["gain_ci95"]) == pytest.approx(2.7764451 * scipy.stats.sem(gain))
    relaxed, hard = (np.load(tmp_path / f"run/solutions/{m}_{power:g}dBm.npz") for m in ("relaxed", "hard"))
    assert np.array_equal(hard["f_bb"], relaxed["f_bb"]) == ("phase_drift_deg=90" not in overrides)
    assert float(rows["hard", power]["seconds"]) > 0.5 * float(rows["relaxed", power]["seconds"])


@pytest.mark.draws
def test_writes_table_plots_events_and_config(evaluate, tmp_path, capsys):
    rows = evaluate("scene.drops=3", "methods=[best_fixed,relaxed]", "library.fixed_state=100_001")
    printed = capsys.readouterr().out
    assert f"{float(rows['relaxed', 10]['sum_rate']):.3f} +-" in printed
    assert "fixed state 100_001" in printed
    written = {path.name for path in (tmp_path / "run").iterdir()}
    assert {"rate_vs_power.png", "rate_vs_iteration.png", "pattern.png", "config.yaml", "versions.json"} <= written
    assert np.load(tmp_path / "run/rates.npz")["sum_rate"].shape == (2, 1, 3)
    assert EventAccumulator(str(tmp_path / "run/tensorboard/summary")).Reload().Images("rate_cdf")[0].width == 900
    (event,) = EventAccumulator(str(tmp_path / "run/tensorboard/relaxed")).Reload().Scalars("sum_rate/by_dBm")
    assert (event.step, event.value) == (10, pytest.approx(float(rows["relaxed", 10]["sum_rate"])))


def test_best_fixed_is_the_best_single_state(evaluate, library, tmp_path):
    library.subset([0, 18, 61]).save(tmp_path / "three.npz")
    common = [
        "scene.drops=6",
        "library=file",
        f"library.path={tmp_path / 'three.npz'}",
        "methods=[fixed_wmmse,best_fixed]",
    ]
    runs = [evaluate(*common, f"library.fixed_state={state}", folder=str(state)) for state in range(3)]
    winner = max((run["fixed_wmmse", 10] for run in runs), key=lambda row: float(row["sum_rate"]))
    assert runs[0]["best_fixed", 10]["state"] == winner["state"]
    assert float(runs[0]["best_fixed", 10]["sum_rate"]) == pytest.approx(float(winner["sum_rate"]))


def test_methods_whose_chunks_are_sized_for_one_state_build_no_other(evaluate, monkeypatch):
    built = []
    forward = Channel.forward
    monkeypatch.setattr(Channel, "forward", lambda *given: built.append(forward(*given)) or built[-1])
    evaluate("scene.drops=3", "power_dbm=10", "methods=[fixed_wmmse,fixed_sohrabi]")
    assert {channel.shape[-1] for channel in built} == {1}


@pytest.mark.filterwarnings("ignore:.*implausible")
@pytest.mark.parametrize(
    "case", ["one user", "same direction", "zero channel", pytest.param("no channel at all", marks=pytest.mark.draws)]
)
def test_every_method_copes_with_hard_inputs(evaluate, tmp_path, case):
    paths = HARD_CASES[case]().normalised(-95, 10)
    Scene(paths.gain, paths.theta_rad[..., 0], paths.phi_rad[..., 0]).save(tmp_path / "scene.npz")
    rows = evaluate("scene=file", f"scene.path={tmp_path / 'scene.npz'}", "power_dbm=[-40,60]")
    assert all(0 <= float(row["sum_rate"]) < 100 for row in rows.values())


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("scene.users=5", "5 users but rf_chains=4"),
        ("rf_chains=10", "rf_chains=10 is more than the 9 antennas"),
        ("solver.harmonics=24", "solver.harmonics must be a square"),
        ("solver.eta=4", "solver.eta must lie between"),
        ("methods=[hard,magic]", "no method 'magic'"),
        ("method=soft", "choose methods with methods="),
        ("library.fixed_state=222_222", "library.fixed_state: there is no state '222_222'"),
        ("weights=[1,2,3]", "weights has 3 values, but there are 2 users"),
        ("weights=[1,-1]", "weights: input should be greater than or equal to 0"),
        ("power_dbm=nan", "power_dbm: input should be a finite number"),
        ("power_dbm=[10,10.0]", "power_dbm has the same entry twice"),
        ("power_dbm=200", "SNR of"),
        ("scene.drops=0", "scene.drops: input should be greater than or equal to 1"),
        ("scene.distance_m=[9,1]", "scene: distance_m"),
        ("scene=file", "scene.path must be set"),
        ("scene=file scene.path=absent.npz", "absent.npz: no such file"),
        ("scene=moon", "scene/moon"),
        ("scene.drop=3", "Did you mean scene.drops?"),
        ("codebook=3", "belongs to another command"),
        ("array.frequency_ghz=28e9", "must be in GHz"),
        ("users=3", "scene.users"),
        ("library.path=exports", "is a setting of library=file"),
        ("scene=city scene.paths=3", "is a setting of scene=paper"),
        ("+method.mine._target_=absent.Mine", "PYTHONPATH"),
        ("library.fixed_state=000010", "there is no state '000010'"),
        ("+method.mine.base=magic", "there is no method 'magic'"),
        ("+colour=red", "colour: there is no such setting"),
        ("+method.hard.speed=3", "method.hard"),
        ("power_dbm=[1,", "cannot read"),
        ("device=abacus", "device=abacus"),
    ],
)
def test_bad_settings_get_one_message_before_any_work(evaluate, tmp_path, overrides, message):
    with pytest.raises(SystemExit) as stop:
        evaluate(*overrides.split())
    assert message in stop.value.code
    assert not (tmp_path / "run").exists()


def test_a_shared_stage_runs_once_and_is_charged_to_each_user(monkeypatch):
    stages, clock = Stages(torch.device("cpu")), [0]
    monkeypatch.setattr(stages, "_now", lambda: clock[0])

    def work(seconds, *needs):
        for name in needs:
            stages.get(name, lambda: work(100))
        clock[0] += seconds

    stages.get("first", lambda: work(1, "shared", "shared"))
    stages.get("second", lambda: work(2, "shared"))
    assert (clock[0], stages.seconds("first"), stages.seconds("second")) == (103, 101, 102)


def test_soft_is_never_below_hard_refit_nor_any_design_above_the_bound(evaluate, tmp_path):
    rows = evaluate(
        "scene.drops=12",
        "rf_chains=2",
        "phase_bits=2",
        "+method.soft.steps=1",
        "methods=[hard_refit,soft,search,bound]",
    )
    hard_refit, soft, search, bound = np.load(tmp_path / "run/rates.npz")["sum_rate"][:, 0]
    assert (soft >= hard_refit).all()
    assert (np.maximum(soft, search) <= bound).all()
    assert float(rows["soft", 10]["share_of_bound"]) == pytest.approx(soft.mean() / bound.mean())


def test_single_users_are_drawn_from_the_whole_scene(evaluate):
    common = ["scene=city", "scene.users=1", "scene.drops=5", "methods=fixed_sohrabi"]
    runs = [evaluate(*common, f"seed={seed}", folder=str(seed))["fixed_sohrabi", 10] for seed in range(2)]
    assert runs[0]["sum_rate"] != runs[1]["sum_rate"]


def test_an_implausible_snr_gets_a_warning(evaluate):
    with pytest.warns(InputWarning, match="SNR of -172 dB"):
        evaluate("scene.drops=2", "methods=fixed_sohrabi", "noise_dbm=95")
