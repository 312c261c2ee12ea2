"""Settings that stand for other numbers: the noise figure, and the users' array."""

import numpy as np
import pytest

import trihybrid_torch as th

SMALL = ["scene.drops=3", "methods=fixed_zf"]
BAND = ["band.subcarriers=2", "band.width_mhz=100"]


def rate(rows):
    return float(rows["fixed_zf", 10]["sum_rate"])


def test_a_noise_figure_raises_the_thermal_noise_of_the_band(evaluate):
    assert rate(evaluate(*SMALL, *BAND, "noise_figure_db=9")) == rate(
        evaluate(*SMALL, *BAND, "noise_dbm=-85", folder="b")
    )


def test_noise_below_the_thermal_floor_is_pointed_out(tmp_path):
    with pytest.warns(th.InputWarning, match="below the thermal noise of -94.0 dBm"):
        th.evaluate(*SMALL, *BAND, "power_dbm=10", output_dir=tmp_path)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["noise_figure_db=9"], "needs the bandwidth"),
        (["noise_figure_db=9", "noise_dbm=-80", *BAND], "no effect beside noise_dbm"),
        (["noise_figure_db=9", "snr_db=10", *BAND], "no effect beside snr_db"),
        (["noise_figure_db=-1", *BAND], "give 0 to 100"),
        (["snr_db=200"], "snr_db gives the strongest path an SNR of 200 dB"),
    ],
)
def test_levels_that_cannot_be_meant_are_refused(command, tmp_path, words, message):
    with pytest.raises(SystemExit, match=message):
        command("evaluate", *SMALL, *words, f"output_dir={tmp_path / 'run'}")


def test_an_experiments_noise_figure_gives_way_to_the_users_noise(command, evaluate, read_rows, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/noisy.yaml").write_text("# @package _global_\nnoise_figure_db: 9\n")
    words = [*SMALL, *BAND, "noise_dbm=-70"]
    command(
        "evaluate", "--config-dir", tmp_path, "experiment=noisy", "power_dbm=10", *words, f"output_dir={tmp_path}/a"
    )
    assert float(read_rows(tmp_path / "a")[0]["sum_rate"]) == rate(evaluate(*words))


def test_the_users_array_keeps_its_pitch(tmp_path):
    array = th.PlanarArray((2, 1), 0.05)
    link = th.Link(th.PathSampler(user_array=array)(3).normalised(30), th.isotropic_library(), system=th.System(2, 2))
    words = ["power_dbm=30", "scene.drops=3", "streams=2", "library=isotropic", "methods=best_fixed", "network=digital"]
    found = th.evaluate(*words, user_array=array, output_dir=tmp_path / "a")
    np.testing.assert_allclose(found.sum_rate, th.DualPrecoder()(link.with_states([0] * 9)).rate.mean())
    with pytest.raises(th.InputError, match="no slants"):
        th.evaluate(*words, user_array=th.PlanarArray((1, 1), slants_deg=[45, -45]), output_dir=tmp_path / "b")
