import math

import numpy as np
import pytest
import torch

import trihybrid_torch as th
from tests.drops import HARD_CASES, sample

harmonic_channel = th.Channel(th.SphericalHarmonics())


@pytest.mark.parametrize(("users", "power_dbm"), [(1, 0), (2, -10), (2, 30), (3, 10)])
def test_is_at_least_as_good_as_algorithm_1_which_cannot_improve_it(start, users, power_dbm):
    channel, weights = harmonic_channel(sample(10, power_dbm, users=users)), torch.linspace(1, 2, users)
    fast = th.RelaxedAscent()(channel, start, weights)
    assert fast.rate.mean() >= 0.9995 * th.TriHybridWMMSE(iterations=40)(channel, start, weights).rate.mean()
    polished = th.TriHybridWMMSE(iterations=20)(channel, fast.coefficients, weights, fast.precoder)
    torch.testing.assert_close(polished.history[:, 0], fast.rate)
    assert polished.rate.mean() < 1.001 * fast.rate.mean()


@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_inputs_are_feasible(start, case):
    found = th.RelaxedAscent(eta=3.0, steps=5)(harmonic_channel(HARD_CASES[case]()), start)
    assert found.rate.isfinite().all()
    np.testing.assert_allclose(found.coefficients[..., 0], 3.0)
    np.testing.assert_allclose(found.coefficients.square().sum(-1), 4 * math.pi)
