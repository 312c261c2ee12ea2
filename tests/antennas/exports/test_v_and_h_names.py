"""One pattern in V and H, under the headers that people write."""

import numpy as np
import pytest
import torch

import trihybrid_torch as th

EL, AZ = (angle.ravel() for angle in np.meshgrid(np.arange(-90, 91, 15), np.arange(-180, 181, 15)))
SHAPE = np.cos(np.deg2rad(EL)) + 1e-4
V, H = 0.6 * SHAPE * np.exp(0.3j), SHAPE * np.exp(1.9j)
POLAR = [part for field in (V, H) for part in (20 * np.log10(abs(field)), np.angle(field, deg=True))]
CARTESIAN = [V.real, V.imag, H.real, H.imag]


def load(tmp_path, header, parts, **options):
    np.savetxt(tmp_path / "a.csv", np.transpose([EL, AZ, *parts]), delimiter=",", header=header, comments="")
    return th.load_library(tmp_path / "a.csv", **{"boresight": "+x"} | options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "parts", "options"),
    [
        ("V (dBi),V (deg),H (dBi),H (deg)", POLAR, {}),
        ("V_dBi,V_deg,H_dBi,H_deg", POLAR, {}),
        ("V (dBi),V Phs (deg),H (dBi),H Phs (deg)", POLAR, {}),
        ("V (dBi),Ph V (deg),H (dBi),Ph H (deg)", POLAR, {}),
        ("V,V Phase,H,H Phase\ndeg,deg,dBi,deg,dBi,deg", POLAR, {}),
        ("V,V,H,H\n[deg],[deg],[dBi],[deg],[dBi],[deg]", POLAR, {}),
        ("Pattern V (dBi),Pattern V Phase,Pattern H (dBi),Pattern H Phase", POLAR, {}),
        ("EV_re,EV_im,EH_re,EH_im", CARTESIAN, {"unit": "field"}),
        ("FieldVRe,FieldVIm,FieldHRe,FieldHIm", CARTESIAN, {"unit": "field"}),
        ("ResponseVReal,ResponseVImag,ResponseHReal,ResponseHImag", CARTESIAN, {"unit": "field"}),
        (
            "a,b,c,d",
            CARTESIAN,
            {
                "unit": "field",
                "columns": {"vertical_re": "a", "vertical_im": "b", "horizontal_re": "c", "horizontal_im": "d"},
            },
        ),
        (
            "a (dBi),b,c (dBi),d",
            POLAR,
            {"columns": {"vertical": "a", "vertical_phase": "b", "horizontal": "c", "horizontal_phase": "d"}},
        ),
    ],
)
def test_every_header_gives_the_same_fields(tmp_path, header, parts, options):
    library = load(tmp_path, f"El,Az,{header}", parts, **options)
    ahead = library.vector(torch.tensor(np.pi / 2), torch.tensor(0.0))[0]
    np.testing.assert_allclose(ahead, [-0.6 * np.exp(0.3j), np.exp(1.9j)], rtol=2e-3)


def test_a_numeric_column_that_is_not_used_is_named(tmp_path):
    with pytest.warns(th.InputWarning, match="'Drift' is not used"):
        load(tmp_path, "El,Az,V (dBi),V (deg),H (dBi),H (deg),Drift", [*POLAR, AZ / 7])


@pytest.mark.parametrize(("roll_deg", "expected"), [(0, (0, 1)), (90, (1, 0))])
def test_gains_without_phases_keep_their_stronger_polarisation(tmp_path, roll_deg, expected):
    with pytest.warns(th.InputWarning, match="no phases"):
        assert load(tmp_path, "El,Az,V (dBi),H (dBi)", POLAR[::2], roll_deg=roll_deg).polarisation == expected
    assert load(tmp_path, "El,Az,V (dBi),H (dBi)", POLAR[::2], polarisation="vertical").polarisation == (1, 0)
