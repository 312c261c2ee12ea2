import itertools
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import trihybrid_torch as th
from trihybrid_torch.antennas.built_in.dipoles import mutual_impedance
from trihybrid_torch.antennas.built_in.elements import random_library
from trihybrid_torch.antennas.orientation import frame_of, turned
from trihybrid_torch.channel.coupling import overlaps
from trihybrid_torch.channel.coupling.base import Linearised

DIPOLES = ["feed", ["open", "short"], ["30j", "2-80j"], *["open"] * 17, "short"]
FEW = [0, 18, 45, 63]
KINDS = ["lobes", "fields", "parasitic", "dipoles"]
examples = settings(max_examples=12)
arrays = st.tuples(st.sampled_from([(1, 2), (2, 1), (2, 2), (3, 1)]), st.floats(0, 0.4), st.floats(0.01, 0.4))


@cache
def element(kind):
    """A library of four states, and the wires behind it."""
    if kind == "lobes":
        return random_library(3, 4), None
    if kind == "dipoles":
        antenna, loads = th.switched_dipoles(), itertools.product([np.inf, 0], [30j, 2 - 80j])
        ohm = torch.tensor([[50, *pair, *[np.inf] * 17, 0] for pair in loads])
        return antenna.library(antenna.reflection(ohm)), th.WireArray.dipoles(DIPOLES)
    wires = th.WireArray.parasitic()
    wires = replace(wires, reflection=wires.reflection[FEW], drive=wires.drive[FEW])
    return th.parasitic_library("field").subset(FEW), wires if kind == "parasitic" else None


def coupled(kind, shape, wider, higher, system=None, drops=3, seed=0):
    """At so much more than the least pitch."""
    (library, wires), system = element(kind), system or th.System()
    least = {"parasitic": (0.28, 0.5), "dipoles": (0.78, 0.5)}.get(kind, (0.1, 0.1))
    array = th.PlanarArray(shape, (least[0] + wider, least[1] + higher))
    sampler = th.PathSampler(array, xpr_db=6, seed=seed, user_array=th.PlanarArray((system.receivers, 1)))
    coupling = wires.coupling(array) if wires else th.PatternCoupling(library, array)
    return th.Link(sampler(drops).normalised(15), library, system=system, coupling=coupling), array


def every_state(link):
    return torch.tensor(list(itertools.product(range(4), repeat=link.antennas)))


