"""The classic baselines against closed forms, and against changes that must not matter."""

import numpy as np
import pytest
from scipy import stats

IID = ["scene=iid", "library=isotropic"]


@pytest.fixture
def rates(command, tmp_path_factory):
    def call(*words):
        folder = tmp_path_factory.mktemp("run")
        command("evaluate", *words, f"output_dir={folder}")
        return np.load(folder / "rates.npz")["sum_rate"][:, 0]

    return call


def test_zero_forcing_on_independent_entries_has_its_closed_form(rates):
    users, antennas, snr = 12, 16, 100
    exact = users * stats.gamma(antennas - users + 1).expect(lambda gain: np.log2(1 + snr / users * gain))
    found = rates(*IID, "array.shape=[4,4]", "scene.users=12", "network=digital", "snr_db=20", "methods=fixed_zf")
    assert found.mean() == pytest.approx(exact, rel=0.01)


def test_water_filling_of_orthogonal_users(rates, tmp_path):
    np.savez(tmp_path / "channel.npz", channel=np.diag([2.0, 1.0, 0.1, 0])[None, :3, :, None])
    scene = ["scene=channels", f"scene.path={tmp_path / 'channel.npz'}", "array.shape=[2,2]", "network=digital"]
    filled = ["+method.filled.base=fixed_mmse", "+method.filled.water_filling=true", "methods=[fixed_mmse,filled]"]
    level = (1 + 1 / 4 + 1) / 2  # the third user stays dry
    exact = [np.log2(1 + np.array([4, 1, 0.01]) / 3).sum(), np.log2(4 * level) + np.log2(level)]
    assert rates(*scene, *filled, "power_dbm=0", "noise_dbm=0")[:, 0] == pytest.approx(exact)


def test_round_off_does_not_choose_which_beams_get_two_chains(rates):
    words = ["scene.users=3", "phase_bits=2", "methods=[fixed_zf,fixed_mmse]", "scene.drops=20"]
    np.testing.assert_allclose(rates(*words, "power_dbm=30"), rates(*words, "power_dbm=30.000000001"), rtol=1e-6)


@pytest.mark.parametrize("network", ["phase_bits=1", "network=subarrays", "rf_chains=3"])
def test_zero_forcing_leaves_no_interference_behind_a_coarse_network(rates, network):
    words = [*IID, "scene.users=3", "methods=fixed_zf", "scene.drops=5", network]
    np.testing.assert_allclose(rates(*words, "snr_db=70") - rates(*words, "snr_db=60"), 3 * np.log2(10), rtol=0.01)


@pytest.mark.parametrize("estimator", ["bayes", "omp"])
def test_clean_pilots_on_every_antenna_give_perfect_knowledge(rates, estimator):
    words = ["scene=rayleigh", "library=isotropic", "scene.drops=10", "snr_db=20", "methods=best_fixed", "seed=3"]
    pilots = ["pilots.slots=9", "pilots.power_dbm=60", "pilots.site_drops=50", f"pilots.estimator={estimator}"]
    assert rates(*words, *pilots).mean() > 0.98 * rates(*words).mean()
