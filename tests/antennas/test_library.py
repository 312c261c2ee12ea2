import math

import numpy as np
import pytest
import torch
from scipy.interpolate import RegularGridInterpolator

from trihybrid_torch.antennas.built_in.elements import beam_library
from trihybrid_torch.antennas.exports.library_reader import load_library
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.helpers.errors import InputError


def azimuth_cut_db(library, name):
    phi = torch.arange(-180, 180, 0.25, dtype=torch.float64)
    field = library.field(torch.full_like(phi, math.pi / 2), torch.deg2rad(phi))[:, library.index(name)]
    return phi, 20 * (field / field.max()).log10()


def uneven_arrays():
    theta, phi = np.array([0, 20, 95, 180.0]), np.array([-180, -100, 5, 60, 180.0])
    gain = np.random.default_rng(0).uniform(-20, 10, (3, 4, 5))
    return {"gain_dbi": gain, "theta_deg": theta, "phi_deg": phi, "names": ["a", "b", "c"]}


def test_built_in_states_radiate_4_pi(library):
    count = 20_000  # a Fibonacci lattice, independent of the library's own quadrature
    index = torch.arange(count, dtype=torch.float64)
    theta, phi = (1 - (2 * index + 1) / count).acos(), index * math.pi * (3 - 5**0.5)
    for built_in in (library, beam_library()):
        assert len(built_in) == 64
        np.testing.assert_allclose(built_in.field(theta, phi).square().mean(0), 1, atol=3e-3)


def test_stand_in_is_a_dipole_with_every_part_off(library):
    assert library.peak_dbi()[library.index("000_000")] == pytest.approx(2.15, abs=0.01)


def test_stand_in_is_symmetric(library):
    mirrored = [library.index(f"{name[2::-1]}_{name[:3:-1]}") for name in library.names]
    torch.testing.assert_close(library.gain_dbi[mirrored].flip(2), library.gain_dbi)
    torch.testing.assert_close(library.gain_dbi.flip(1), library.gain_dbi)


@pytest.mark.parametrize(
    ("state", "phi_deg", "published_db", "within_db"),
    [
        ("001_100", -16, 0, 0.05),  # the three peaks
        ("010_010", 0, 0, 0.05),
        ("100_001", 17.5, 0, 0.05),
        ("010_010", 51, -3, 0.6),  # 102 degrees wide at half power
        ("010_010", -180, -7.9, 1),  # the back lobe
    ],
)
def test_stand_in_is_near_the_published_cuts(library, state, phi_deg, published_db, within_db):
    phi, db = azimuth_cut_db(library, state)
    assert float(db[phi == phi_deg]) == pytest.approx(published_db, abs=within_db)
    assert phi[db.argmax()].sign() == {"001_100": -1, "010_010": 0, "100_001": 1}[state]


def test_beams_follow_their_formula():
    field = beam_library().field(torch.tensor([math.pi / 2] * 2), torch.deg2rad(torch.tensor([-90.0, -50.0])))
    assert field[1, 0] / field[0, 0] == pytest.approx(math.exp(-(math.radians(40) ** 2) / 0.8), rel=1e-4)


def test_field_is_bilinear_in_magnitude_and_wraps():
    arrays = uneven_arrays()
    table = RegularGridInterpolator(
        (arrays["theta_deg"], arrays["phi_deg"]), np.moveaxis(10 ** (arrays["gain_dbi"] / 20), 0, -1)
    )
    theta, phi = torch.rand(50, dtype=torch.float64) * math.pi, (torch.rand(50, dtype=torch.float64) * 2 - 1) * math.pi
    theta[:2] = torch.tensor([0, math.pi], dtype=torch.float64)
    expected, uneven = table((np.rad2deg(theta.numpy()), np.rad2deg(phi.numpy()))), Library.from_arrays(**arrays)
    np.testing.assert_allclose(uneven.field(theta, phi + 2 * math.pi), expected)
    np.testing.assert_allclose(uneven.field(-theta[2:], phi[2:] + math.pi), expected[2:])


def test_finds_states_by_name_index_or_default(library):
    assert library.index() == library.index("010_010") == library.index(18) == library.index("18") == 18
    arrays = uneven_arrays()
    arrays["gain_dbi"][1] = 20
    assert Library.from_arrays(**arrays).index() == 1
    for state in ("nope", 64, -1):
        with pytest.raises(InputError, match="no state"):
            library.index(state)


@pytest.mark.filterwarnings("ignore:.*largest mean gain")
def test_survives_a_round_trip(tmp_path):
    saved = Library.from_arrays(**uneven_arrays())
    saved.save(tmp_path / "library.npz")
    loaded = load_library(tmp_path / "library.npz")
    assert loaded.names == saved.names
    assert torch.equal(loaded.gain_dbi, saved.gain_dbi)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gain_dbi": np.full((3, 4, 5), np.nan)}, "NaN"),
        ({"gain_dbi": np.zeros((3, 5, 4))}, "shape"),
        ({"theta_deg": [0, 1, 2, np.pi]}, "from 0 to 180"),
        ({"phi_deg": [-180, 5, 5, 60, 180]}, "ascending"),
        ({"names": ["a", "a", "b"]}, "repeat"),
        ({"names": np.array(["a", "b", None], object)}, "pickled"),
        ({"format_version": 99}, "format_version"),
    ],
)
def test_refuses_a_bad_file(tmp_path, change, message):
    np.savez(tmp_path / "bad.npz", **uneven_arrays() | change)
    with pytest.raises(InputError, match=f"bad.npz.*{message}"):
        load_library(tmp_path / "bad.npz")
