import numpy as np
import pytest
import torch

from trihybrid_torch.channel.array import PlanarArray
from trihybrid_torch.channel.scenes.scene import load_scene
from trihybrid_torch.helpers.errors import InputError


def arrays(gain_shape=(4, 2, 3), angle_shape=(4, 2, 3)):
    rng = np.random.default_rng(0)
    gain = rng.normal(size=gain_shape) + 1j * rng.normal(size=gain_shape)
    return {"gain": gain, "theta_rad": rng.uniform(0, 3, angle_shape), "phi_rad": rng.uniform(-3, 3, angle_shape)}


def loaded(tmp_path, content):
    np.savez(tmp_path / "scene.npz", **content)
    return load_scene(tmp_path / "scene.npz")


def test_common_gains_take_the_arrays_response(tmp_path):
    content = arrays()
    paths = loaded(tmp_path, content).paths(PlanarArray((1, 2)))
    np.testing.assert_allclose(paths.gain[..., 1], content["gain"] * np.exp(1j * np.pi * np.cos(content["theta_rad"])))


@pytest.mark.parametrize("angle_shape", [(4, 2, 3), (4, 2, 3, 5)])
def test_gains_per_antenna_are_kept(tmp_path, angle_shape):
    content = arrays((4, 2, 3, 5), angle_shape)
    paths = loaded(tmp_path, content).paths()
    np.testing.assert_array_equal(paths.gain, content["gain"])
    np.testing.assert_array_equal(paths.phi_rad.squeeze(-1), content["phi_rad"])


def test_padding_may_have_any_angle(tmp_path):
    content = arrays()
    content["gain"][0, 0, 2], content["theta_rad"][0, 0, 2] = 0, np.nan
    assert torch.isfinite(loaded(tmp_path, content).paths().gain).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gain": np.full((4, 2, 3), np.nan)}, "gain holds NaN"),
        ({"gain": np.ones((4, 2))}, "gain has shape"),
        ({"gain": np.ones((0, 2, 3))}, "gain has shape"),
        ({"gain": np.array(["a"])}, "must hold numbers"),
        ({"phi_rad": np.ones((4, 3, 2))}, "phi_rad has shape"),
        ({"phi_rad": np.full((4, 2, 3), np.inf)}, "phi_rad holds NaN or infinity"),
        ({"theta_rad": np.full((4, 2, 3), 90)}, "degrees"),
        ({"theta_rad": np.full((4, 2, 3), -0.4)}, "angle from \\+z"),
    ],
)
def test_refuses_bad_arrays(tmp_path, change, message):
    with pytest.raises(InputError, match=f"scene.npz.*{message}"):
        loaded(tmp_path, arrays() | change)
