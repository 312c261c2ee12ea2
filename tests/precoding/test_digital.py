from dataclasses import dataclass

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import trihybrid_torch as th
from tests import dense_reference
from tests.drops import HARD_CASES, rayleigh, sample
from trihybrid_torch.channel.channel import Channel
from trihybrid_torch.channel.objectives.base import DualForm
from trihybrid_torch.channel.objectives.uplink import Uplink
from trihybrid_torch.helpers.matrices import energy, gram
from trihybrid_torch.precoding.common.rate import sum_rate
from trihybrid_torch.precoding.common.water_filling import water_fill
from trihybrid_torch.precoding.digital import DualPrecoder
from trihybrid_torch.precoding.dual.refit import downlink_precoder
from trihybrid_torch.precoding.wmmse.fixed_antennas import WMMSE


def test_rate_matches_numpy():
    h, f, beta = rayleigh(3, 5), rayleigh(5, 3), torch.tensor([1, 2, 0.5], dtype=torch.float64)
    assert sum_rate(h, f, beta) == pytest.approx(dense_reference.rate(h.numpy(), f.numpy(), beta.numpy()))


@pytest.mark.parametrize("solver", [WMMSE(rescue=False), DualPrecoder()])
def test_one_user_gets_matched_filtering(solver):
    h = rayleigh(5, 1, 4)
    torch.testing.assert_close(solver(h).rate, torch.log2(1 + energy(h)).flatten())


@pytest.mark.parametrize("solver", [WMMSE(), DualPrecoder()])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_inputs_are_feasible_and_no_worse_than_one_user(library, case, dtype, solver):
    h = Channel(library)(HARD_CASES[case]().to(dtype=dtype))[..., 18]
    found = solver(h)
    assert found.precoder.dtype == h.dtype
    assert found.rate.isfinite().all()
    assert (energy(found.precoder) <= 1 + 1e-6).all()
    if isinstance(solver, DualPrecoder):
        assert (found.rate >= torch.log1p(h.abs().square().sum(-1).amax(-1)) / np.log(2) * (1 - 1e-5)).all()


@pytest.mark.parametrize(("users", "power_dbm"), [(2, -5), (2, 15), (3, 10), (5, 10), (5, 25)])
def test_refit_matches_wmmse_from_many_starts(library, users, power_dbm):
    h = Channel(library)(sample(8, power_dbm, users=users))[..., 18]
    weights = torch.linspace(0.6, 1.5, users)
    starts = h.mH * torch.rand(24, 8, 1, users) ** 4 + rayleigh(24, 8, 9, users, snr=1e-4)
    best = WMMSE(iterations=150, tolerance=1e-8, rescue=False)(h.expand(24, -1, -1, -1), weights, starts).rate.amax(0)
    refit = DualPrecoder()(h, weights)
    assert (refit.rate >= best * (1 - 1e-6)).all()
    assert best.mean() > 0.97 * refit.rate.mean()
    assert (WMMSE(iterations=20)(h, weights, refit.precoder).rate <= refit.rate * (1 + 1e-6)).all()


def test_downlink_achieves_the_uplink_rate_at_any_powers():
    h, power, weights = rayleigh(6, 4, 5), torch.rand(6, 4, dtype=torch.float64), torch.rand(4, dtype=torch.float64)
    power[0, 1] = 0
    power /= power.sum(-1, keepdim=True)
    scaled = power.sqrt()[..., None] * h
    mse = torch.linalg.inv(torch.eye(4) + scaled @ scaled.mH).diagonal(dim1=-2, dim2=-1).real
    expected = -(weights * mse.log2()).sum(-1)
    torch.testing.assert_close(Uplink(gram(h), power, weights).rate(), expected)
    torch.testing.assert_close(sum_rate(h, downlink_precoder(h, power), weights), expected)


def test_uplink_slopes_match_autograd():
    h, (power, weights) = rayleigh(3, 4).requires_grad_(), torch.rand(2, 3, dtype=torch.float64)
    uplink = Uplink(gram(h), power.requires_grad_(), weights)
    (by_power,) = torch.autograd.grad(uplink.rate(), power, retain_graph=True)
    torch.testing.assert_close((uplink.benefit - uplink.price) / np.log(2), by_power)
    torch.testing.assert_close(2 * uplink.slope() @ h, torch.autograd.grad(uplink.rate(), h)[0])


@pytest.mark.parametrize("is_on_host", [True, False])
def test_water_filling_matches_a_general_optimiser(monkeypatch, is_on_host):
    monkeypatch.setattr("trihybrid_torch.precoding.common.water_filling.is_on_host", lambda *_: is_on_host)
    gain, weights, price = np.array([[9, 2, 0.1, 0], [1, 2, 1, 1], [0.3, 0.1, 0, 0]], float)
    best = minimize(
        lambda p: price @ p - weights @ np.log1p(p * gain),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda p: p.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(water_fill(*map(torch.from_numpy, (gain, weights, price))), best.x, atol=1e-5)


def test_the_tensors_of_a_users_dual_form_stay_with_their_drops():
    @dataclass(frozen=True, eq=False)
    class Form(DualForm):
        scale: torch.Tensor

        def value(self, streams):
            return self.scale * super().value(streams)

    class Scaled(th.Objective):
        def value(self, reception):
            return reception.rates.sum(-1)

        def dual_form(self, weights, reached):
            return Form(weights.mean(-1))

    paths = th.PathSampler(users=3)(4).normalised(10)
    own, usual = (th.Link(paths, th.isotropic_library(), objective=one) for one in (Scaled(), "sum_rate"))
    torch.testing.assert_close(th.DualPrecoder()(own).rate, th.DualPrecoder()(usual).rate, rtol=1e-3, atol=0)
