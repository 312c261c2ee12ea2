import itertools

import pytest
import torch

import trihybrid_torch as th

AXES = "drops users antennas states"


def link_of(*shape, **options):
    return th.Link.from_array(2 * torch.randn(shape, dtype=torch.complex128), AXES, **options)


@pytest.mark.parametrize("limit", ["total", "per_antenna"])
@pytest.mark.parametrize("objective", ["sum_rate", "max_min"])
def test_subarrays_of_one_antenna_equal_a_digital_array(limit, objective):
    link = link_of(4, 3, 5, 1, system=th.System(power_limit=limit), objective=objective)
    torch.testing.assert_close(*(link.value(network.refit(link)) for network in (th.Subarrays(5), th.Digital())))


def test_one_user_on_one_chain_gets_equal_gain_transmission():
    link = link_of(4, 1, 6, 5, network=th.Subarrays(1))
    chosen = link.with_states(th.CoordinateSearch()(link))
    gain = link.per_pattern.abs().amax(-1).sum(-1)[:, 0].square() / 6
    torch.testing.assert_close(chosen.sum_rate(th.HybridDecomposition(1).refit(chosen)), torch.log2(1 + gain))


@pytest.mark.parametrize("coupled", [False, True])
def test_states_and_quantised_phases_near_the_enumerated_optimum(coupled):
    array, library, network = (
        th.PlanarArray((2, 2), 0.4),
        th.beam_library().subset([2, 5]),
        th.Subarrays(2, phase_bits=2),
    )
    coupling = th.PatternCoupling(library, array) if coupled else None
    link = th.Link(th.PathSampler(array)(8).normalised(20), library, coupling=coupling)
    states = torch.tensor(list(itertools.product(range(2), repeat=4)))
    f_rf = torch.stack([torch.tensor([[1, 0], [1j**a, 0], [0, 1], [0, 1j**b]]) for a in range(4) for b in range(4)])
    behind = link.with_states(states[:, None, None]).channel @ f_rf[:, None].to(torch.complex128) / 2**0.5
    best = th.DualPrecoder()(behind).rate.amax((0, 1))
    state, hybrid = network.adapt(link, th.CoordinateSearch()(link))
    rate = link.with_states(state).sum_rate(hybrid)
    assert (rate < best + 1e-6).all()
    assert rate.mean() > 0.998 * best.mean()
    torch.testing.assert_close(hybrid.f_rf.sum(-1) ** 4, torch.full((8, 4), 0.25 + 0j).to(behind))


@pytest.mark.parametrize("system", [th.System(), th.System(2, 2, "per_antenna", 2)])
def test_uneven_subarrays_keep_their_wiring_and_their_budget(system):
    link, network = link_of(3, 2 * system.receivers * system.subcarriers, 7, 1).per_pattern, th.Subarrays(5)
    link = th.Link.from_array(
        link.view(3, system.subcarriers, 2, -1, 7), "drops subcarriers users receivers antennas", system=system
    )
    digital = th.DualPrecoder()(link)
    split, refit = network.split(link, digital.precoder), network.refit(link)
    for hybrid in (split, refit):
        assert sorted((hybrid.f_rf[0] != 0).sum(0).tolist()) == [1, 1, 1, 2, 2]
        assert network.fault(hybrid.f_rf) is None
        assert (system.load(hybrid.precoder) < 1 + 1e-9).all()
    assert link.sum_rate(split).mean() < link.sum_rate(refit).mean() < digital.rate.mean()
    assert "not its own" in network.fault(refit.f_rf.flip(-1))
    assert "cannot make" in network.fault(0.9 * refit.f_rf)


def test_the_rate_behind_subarrays_has_the_gradient_of_its_optimum():
    channel, direction = 2 * torch.randn(2, 3, 2, 6, dtype=torch.complex128)

    def rate(h):
        link = th.Link.from_array(h, "drops users antennas")
        return link.sum_rate(th.Subarrays(3).refit(link)).sum()

    (slope,) = torch.autograd.grad(rate(channel := channel.clone().requires_grad_()), channel)
    change = (rate(channel + 0.01 * direction) - rate(channel - 0.01 * direction)).detach() / 0.02
    assert float((slope.conj() * direction).real.sum()) == pytest.approx(float(change), rel=0.05)
