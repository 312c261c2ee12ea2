"""The refit against slower ways to the optimum."""

import itertools
from functools import partial

import pytest
import torch

import trihybrid_torch as th

BAND = "drops subcarriers users antennas"


def gaussian(*shape, snr):
    return snr**0.5 * torch.randn(*shape, dtype=torch.complex128)


def rate(link):
    return th.DualPrecoder()(link).rate


def test_unequal_weights_serve_the_best_set_of_users():
    channel, weights = gaussian(80, 6, 3, snr=1e3), 0.25 + 1.5 * torch.rand(80, 6, dtype=torch.float64)
    sets = [list(users) for users in itertools.combinations(range(6), 3)]
    best = torch.stack([th.DualPrecoder()(channel[:, users], weights[:, users]).rate for users in sets]).amax(0)
    assert (th.DualPrecoder()(channel, weights).rate > best - 0.01).all()


def test_users_of_several_antennas_reach_what_wmmse_creeps_to():
    channel = gaussian(6, 3, 4, 8, snr=1e3)
    link = th.Link.from_array(channel, "drops users receivers antennas", system=th.System(4, 2))
    assert rate(link).mean() > 0.997 * th.WMMSE(iterations=1500, tolerance=0)(link).rate.mean()


@pytest.mark.parametrize("users", [8, 12])
def test_each_subcarrier_serves_its_own_users(users):
    channel = gaussian(5, 12, users, 6, snr=100)
    alone = rate(th.Link.from_array(channel.flatten(0, 1), "drops users antennas")).mean()
    assert rate(th.Link.from_array(channel, BAND, system=th.System(subcarriers=12, width_mhz=1))).mean() > 0.999 * alone


def slopes(value):
    """By autograd, and by finite differences."""
    factor = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    return torch.autograd.grad(value(factor), factor)[0].item(), (value(1.01) - value(0.99)).item() / 0.02


@pytest.mark.parametrize("objective", ["max_min", "proportional_fair"])
@pytest.mark.parametrize("network", [th.Digital(), th.HybridDecomposition(rf_chains=6)])
def test_a_fair_value_has_its_gradient_through_the_refit(objective, network):
    channel = gaussian(4, 3, 6, snr=10)

    def value(factor):
        scaled = torch.cat([factor * channel[:, :1], channel[:, 1:]], 1)
        link = th.Link.from_array(scaled, "drops users antennas", objective=objective)
        return link.value(network.refit(link)).sum()

    found, true = slopes(value)
    assert found == pytest.approx(true, rel=0.01)


def test_the_gradient_of_a_value_that_misses_its_limit_is_refused():
    def solved(factor):
        channel = factor * torch.tensor([[[10.0, 0], [0, 1]], [[10, 0], [0, 3]]], dtype=torch.float64)
        return th.DualPrecoder()(th.Link.from_array(channel, "drops users antennas", objective=th.MinRate(2)))

    factor = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    solution = solved(factor)
    assert solution.is_met.tolist() == [False, True]
    assert torch.autograd.grad(solution.penalised_value[0], factor, retain_graph=True)[0] > 0
    with pytest.raises(th.InputError, match="penalised_value"):
        solution.value.sum().backward()
    found, true = slopes(lambda factor: solved(factor).value[1])
    assert found == pytest.approx(true, rel=0.02)


def test_the_relaxed_ascent_gives_its_value(start):
    link = th.Link(th.PathSampler()(2).normalised(10), th.SphericalHarmonics())
    solution = th.RelaxedAscent(steps=2)(link, start)
    torch.testing.assert_close(solution.value, link.with_mixture(solution.coefficients).sum_rate(solution.precoder))


def scaled_link(factor, objective, system=None):
    torch.manual_seed(0)
    channel = gaussian(3, 2, 5, snr=10)
    scaled = torch.cat([factor * channel[:, :1], channel[:, 1:]], 1)
    return th.Link.from_array(scaled, "drops users antennas", objective=objective, system=system)


NETWORKS = [th.Digital(), th.HybridDecomposition(4), th.HybridDecomposition(2), th.Subarrays(2)]


@pytest.mark.parametrize("limit", ["total", "per_antenna"])
@pytest.mark.parametrize("network", NETWORKS[:3])
def test_a_users_objective_has_its_gradient_through_the_refit(network, limit):
    def value(factor):
        link = scaled_link(factor, lambda r: (1 + r.rates).sqrt().sum(-1), th.System(power_limit=limit))
        return link.value(network.refit(link)).sum()

    found, true = slopes(value)
    assert found == pytest.approx(true, rel=0.03)


@pytest.mark.parametrize("design", [th.DualPrecoder(), *(network.refit for network in NETWORKS)])
def test_the_gradient_of_a_precoder_under_limits_is_refused(design):
    link = scaled_link(torch.tensor(1.0, requires_grad=True), th.MinRate(2))
    with pytest.raises(th.InputError, match="under limits"):
        link.value(design(link)).sum().backward()


def test_torch_func_refuses_the_gradient_of_a_missed_limit_too():
    def value(rate, factor):
        return th.DualPrecoder()(scaled_link(factor, th.MinRate(rate))).value.sum()

    one = torch.tensor(1.0, dtype=torch.float64)
    assert torch.func.grad(partial(value, 1))(one) > 0
    with pytest.raises(th.InputError, match="penalised_value"):
        torch.func.grad(partial(value, 20))(one)
