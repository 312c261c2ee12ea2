"""Objectives under which a design sends less than its budget."""

import math

import pytest
import torch
from scipy.optimize import minimize_scalar

import trihybrid_torch as th

pytestmark = pytest.mark.filterwarnings("ignore::trihybrid_torch.InputWarning")
SMALL = "library._target_=tests.soak.some_beams", "array.shape=[2,2]", "scene.drops=4", "workers=1"


def link_of(users, power_dbm, objective="sum_rate", **options):
    paths = th.PathSampler(users=users)(6).normalised(power_dbm)
    return th.Link(paths, th.isotropic_library(), objective=objective, **options)


def least_power(channel, rates):
    """The fixed point of uplink-downlink duality."""
    sinr, power = 2 ** torch.tensor(rates, dtype=torch.float64) - 1, 0 * channel[..., 0].real
    for _ in range(500):
        inverse = torch.linalg.inv(torch.eye(channel.shape[-1]) + (channel.mH * power[:, None]) @ channel)
        power = 1 / ((1 + 1 / sinr) * ((channel @ inverse) * channel.conj()).sum(-1).real)
    return power.sum(-1)


@pytest.mark.parametrize("network", [th.Digital(), th.HybridDecomposition(1), th.Subarrays(3)])
def test_it_sends_as_little_as_the_objective_wants(network):
    link = link_of(1, 40, lambda reception: -(reception.rates - 1).square().sum(-1))
    assert link.user_rates(network.refit(link)).flatten().tolist() == pytest.approx([1] * 6, abs=0.01)


@pytest.mark.parametrize("power_dbm", [20, 55])
def test_one_users_efficiency_is_that_of_a_scalar_search(power_dbm):
    link = link_of(1, power_dbm, th.EnergyEfficiency(2000, 0.4, power_dbm))

    def loss(log_share, gain):
        return -1e3 * math.log2(1 + 10**log_share * gain) / (10 ** (log_share + power_dbm / 10) / 0.4 + 2000)

    gains = link.channel.abs().square().sum((-2, -1)).tolist()
    best = [-minimize_scalar(loss, bounds=(-9, 0), args=(gain,)).fun for gain in gains]
    assert link.value(th.DualPrecoder()(link)).tolist() == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    ("rates", "spare_db", "limit"),
    [([2, 2], 40, "total"), ([0.5, 1, 2, 3], 1, "total"), ([0.5, 1, 2, 3], 40, "total"), ([1, 2], 30, "per_antenna")],
)
def test_the_least_power_is_that_of_duality(rates, spare_db, limit):
    channel = link_of(len(rates), 0).channel
    channel = channel * (least_power(channel, rates) * 10 ** (spare_db / 10)).sqrt()[:, None, None]
    objective = th.MinRate(rates, lambda reception: -reception.sent)
    link = th.Link.from_array(channel, "drops users antennas", objective=objective, system=th.System(power_limit=limit))
    reception = link.reception(th.DualPrecoder()(link))
    assert (reception.rates >= torch.tensor(rates)).all()
    assert (10 * reception.sent.log10() + spare_db).abs().max() < 0.05


@pytest.mark.parametrize("limit", ["total", "per_antenna"])
def test_the_efficiency_has_its_gradient(limit):
    channel, options = link_of(2, 45).channel, {"system": th.System(power_limit=limit)}

    def value(scale):
        objective = th.EnergyEfficiency(2000, power_dbm=45)
        return th.DualPrecoder()(
            th.Link.from_array(scale * channel, "drops users antennas", objective=objective, **options)
        ).value.sum()

    scale = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(value(scale), scale)
    torch.testing.assert_close(slope, (value(1.03) - value(0.97)) / 0.06, rtol=0.02, atol=0)


@pytest.mark.parametrize("words", [(), ("estimation.gain_error=0.1", "robust.draws=8")])
def test_a_run_beats_every_fixed_power_and_is_charged_for_what_it_sends(words):
    words = *SMALL, *words, "energy.switch_mw=20"
    swept = th.evaluate(*words, "methods=search", "power_dbm=[21,24,27,30]")
    table = th.evaluate(*words, "methods=[best_fixed,search]", "power_dbm=50", "objective=energy_efficiency")
    assert table["objective"][1] >= 0.998 * swept["rate_per_watt"].max()
    hardware_mw = table["consumed_mw"] - 10 ** (table["sent_dbm"] / 10)
    assert hardware_mw.tolist() == pytest.approx([4 * 240 + 16 * 30, 4 * 240 + 16 * 30 + 4 * 20])
    assert table["objective"].tolist() == pytest.approx(table["rate_per_watt"].tolist(), rel=0.01)


def test_a_method_that_holds_back_is_charged_as_if_that_were_its_budget():
    class Modest(th.Method):
        def design(self, problem):
            precoder = th.DualPrecoder()(problem.fixed_link()).precoder / 10
            return problem.with_precoder(problem.all_in(self.setup.fixed_state), precoder)

    modest = th.evaluate(*SMALL, "scene.users=1", power_dbm=40, methods=Modest)
    full = th.evaluate(*SMALL, "scene.users=1", power_dbm=20, methods="fixed_mrt")
    assert modest["rate_per_watt"][0] == pytest.approx(full["rate_per_watt"][0])
