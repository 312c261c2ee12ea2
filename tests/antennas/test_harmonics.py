import math

import numpy as np
import pytest
import torch
from scipy.special import sph_harm_y

from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.helpers.errors import InputError


@pytest.mark.parametrize(
    ("degree", "dtype", "atol"), [(0, torch.float64, 1e-14), (4, torch.float32, 1e-5), (30, torch.float64, 1e-11)]
)
def test_matches_scipy(degree, dtype, atol):
    theta, phi = torch.rand(40, dtype=dtype) * math.pi, (torch.rand(40, dtype=dtype) * 2 - 1) * math.pi
    theta[0] = 0
    ours = SphericalHarmonics((degree + 1) ** 2)(theta, phi)
    assert ours.dtype == dtype
    for u in range(degree + 1):
        for q in range(-u, u + 1):
            y = (-1) ** abs(q) * sph_harm_y(u, abs(q), theta.double().numpy(), phi.double().numpy())
            expected = y.real if q == 0 else 2**0.5 * (y.real if q > 0 else y.imag)
            np.testing.assert_allclose(ours[:, u * u + u + q], expected, atol=atol)


def test_is_orthonormal_so_that_fitting_recovers_coefficients():
    basis = SphericalHarmonics(49)
    torch.testing.assert_close(basis.fit(basis), torch.eye(49, dtype=torch.float64))


def test_fits_a_closed_form():
    fitted = SphericalHarmonics(9).fit(lambda theta, phi: 1 + theta.sin() * phi.cos())
    expected = torch.zeros(9, dtype=torch.float64)
    expected[0], expected[3] = math.sqrt(4 * math.pi), math.sqrt(4 * math.pi / 3)
    torch.testing.assert_close(fitted, expected)


def test_gradients_are_right_at_the_poles():
    theta = torch.tensor([0, math.pi], dtype=torch.float64, requires_grad=True)
    phi = torch.tensor([0.3, -2.0], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(SphericalHarmonics(), (theta, phi))


@pytest.mark.parametrize("terms", [0, 24, -4])
def test_refuses_a_count_that_is_no_square(terms):
    with pytest.raises(InputError, match="square"):
        SphericalHarmonics(terms)
