import math

import numpy as np
import pytest
import torch

from tests import dense_reference
from tests.drops import HARD_CASES, sample
from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.channel.channel import Channel, combine
from trihybrid_torch.helpers.errors import InputError
from trihybrid_torch.helpers.matrices import energy
from trihybrid_torch.precoding.common.rate import sum_rate
from trihybrid_torch.precoding.wmmse.algorithm_1 import TriHybridWMMSE

harmonic_channel = Channel(SphericalHarmonics())


@pytest.mark.parametrize(("power_dbm", "users", "near_field"), [(0, 2, False), (10, 3, True), (25, 2, False)])
def test_follows_the_dense_transcription(start, power_dbm, users, near_field):
    channel = harmonic_channel(sample(3, power_dbm, users=users, near_field=near_field))
    weights = torch.linspace(1, 2, users, dtype=torch.float64)
    ours = TriHybridWMMSE(iterations=8, tolerance=0)(channel, start, weights)
    for drop, h in enumerate(channel.numpy()):
        c, f, history = dense_reference.algorithm_1(h, start.numpy(), weights.numpy(), 8, bisections=70)
        np.testing.assert_allclose(ours.history[drop], history, rtol=1e-7)
        np.testing.assert_allclose(ours.precoder[drop], f, atol=1e-6)
        np.testing.assert_allclose(ours.coefficients[drop], c, atol=1e-4)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("case", HARD_CASES)
def test_is_feasible_and_never_worsens(start, case, dtype):
    channel = harmonic_channel(HARD_CASES[case]().to(dtype=dtype))
    found = TriHybridWMMSE(eta=2.0, iterations=20, tolerance=0)(channel, start)
    assert found.rate.dtype == found.coefficients.dtype == dtype
    assert (found.history.diff() >= -1e-6 * found.history[:, 1:]).all()
    assert (energy(found.precoder) <= 1 + 1e-6).all()
    np.testing.assert_allclose(found.coefficients[..., 0], 2.0)
    np.testing.assert_allclose(found.coefficients.square().sum(-1), 4 * math.pi, rtol=1e-6)
    np.testing.assert_allclose(sum_rate(combine(channel, found.coefficients), found.precoder), found.rate, rtol=1e-4)


@pytest.mark.parametrize(("terms", "users"), [(4, 3), (25, 2)])
def test_never_worsens_with_few_harmonics_or_an_isotropic_start(terms, users):
    channel = Channel(SphericalHarmonics(terms))(sample(30, 15, users=users))
    history = TriHybridWMMSE(iterations=15, tolerance=0)(channel, torch.eye(terms)[0]).history
    assert (history.diff() > -1e-10).all()
    assert (history[:, -1] > history[:, 0]).all()


def test_one_user_on_one_path_reaches_the_closed_form(start):
    paths = sample(3, -15, users=1, paths=1)
    peak = math.sqrt(2 * math.pi) * (1 + 24**0.5) / math.sqrt(4 * math.pi)  # by the addition theorem
    expected = torch.log2(1 + peak**2 * paths.gain.abs().square().sum((1, 2, 3)))
    torch.testing.assert_close(TriHybridWMMSE(tolerance=1e-12)(harmonic_channel(paths), start).rate, expected)


def test_each_drop_stops_on_its_own_in_any_batch_shape(start):
    channel, solver = harmonic_channel(sample(6, 0)), TriHybridWMMSE(tolerance=1e-3)
    together = solver(channel.unflatten(0, (2, 3)), start)
    assert len(together.iterations.unique()) > 1
    for drop, single in enumerate(channel):
        alone = solver(single, start)
        assert alone.iterations == together.iterations.flatten()[drop]
        torch.testing.assert_close(alone.history, together.history.flatten(0, 1)[drop])
        torch.testing.assert_close(alone.rate, alone.history[-1])


def test_refuses_bad_arguments(start):
    channel = harmonic_channel(sample())
    for message, call in {
        "eta": lambda: TriHybridWMMSE(eta=3.6),
        "weights": lambda: TriHybridWMMSE()(channel, start, torch.ones(3)),
        "NaN": lambda: TriHybridWMMSE()(channel * math.nan, start),
        "harmonics": lambda: TriHybridWMMSE()(channel, start[:16]),
    }.items():
        with pytest.raises(InputError, match=message):
            call()
