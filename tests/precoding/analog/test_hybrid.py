import math

import numpy as np
import pytest
import torch

from tests.drops import HARD_CASES, rayleigh
from trihybrid_torch.channel.channel import Channel
from trihybrid_torch.helpers.errors import InputError
from trihybrid_torch.helpers.matrices import energy, unit_power
from trihybrid_torch.precoding.analog.decomposition import HybridDecomposition
from trihybrid_torch.precoding.analog.sohrabi_yu import SohrabiYu
from trihybrid_torch.precoding.common.rate import sum_rate
from trihybrid_torch.precoding.digital import DualPrecoder


def feasible_product(hybrid, phase_bits=None):
    f_rf, f_bb = hybrid
    np.testing.assert_allclose(f_rf.abs().square() * f_rf.shape[-2], 1, rtol=1e-5)
    assert (energy(f_rf @ f_bb) <= 1 + 1e-5).all()
    if phase_bits:
        steps = f_rf.angle() * 2**phase_bits / (2 * math.pi)
        np.testing.assert_allclose(steps, steps.round(), atol=1e-5)
    return f_rf @ f_bb


@pytest.mark.parametrize("rf_chains", [6, 8])
def test_twice_the_users_is_exact(rf_chains):
    precoder = rayleigh(5, 9, 3)
    precoder[0, :, 1] = precoder[1, 4] = 0
    precoder = unit_power(precoder)
    torch.testing.assert_close(feasible_product(HybridDecomposition(rf_chains)(precoder)), precoder)


def test_error_falls_with_chains_bits_and_iterations():
    precoder = unit_power(rayleigh(40, 12, 3))

    def error(rf_chains, phase_bits=None, **options):
        product = feasible_product(HybridDecomposition(rf_chains, phase_bits, **options)(precoder), phase_bits)
        return energy(product - precoder).mean()

    assert error(5) < error(4) < error(3) < 0.9 * error(3, iterations=0)
    assert error(6, 5) < error(6, 3) < error(6, 1)


def test_refit_repairs_an_inexact_decomposition():
    h, stage = rayleigh(20, 3, 8, snr=1000), HybridDecomposition(3, 2)
    digital = DualPrecoder()(h)
    plain, refit = (sum_rate(h, feasible_product(found, 2)) for found in (stage(digital.precoder), stage.refit(h)))
    assert (refit > plain).all()
    assert (refit < digital.rate).all()


@pytest.mark.parametrize(("rf_chains", "phase_bits"), [(2, None), (4, None), (3, 1)])
@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_inputs_are_feasible(library, case, rf_chains, phase_bits):
    h = Channel(library)(HARD_CASES[case]())[..., 18]
    for hybrid in (HybridDecomposition(rf_chains, phase_bits).refit(h), SohrabiYu(rf_chains, phase_bits, 2)(h)):
        assert sum_rate(h, feasible_product(hybrid, phase_bits)).isfinite().all()


def test_sohrabi_yu_zero_forces_and_nears_digital_zero_forcing():
    h = rayleigh(20, 4, 16, snr=100)
    precoder = feasible_product(SohrabiYu(5)(h))
    assert ((h @ precoder) * (1 - torch.eye(4))).abs().max() < 1e-6
    digital = torch.log2(1 + 0.25 / torch.linalg.pinv(h).abs().square().sum(-2)).sum(-1).mean()
    assert sum_rate(h, feasible_product(SohrabiYu(5, iterations=0)(h))).mean() < sum_rate(h, precoder).mean()
    assert 0.97 * digital < sum_rate(h, precoder).mean() < 1.001 * digital


def test_sohrabi_yu_phase_update_matches_a_scan():
    h, need, phasors = rayleigh(2, 5), torch.tensor([1.0, 3.0], dtype=torch.float64), rayleigh(5, 3).sgn()
    trials = SohrabiYu(3)._sweep(h, phasors, need).repeat(721, 1, 1)
    trials[1:, -1, -1] = torch.exp(1j * torch.linspace(0, 2 * math.pi, 720, dtype=torch.float64))
    cost = (torch.linalg.inv(h @ trials @ (h @ trials).mH).diagonal(dim1=-2, dim2=-1).real * need).sum(-1)
    assert float(cost[0]) == pytest.approx(float(cost[1:].min()), rel=1e-5)


@pytest.mark.parametrize("rf_chains", [2, 10])
def test_refuses_impossible_chain_counts(rf_chains):
    with pytest.raises(InputError, match="rf_chains"):
        HybridDecomposition(rf_chains)(rayleigh(9, 3))
