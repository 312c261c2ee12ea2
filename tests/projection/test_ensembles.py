"""Links whose members share their states."""

import itertools

import pytest
import torch

import trihybrid_torch as th

LIBRARY = th.beam_library().subset([2, 4, 5, 12, 20])
ARRAY = th.PlanarArray((3, 1))


def fadings(count=6, drops=3, array=ARRAY, users=2):
    paths = th.PathSampler(array, users=users)(drops).normalised(10)
    return paths.faded(count, torch.Generator().manual_seed(0))


def mean_value(link, state):
    return th.DualPrecoder()(link.with_states(state)).value.mean(0)


def root(reception):
    return (1 + reception.rates).sqrt().sum(-1)


CASES = {
    "plain": {},
    "coupled": {"coupling": th.PatternCoupling(LIBRARY, ARRAY)},
    "band": {"system": th.System(subcarriers=2, width_mhz=400)},
    "per antenna": {"system": th.System(power_limit="per_antenna")},
    "max-min": {"objective": "max_min"},
    "own objective": {"objective": root},
}


@pytest.mark.parametrize("case", CASES)
def test_the_search_matches_trying_every_combination(case):
    link = th.Link(fadings(4, 2), LIBRARY, **CASES[case])
    every = torch.tensor(list(itertools.product(range(len(LIBRARY)), repeat=3)))
    values = th.DualPrecoder()(link.with_states(every[:, None, None])).value.mean(1)
    state = th.CoordinateSearch(random_starts=8)(link.sharing_states(0))
    assert state.shape == (1, 2, 3)
    assert (mean_value(link, state) >= 0.998 * values.amax(0)).all()


@pytest.mark.parametrize("case", ["plain", "coupled"])
def test_the_soft_projection_and_the_head_come_near_the_search(case):
    array = th.PlanarArray()
    library = th.beam_library().subset(range(0, 64, 3))
    options = {"coupling": th.PatternCoupling(library, array)} if case == "coupled" else {}
    link = th.Link(fadings(6, 6, array), library, **options)
    shared = link.sharing_states(0)
    searched = mean_value(link, th.CoordinateSearch()(shared)).mean()
    for state in (th.SoftAscent()(shared), th.load_head()(shared).argmin(-1)):
        assert state.shape == (1, 6, 9)
        assert mean_value(link, state).mean() > 0.97 * searched


def test_any_batch_axis_can_share():
    link = th.Link(fadings(), LIBRARY)
    first = th.CoordinateSearch()(link.sharing_states(1))
    assert first.shape == (6, 1, 3)
    assert first[2].equal(th.CoordinateSearch()(link[2].sharing_states(0)))
    with pytest.raises(th.InputError, match="axis"):
        link.sharing_states(2)


def test_a_heads_costs_have_the_gradient_of_every_member():
    paths, head = fadings(3, 1), th.load_head().double()
    direction = torch.randn(1, 1, 3, len(LIBRARY), dtype=torch.float64)

    def loss(scale):
        link = th.Link(paths.times(scale[:, None, None, None, None]), LIBRARY).sharing_states(0)
        return (head(link) * direction).sum()

    scale = torch.ones(3, dtype=torch.float64, requires_grad=True)
    slope, *of_weights = torch.autograd.grad(loss(scale), [scale, *head.parameters()], allow_unused=True)
    assert (slope.abs() > 1e-6).all() and slope.isfinite().all()
    assert any(part is not None and part.abs().sum() > 0 for part in of_weights)


def test_fadings_keep_directions_and_powers_and_forget_the_phases():
    paths = th.PathSampler(ARRAY)(3)
    turned = paths.times(torch.exp(6j * torch.rand(*paths.theta_rad.shape, dtype=torch.float64)))
    faded, same = (one.faded(400, torch.Generator().manual_seed(0)) for one in (paths, turned))
    torch.testing.assert_close(faded.gain, same.gain, rtol=1e-9, atol=0)
    turn = faded.gain / paths.gain
    torch.testing.assert_close(turn, turn[..., :1].sgn().expand_as(turn))
    assert turn.mean(0).abs().max() < 0.2 and faded.phi_rad[7].equal(paths.phi_rad)


@pytest.mark.parametrize("library", [LIBRARY, th.parasitic_library("field").subset([0, 9])])
def test_the_channel_of_fadings_is_that_of_each_alone(library):
    faded = fadings()
    torch.testing.assert_close(th.Channel(library)(faded)[4], th.Channel(library)(faded[4]))


@pytest.mark.parametrize("shape", [(2, 2), (5, 4)], ids=["scored exactly", "scored linearly"])
@pytest.mark.parametrize("power_limit", ["total", "per_antenna"])
@pytest.mark.parametrize("couples", [False, True])
def test_neither_other_ensembles_nor_the_order_of_the_members_change_the_states(shape, power_limit, couples):
    array = th.PlanarArray(shape)
    options = {
        "system": th.System(power_limit=power_limit),
        "coupling": th.PatternCoupling(LIBRARY, array) if couples else None,
    }
    link = th.Link(fadings(8, 3, array), LIBRARY, **options)
    search = th.CoordinateSearch(random_starts=1)
    together = search(link.sharing_states(0))
    first_quarter_stays = [1, 0, 7, 6, 5, 4, 3, 2]
    for drop in range(3):
        alone = th.Link(fadings(8, 3, array)[first_quarter_stays].subset((slice(None), drop)), LIBRARY, **options)
        assert search(alone.sharing_states(0))[0].equal(together[0, drop])


def test_a_coupled_array_is_solved_once_for_all_members(monkeypatch):
    coupling, solved = th.PatternCoupling(LIBRARY, th.PlanarArray()), []
    solve = th.PatternCoupling.solve
    monkeypatch.setattr(
        th.PatternCoupling, "solve", lambda self, state: solved.append(state[..., 0].numel()) or solve(self, state)
    )
    th.CoordinateSearch()(th.Link(fadings(64, 1, th.PlanarArray()), LIBRARY, coupling=coupling).sharing_states(0))
    assert 0 < max(solved) < 16


@pytest.mark.parametrize("shared", [False, True])
def test_listeners_that_the_objective_does_not_read_change_no_state(shared):
    listeners = th.PathSampler(ARRAY, seed=3)(3).normalised(10)
    links = [th.Link(fadings(), LIBRARY, listeners=one) for one in (None, listeners)]
    without, with_them = (th.CoordinateSearch()(link.sharing_states(0) if shared else link) for link in links)
    assert with_them.equal(without)


def test_an_ensemble_without_drops_gets_no_states():
    link = th.Link(fadings(array=th.PlanarArray()).subset((slice(None), slice(0))), LIBRARY).sharing_states(0)
    assert th.CoordinateSearch()(link).shape == (1, 0, 9)


def test_single_precision_lasts_where_only_the_coupled_channel_is_too_strong_for_it():
    class Amplifying(th.Coupling):
        def channel(self, sources, state):
            return 3 * th.select(sources, state)

        def subset(self, states):
            return self

    paths = fadings(array=th.PlanarArray())
    peak = torch.view_as_real(th.Link(paths, LIBRARY).per_pattern).abs().max()
    just_below = paths.times((0.9e7 / paths.antennas) ** 0.5 / peak.expand(1, 1, 1))
    double = th.Link(just_below, LIBRARY, coupling=Amplifying()).sharing_states(0)
    found, wanted = (mean_value(double, th.CoordinateSearch()(link)) for link in (double.to(torch.float32), double))
    assert found.mean() > 0.99 * wanted.mean()