@pytest.mark.parametrize(("apart", "along"), [(0.5, 0), (0, 0.5), (0.5, 0.5), (0.05, 0.1), (0, 0.6), (3.3, -2.2)])
def test_mutual_impedance_is_the_induced_emf_integral(apart, along):
    def integrand(z):
        r = np.hypot(apart, along + z + np.array([-0.25, 0.25]))
        return 30j * np.cos(2 * np.pi * z) * (np.exp(-2j * np.pi * r) / r).sum()

    expected = quad(integrand, -0.25, 0.25, complex_func=True)[0]
    assert mutual_impedance(np.array(apart), np.array(along)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("pitch", [0.3, (0.5, 0.7), 9.1])
def test_isotropic_antennas_overlap_as_sinc(pitch):
    positions = th.PlanarArray((3, 2), pitch).position_wavelengths
    isotropic = th.Library.from_arrays(np.zeros((1, 2, 2)), [0, 180], [-180, 180], ["only"])
    found = overlaps.Overlaps(isotropic, positions).matrix(torch.zeros(6, dtype=torch.long), positions)
    torch.testing.assert_close(found, torch.sinc(2 * torch.cdist(positions, positions)) + 0j, atol=1e-6, rtol=0)


@pytest.mark.parametrize("chosen", [[0, 3, 1, 2], [2, 2, 2, 2], np.random.default_rng(0).normal(size=(4, 4))])
def test_the_table_and_the_integral_give_the_same_power(chosen, monkeypatch):
    model = overlaps.Overlaps(element("fields")[0], torch.rand(4, 3, dtype=torch.float64))
    chosen, precoder = torch.as_tensor(chosen), torch.randn(2, 4, 3, dtype=torch.complex128)
    tabled = model.radiated(chosen, precoder)
    monkeypatch.setattr(overlaps, "_SMALL_TABLE_BYTES", 0)
    torch.testing.assert_close(model.radiated(chosen, precoder), tabled, rtol=1e-7, atol=0)


@examples
@given(st.sampled_from(KINDS), arrays, st.integers(0, 99))
def test_no_coupled_array_radiates_more_than_it_is_fed(kind, size, seed):
    """The power is integrated from the channel itself, with one user in each direction and polarisation."""
    link, array = coupled(kind, *size)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    theta, phi = torch.cartesian_prod(torch.tensor(nodes).acos(), torch.arange(-24, 24).double() * np.pi / 24).T
    response = torch.eye(2).to(torch.complex128).expand(len(theta), 2, 2)[None, :, :, None, None]
    paths = th.Paths.far_field(response, theta[None, :, None], phi[None, :, None], array)
    everywhere = th.Link(paths, element(kind)[0], system=th.System(receivers=2), coupling=link.coupling)
    state = torch.randint(4, (link.antennas,), generator=torch.Generator().manual_seed(seed))
    h = everywhere.with_states(state).channel[0] * torch.tensor(weights / 96).sqrt().repeat_interleave(96)[:, None]
    shares, drives = torch.linalg.eigh(h.mH @ h)
    assert 0.05 < shares[-1] < 1.002
    assert link.coupling.radiated(state, drives[:, -1:]).item() == pytest.approx(shares[-1].item(), abs=5e-3)


@examples
@given(st.sampled_from(KINDS), st.floats(40, 400))
def test_antennas_far_apart_have_their_isolated_channels(kind, pitch):
    link, _ = coupled(kind, (2, 1), pitch, 0)
    apart, alone = (one.with_states(every_state(link)[:, None]).channel for one in (link, link.isolated()))
    assert (apart - alone).norm() < (0.003 + 0.5 / pitch) * alone.norm()


def test_rolled_wires_far_apart_have_the_rolled_librarys_channel():
    array, library = th.PlanarArray((1, 2), 500.3), turned(element("parasitic")[0], frame_of("+x", 30))
    coupling = replace(element("parasitic")[1], roll_deg=30).coupling(array)
    link = th.Link(th.PathSampler(array, xpr_db=0)(4).normalised(10), library, coupling=coupling)
    apart, alone = (one.with_states([1, 3]).channel for one in (link, link.isolated()))
    assert (apart - alone).norm() < 0.003 * alone.norm()


@examples
@given(st.sampled_from(KINDS), arrays, st.booleans(), st.data())
def test_options_equal_a_full_solve(kind, size, general, data):
    link, _ = coupled(kind, *size, th.System(2, 1, "total", 2, 100) if general else None)
    state, antenna = torch.randint(4, (3, link.antennas)), data.draw(st.integers(0, link.antennas - 1))
    changed = state.repeat(4, 1, 1)
    changed[..., antenna] = torch.arange(4)[:, None]
    torch.testing.assert_close(link.options(state, antenna).channel, link.with_states(changed).channel.transpose(0, 1))
    solve = link.coupling.solve
    torch.testing.assert_close(link.coupling.switched(solve(state), state, changed[1], antenna), solve(changed[1]))
    torch.testing.assert_close(link.with_mixture(torch.eye(4)[state]).channel, link.with_states(state).channel)


@pytest.mark.parametrize("kind", KINDS)
def test_scores_equal_those_of_the_options_channels(kind):
    link, _ = coupled(kind, (3, 3), 0.1, 0.1, th.System(subcarriers=4, width_mhz=100))
    state, slope, some = torch.randint(4, (3, 9)), torch.randn(3, 4, 2, 2, dtype=torch.complex128), torch.tensor([4, 1])
    channel, scale = link.with_states(state).channel, torch.rand(3, 9).double() + 0.5
    at = Linearised(state, link.coupling.solve(state), channel, slope + slope.mH, scale)
    quick, plain = (kind.scores(link.coupling, link.sources, at, some) for kind in (type(link.coupling), th.Coupling))
    torch.testing.assert_close(quick.diff(), plain.diff())


@examples
@given(st.sampled_from(KINDS), arrays, st.integers(0, 99))
def test_search_finds_the_enumerated_optimum(kind, size, seed):
    link, _ = coupled(kind, *size, drops=2, seed=seed)
    best = th.DualPrecoder()(link.with_states(every_state(link)[:, None])).rate.amax(0)
    assert th.DualPrecoder()(link.with_states(th.CoordinateSearch()(link))).rate.numpy() == pytest.approx(best.numpy())


@pytest.mark.parametrize("kind", ["lobes", "parasitic"])
def test_soft_and_the_head_choose_with_the_coupling(kind):
    link, _ = coupled(kind, (3, 2), 0.2, 0.2 if kind == "lobes" else 0.05, drops=12)
    flat, head = torch.zeros(12, 6, 4), th.load_head()

    def rate(state):
        return th.DualPrecoder()(link.with_states(state)).rate.mean()

    best, ignoring = rate(th.CoordinateSearch()(link)), rate(th.CoordinateSearch()(link.isolated()))
    for state in (th.SoftAscent()(link, flat), head(link).argmin(-1)):
        assert rate(state) - ignoring > 0.8 * (best - ignoring) > 0.02


@pytest.mark.parametrize("kind", ["lobes", "parasitic"])
def test_gradients_pass_through_the_coupling(kind):
    (link, array), library = coupled(kind, (2, 1), 0.1, 0.1), element(kind)[0]
    paths, state = th.PathSampler(array, paths=1)(1).normalised(15), torch.tensor([1, 3])
    precoder = torch.randn(2, 2, dtype=torch.complex128) / 2

    def rates(gain, shares, change):
        own = replace(library, gain_dbi=library.gain_dbi + change[0] * library.theta_deg[:, None] / 90)
        if kind == "lobes":
            coupling = th.PatternCoupling(own, array)
        else:
            coupling = replace(link.coupling, reflection=link.coupling.reflection * torch.exp(1j * change[0]))
        one = th.Link(replace(paths, gain=gain), own, coupling=coupling)
        return tuple(
            each.sum_rate(precoder)
            for each in (one.with_states(state), one.options(state, 0), one.with_mixture(shares))
        )

    inputs = paths.gain, torch.rand(2, 4, dtype=torch.float64), torch.tensor([-0.1], dtype=torch.float64)
    assert torch.autograd.gradcheck(rates, [value.requires_grad_() for value in inputs], fast_mode=True)


def test_what_knows_no_coupling_refuses_a_coupled_link():
    link, array = coupled("lobes", (2, 1), 0, 0)
    for solver in (th.SelectionBound(), lambda link: th.RelaxedAscent()(link, torch.ones(4))):
        with pytest.raises(th.InputError, match=r"link\.isolated"):
            solver(link)
    with pytest.raises(th.InputError, match=r"\(2, 4\), not \(2, 2\)"):
        th.Link(th.PathSampler(array)(1), element("lobes")[0].subset([0, 1]), coupling=link.coupling)


def test_wires_may_touch_but_not_cross():
    wires = element("parasitic")[1]
    with pytest.warns(th.InputWarning, match="tips"):
        wires.coupling(th.PlanarArray((1, 2)))
    with pytest.raises(th.InputError, match=r"=\[0\.28,0\.51\]"):
        wires.coupling(th.PlanarArray((2, 2), 0.2))
    with warnings.catch_warnings(action="error"):
        wires.coupling(th.PlanarArray((2, 1), (0.28, 0.2)))


def test_under_a_limit_per_antenna_more_passes_of_a_coupled_search_do_no_harm():
    array, library = th.PlanarArray((5, 5)), th.beam_library()
    paths = th.PathSampler(array, users=3, user_array=th.PlanarArray((2, 1)))(1).normalised(20, -90)
    system = th.System(receivers=2, streams=2, power_limit="per_antenna")
    link = th.Link(paths, library, system=system, coupling=th.PatternCoupling(library, array))
    one, many = (th.DualPrecoder()(link.with_states(th.CoordinateSearch(sweeps=n)(link))).rate.mean() for n in (1, 12))
    assert many > 0.999 * one


def test_fixed_antennas_radiate_the_same_without_the_whole_table(monkeypatch):
    own = overlaps.Overlaps(th.beam_library().subset([3, 20, 41]), th.PlanarArray((3, 2)).position_wavelengths)
    state, precoder = torch.tensor([[2], [0]]).expand(2, 6), torch.randn(2, 6, 2, dtype=torch.complex128)
    expected = own.radiated(state, precoder)
    monkeypatch.setattr(overlaps, "_SMALL_TABLE_BYTES", 0)
    torch.testing.assert_close(own.radiated(state, precoder), expected)
