"""The soft projections, and the three ways to ascend through them."""

import math

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import trihybrid_torch as th
from tests.drops import few_beams, sample
from tests.outside import Cauchy
from trihybrid_torch.precoding.dual.system_uplink import SystemUplink, UplinkVariables
from trihybrid_torch.projection.outer_products import OuterProducts
from trihybrid_torch.projection.soft_adam import SoftAdam

KINDS = [th.SoftProjection, th.SparsemaxProjection, th.GumbelProjection]


def beams_link(drops, users=2, shape=(3, 3), power_dbm=10, turned=True):
    channel = th.Channel(th.beam_library())(sample(drops, power_dbm, shape, users=users, seed=5))
    phases = 2 * math.pi * torch.rand(64, dtype=torch.float64, generator=torch.Generator().manual_seed(1))
    return th.Link.from_array(channel * torch.exp(1j * turned * phases), "drops users antennas states")


def rate(link, state):
    return th.DualPrecoder()(link.with_states(state)).value.mean()


@pytest.mark.parametrize("kind", KINDS)
def test_shares_lie_on_the_simplex_and_have_true_gradients(kind):
    cost = torch.randn(2, 3, 5, dtype=torch.float64, requires_grad=True)
    projection = kind(0.7).at(0.2)
    for scale in (1, 1e20):
        shares = projection(scale * cost)
        assert (shares >= 0).all() and shares.sum(-1).allclose(torch.ones(2, 3).double())
    assert torch.autograd.gradcheck(projection, cost)
    hard = kind(0.7, straight_through=True).at(0.2)(cost)
    assert hard.equal(torch.eye(5).double()[projection(cost).argmax(-1)])


def test_sparsemax_is_the_nearest_point_of_the_simplex():
    for cost in 0.7 * np.random.default_rng(0).normal(size=(5, 6)):
        nearest = minimize(
            lambda shares, cost=cost: np.sum((shares + cost / 0.8) ** 2),
            np.full(6, 1 / 6),
            bounds=[(0, 1)] * 6,
            constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
            tol=1e-12,
        )
        np.testing.assert_allclose(th.SparsemaxProjection(0.8)(cost), nearest.x, atol=1e-6)


def test_gumbel_draws_each_state_with_its_softmax_share():
    cost = torch.tensor([0.0, 0.5, 2.0])
    drawn = th.GumbelProjection(0.3)(cost.expand(20_000, 1, 3)).argmax(-1).flatten()
    torch.testing.assert_close(drawn.bincount() / len(drawn), (-cost).softmax(-1), atol=0.01, rtol=0)


def test_gumbel_along_its_schedule_depends_on_its_seed_and_step_alone():
    cost, projection = torch.randn(4, 3, 5), th.GumbelProjection(final_temperature=1.0)
    assert projection.at(0.5)(cost)[2].equal(projection.at(0.5)(cost[2]))
    assert not projection.at(0.5)(cost).allclose(projection.at(0.6)(cost))
    assert not projection.at(0.5)(cost).allclose(th.GumbelProjection(1.0, False, 1.0, seed=1).at(0.5)(cost))


def test_the_schedule_is_geometric_and_leaves_the_projection_as_it_is():
    projection = th.SoftProjection(8.0, final_temperature=2.0)
    assert [projection.at(progress).temperature for progress in (0, 0.5, 1)] == [8, 4, 2]
    assert projection.temperature == 8 and th.SoftProjection(2.0).at(1).temperature == pytest.approx(0.3)
    with pytest.raises(th.InputError, match="final_temperature"):
        th.SoftAscent(projection=th.SoftProjection(final_temperature=0))
    with pytest.raises(th.InputError, match="instance"):
        th.SoftAscent(projection=th.SoftProjection)


def test_the_closed_form_slope_is_that_of_with_shares():
    link, shares = beams_link(3, users=3), torch.randn(3, 9, 64).double().softmax(-1).requires_grad_()
    power = torch.rand(3, 1, 3).double().softmax(-1)
    products = OuterProducts.of(link)
    mixed = products.mix(shares[:, None])
    variables = UplinkVariables.of(mixed, power, link.weights, link.system, link.antennas)
    through_link = variables.uplink(link.system.channels(link.with_shares(shares).channel)[:, None]).rate()
    (expected,) = torch.autograd.grad(through_link.sum(), shares)
    torch.testing.assert_close(products.score(SystemUplink(mixed, variables).slope())[:, 0], expected)


