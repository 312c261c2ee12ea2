"""Each ascent behind a fully connected network, against SciPy or against every setting of the phases."""

import itertools

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import trihybrid_torch as th
from tests.drops import rayleigh


def own_sum_rate(reception):
    return reception.rates.sum(-1)


def scipy_optimum(h, hybrid):
    """BFGS on the rate over the phases and F_BB, from this design, for h [subcarriers, users, antennas]."""
    (subcarriers, users, _), shape = h.shape, hybrid.f_rf.shape

    def loss(x):
        phases, real, imaginary = np.split(x, [shape.numel(), shape.numel() + hybrid.f_bb.numel()])
        f = np.exp(1j * phases.reshape(shape)) @ (real + 1j * imaginary).reshape(hybrid.f_bb.shape)
        f = (f * subcarriers**0.5 / np.linalg.norm(f)).reshape(-1, subcarriers, users).transpose(1, 0, 2)
        power = np.abs(h @ f) ** 2
        signal = np.einsum("skk->sk", power)
        return -np.log2(1 + signal / (1 + power.sum(-1) - signal)).sum(-1).mean()

    parts = hybrid.f_rf.angle(), hybrid.f_bb.real, hybrid.f_bb.imag
    return -minimize(loss, torch.cat([part.flatten() for part in parts]).numpy(), options={"gtol": 1e-3}).fun


@pytest.mark.parametrize("objective", ["sum_rate", own_sum_rate], ids=["by duality", "general"])
def test_the_ascent_ends_where_scipy_gains_no_more(objective):
    h = rayleigh(3, 3, 2, 5)
    link = th.Link.from_array(h, "drops subcarriers users antennas", objective=objective)
    network = th.HybridDecomposition(2, steps=54 if objective == "sum_rate" else 0)  # the general one starts from it
    split = network.split(link, th.DualPrecoder()(link).precoder)
    hybrid = network.refit(link)
    best = np.mean([scipy_optimum(h[drop].numpy(), th.Hybrid(*(part[drop] for part in hybrid))) for drop in range(3)])
    assert link.sum_rate(split).mean() < 0.95 * best
    assert link.sum_rate(hybrid).mean() > 0.997 * best


@pytest.mark.parametrize("objective", ["sum_rate", own_sum_rate], ids=["by duality", "general"])
def test_one_bit_phases_come_near_the_best_of_all_settings(objective):
    h = rayleigh(24, 2, 6)
    columns = torch.tensor([[1, *signs] for signs in itertools.product([1, -1], repeat=5)]).to(h)
    ranges = torch.linalg.qr(columns[torch.combinations(torch.arange(32))].mT).Q
    best = th.DualPrecoder()(h @ ranges[:, None]).rate.amax(0).mean()
    link = th.Link.from_array(h, "drops users antennas", objective=objective)
    assert 0.992 * best < link.sum_rate(th.HybridDecomposition(2, 1).refit(link)).mean() <= best * (1 + 1e-6)
