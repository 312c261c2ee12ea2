"""The general solver against closed forms, SciPy, and the solvers of the built-in objectives."""

import itertools

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import trihybrid_torch as th
from tests.drops import few_beams, sample

TARGET = [[100, 35]]


def sensing_link(paths, library, array, gain_dbi):
    sensing = th.Sensing(TARGET, gain_dbi)
    return th.Link(paths, library, objective=sensing, listeners=sensing.listeners(array))


def target_channel(library, array):
    """[antennas, states]"""
    theta, phi = torch.tensor(TARGET[0], dtype=torch.float64).deg2rad()
    return array(theta, phi)[:, None] * library.field(theta, phi)


def test_one_user_and_one_target_meet_the_closed_form():
    """The beam lies in the plane of the two channels, and turns from the user just until the target has its gain."""
    array, library, least = th.PlanarArray(), th.isotropic_library(), 10**0.8
    link = sensing_link(sample(6, users=1), library, array, 8)
    h, a = link.channel[:, 0], target_channel(library, array)[:, 0]
    apart = ((h @ a.conj()).abs() / (3 * h.norm(dim=-1))).acos()
    turn = (apart - np.arccos(np.sqrt(least / 9))).clamp_min(0)
    expected = (1 + (h.norm(dim=-1) * turn.cos()) ** 2).log2()
    found = th.DualPrecoder()(link)
    assert turn.max() > 0.5
    assert ((a @ found.precoder).abs().square() >= least).all()
    torch.testing.assert_close(found.rate, expected, rtol=1e-3, atol=0)


def slsqp(h, limits, rng, starts=3):
    def parts(x):
        f = x.view(complex).reshape(h.shape[::-1]) / np.linalg.norm(x)
        power = abs(h @ f) ** 2
        return f, np.log2((1 + power.sum(1)) / (1 + power.sum(1) - power.diagonal()))

    constraints = {"type": "ineq", "fun": lambda x: limits(*parts(x))}
    ends = [
        minimize(lambda x: -parts(x)[1].sum(), x, method="SLSQP", constraints=constraints, options={"maxiter": 50})
        for x in rng.normal(size=(starts, 2 * h.size))
    ]
    return max([-end.fun for end in ends if np.min(limits(*parts(end.x))) > -1e-6], default=0)


@pytest.mark.parametrize("limit", ["sensing", "min_rate"])
def test_search_reaches_slsqp_over_all_states(limit):
    array, library = th.PlanarArray((3, 1)), few_beams().subset([0, 2])
    paths, rng = sample(1, 30, (3, 1), seed=3), np.random.default_rng(0)
    free, towards = th.Link(paths, library), target_channel(library, array).numpy()
    link = (
        sensing_link(paths, library, array, 12)
        if limit == "sensing"
        else th.Link(paths, library, objective=th.MinRate([12, 0]))
    )

    def best_in(state):
        def limits(f, rates):
            return (abs(towards[range(3), state] @ f) ** 2).sum() - 10**1.2 if limit == "sensing" else rates[0] - 12

        return slsqp(free.with_states(state).channel[0].numpy(), limits, rng)

    best = max(best_in(list(state)) for state in itertools.product(range(2), repeat=3))
    chosen = link.with_states(th.CoordinateSearch()(link))
    found = th.DualPrecoder()(chosen)
    assert (chosen.objective.margins(chosen.reception(found)) >= 0).all()
    assert found.rate.item() == pytest.approx(best, rel=2e-3)
    assert best < 0.995 * th.DualPrecoder()(free.with_states(th.CoordinateSearch()(free))).rate, "the limit binds"


@pytest.mark.parametrize(
    ("function", "built_in"),
    [
        (lambda reception: reception.rates @ reception.rates.new_tensor([1, 4, 2]), {"weights": [1, 4, 2]}),
        (lambda reception: reception.rates.log().mean(-1).exp(), {"objective": "proportional_fair"}),
    ],
)
def test_a_users_function_reaches_the_built_in_objective(function, built_in):
    paths, library = sample(4, 20, users=3), few_beams()
    own, usual = th.Link(paths, library, objective=function), th.Link(paths, library, **built_in)
    found, best = (
        th.DualPrecoder()(link.with_states(th.CoordinateSearch()(link))).value.mean() for link in (own, usual)
    )
    assert found.item() == pytest.approx(best.item(), rel=3e-3)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda reception: reception.rates, "one value for each drop"),
        (lambda reception: reception.rates.sum(), "one value for each drop"),
        (lambda reception: reception.rates.sum(-1) * torch.nan, "NaN"),
        (lambda reception: reception.rates.detach().sum(-1), "gradient"),
        (lambda reception: reception.rates.detach().numpy().sum(-1), "torch tensor"),
    ],
)
def test_a_faulty_function_is_named(function, message):
    with pytest.raises(th.InputError, match=message):
        th.DualPrecoder()(th.Link(sample(2), th.sector_library(), objective=function))


def test_a_limit_out_of_reach_does_not_keep_search_at_its_start():
    link = th.Link(sample(3, 0, (2, 2)), few_beams(), objective=th.MinRate([20, 20]))

    def shortfall(state):
        chosen = link.with_states(state)
        return -chosen.objective.margins(chosen.reception(th.DualPrecoder()(chosen))).sum(-1)

    # Every user misses, so the least summed shortfall is that of the highest sum rate.
    free = th.Link(sample(3, 0, (2, 2)), few_beams())
    torch.testing.assert_close(
        shortfall(th.CoordinateSearch()(link)), shortfall(th.CoordinateSearch()(free)), atol=0.01, rtol=0
    )


@pytest.mark.parametrize("network", [th.Digital(), th.HybridDecomposition(3, phase_bits=2)])
def test_round_off_does_not_grow_where_a_stiff_limit_meets_dependent_rows(network):
    channel = torch.randn(4, 4, 3, dtype=torch.complex128) @ torch.randn(4, 3, 6, dtype=torch.complex128)
    system = th.System(receivers=2, power_limit="per_antenna")

    def rates(factor):
        axes = "drops users receivers antennas"
        link = th.Link.from_array(factor * channel.view(4, 2, 2, 6), axes, system=system, objective=th.MinRate(4))
        return link.user_rates(network.refit(link))

    torch.testing.assert_close(rates(1), rates(1 + 2**-50), rtol=1e-8, atol=1e-8)