@pytest.mark.parametrize(("sizes", "share"), [((24, 2, (3, 3), 10), 0.999), ((12, 4, (4, 4), 20), 0.995)])
def test_adam_and_the_closed_form_near_the_search_whatever_the_reference_phases(sizes, share):
    link = beams_link(*sizes)
    search = rate(link, th.CoordinateSearch()(link))
    assert rate(link, SoftAdam()(link)) > share * search
    assert rate(link, th.SoftAscent()(link)) > 0.998 * search


@pytest.mark.parametrize(
    "projection",
    [th.SparsemaxProjection(), th.GumbelProjection(), th.SoftProjection(straight_through=True), Cauchy()],
    ids=["sparsemax", "gumbel", "straight through", "own"],
)
def test_every_projection_changes_the_ascent_and_ends_near_the_search(projection):
    link = beams_link(8)
    ascent = th.SoftAscent(projection=projection)
    assert rate(link, ascent(link)) > 0.99 * rate(link, th.CoordinateSearch()(link))
    assert ascent(link[3:5]).equal(ascent(link)[3:5])
    own, softmax = (th.SoftAscent(3, projection=one).history(link).mixed for one in (projection, None))
    assert not own.allclose(softmax)


def test_the_history_starts_at_equal_shares_and_closes_its_gap():
    link = beams_link(6)
    mixed, rounded = th.SoftAscent(12).history(link)
    assert mixed.shape == rounded.shape == (6, 12)
    torch.testing.assert_close(mixed[:, 0], th.DualPrecoder()(link.with_shares(torch.ones(64).double() / 64)).rate)
    assert mixed[:, -1].mean() > 1.2 * mixed[:, 0].mean()
    assert rounded[:, -1].mean().item() == pytest.approx(rate(link, th.SoftAscent(12)(link)).item(), rel=2e-3)
    assert rounded[:, -1].mean().item() == pytest.approx(mixed[:, -1].mean().item(), rel=5e-3)


def test_a_projection_that_gives_no_shares_is_refused():
    class Unscaled(th.SoftProjection):
        def forward(self, cost):
            return (-cost).exp()

    with pytest.raises(th.InputError, match=r"projection: .* sum to 1"):
        th.SoftAscent(projection=Unscaled())(beams_link(2))


@pytest.mark.parametrize(
    ("solver", "share"), [(th.SoftAscent(), 0.9), (SoftAdam(20), 0.4)], ids=["closed form", "adam"]
)
def test_steps_on_the_coupled_rate_beat_ignoring_the_coupling(solver, share):
    library = th.beam_library()
    link = th.Link(sample(8, 10, (2, 2)), library, coupling=th.PatternCoupling(library, th.PlanarArray((2, 2))))
    ignoring, search = rate(link, solver(link.isolated())), rate(link, th.CoordinateSearch()(link))
    assert rate(link, solver(link)) - ignoring > share * (search - ignoring) > 0.01 * search


def test_a_training_step_does_not_depend_on_the_reference_phases():
    head, slopes = th.DirectHead(rounds=2).double(), []
    for turned in (False, True):
        link = beams_link(4, turned=turned)
        loss = -th.DualPrecoder()(link.with_shares(th.SoftProjection(5.0)(head(link)))).value.mean()
        slopes.append(torch.autograd.grad(loss, head.rounds[1].out.weight)[0])
    assert slopes[0].abs().max() > 1e-4
    torch.testing.assert_close(*slopes, rtol=1e-5, atol=1e-8)


def test_soft_adam_takes_any_objective():
    sensing, array = th.Sensing([[90, 50]], 9), th.PlanarArray((2, 2))
    link = th.Link(sample(2, 10, (2, 2)), few_beams(), objective=sensing, listeners=sensing.listeners(array))
    assert rate(link, SoftAdam(12)(link)) > 0.97 * rate(link, th.CoordinateSearch()(link))
