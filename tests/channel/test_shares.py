"""``Link.with_shares``: the mixture of outer products."""

import itertools
import math
from dataclasses import FrozenInstanceError, replace

import pytest
import torch

import trihybrid_torch as th
from tests.drops import HARD_CASES, few_beams, rayleigh, sample
from trihybrid_torch.helpers.matrices import gram

ARRAY = th.PlanarArray((2, 2), (0.5, 0.6))
SENSING = th.Sensing([[90, 20]], 8)
PER_ANTENNA = th.System(power_limit="per_antenna")


def with_phases(library, phases):
    """The same states, each with another reference phase."""
    turn = torch.exp(1j * phases)[:, None, None].expand_as(library.gain_dbi)
    return replace(library, jones=torch.stack([turn, 0 * turn], -1))


def some_link(case, phases=None):
    library = with_phases(few_beams(), torch.zeros(4).double() if phases is None else phases)
    paths, options = sample(2, 15, (2, 2)), {}
    if "more users" in case:
        paths = th.PathSampler(ARRAY, users=5)(2).normalised(15)
    if "per antenna" in case:
        options["system"] = PER_ANTENNA
    if "streams" in case:
        paths = sample(2, 15, (2, 2), user_array=th.PlanarArray((2, 1)))
        options["system"] = th.System(2, 2, subcarriers=2, width_mhz=200)
    if "max_min" in case:
        options["objective"] = "max_min"
    if "sensing" in case:
        options |= {"objective": SENSING, "listeners": SENSING.listeners(th.PlanarArray((2, 2)))}
    if "coupled" in case:
        options["coupling"] = th.PatternCoupling(library, th.PlanarArray((2, 2)))
    return th.Link(paths, library, **options)


CASES = ["paper", "more users", "per antenna", "streams", "max_min", "sensing", "coupled", "coupled, per antenna"]
STATE = torch.tensor([[0, 3, 1, 2], [2, 2, 0, 1]])
ONE_HOT = torch.eye(4, dtype=torch.float64)[STATE]


def value(link):
    return th.DualPrecoder(converge=True)(link).value


def test_opposite_fields_do_not_cancel():
    link = th.Link.from_array([[[3.0, -3.0]]], "users antennas states")
    assert value(link.with_shares([0.5, 0.5])).item() == pytest.approx(math.log2(10))


def test_the_gram_matrix_is_the_mixture_of_outer_products():
    channel, shares = rayleigh(3, 2, 4, 5, 6), torch.randn(3, 5, 6).double().softmax(-1)
    link = th.Link.from_array(channel, "drops subcarriers users antennas states").with_shares(shares)
    expected = torch.einsum("bnr,bsknr,bslnr->bskl", shares + 0j, channel, channel.conj())
    torch.testing.assert_close(gram(link.system.channels(link.channel)), expected)


@pytest.mark.parametrize("case", [*CASES, "sensing, per antenna"])
def test_one_hot_shares_give_the_states(case):
    link = some_link(case)
    torch.testing.assert_close(value(link.with_shares(ONE_HOT)), value(link.with_states(STATE)), rtol=1e-6, atol=0)


@pytest.mark.parametrize("case", CASES)
def test_reference_phases_change_nothing(case):
    shares = torch.randn(2, 4, 4).double().softmax(-1)
    plain, turned = some_link(case), some_link(case, 7 * torch.rand(4).double())
    torch.testing.assert_close(value(turned.with_shares(shares)), value(plain.with_shares(shares)), rtol=1e-6, atol=0)
    assert (value(turned.with_mixture(shares)) / value(plain.with_mixture(shares)) - 1).abs().max() > 1e-3


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_is_true_where_shares_are_zero(case):
    link, shares, towards = some_link(case), ONE_HOT.clone().requires_grad_(), torch.rand(2, 4, 4).double().softmax(-1)
    here = value(link.with_shares(shares))
    slope = (torch.autograd.grad(here.sum(), shares)[0] * (towards - ONE_HOT)).sum((1, 2))
    step, tolerance = (1e-2, 0.1) if case == "sensing" else (1e-4, 5e-3)  # the general solver ends less exactly
    difference = (value(link.with_shares(ONE_HOT.lerp(towards, step))) - here) / step
    torch.testing.assert_close(slope, difference, rtol=tolerance, atol=tolerance / 5)


@pytest.mark.parametrize("model", ["patterns", "ports"])
def test_with_coupling_it_is_the_mean_over_one_antennas_states(model):
    library, paths = th.parasitic_library("field"), th.PathSampler(ARRAY)(2).normalised(15)
    coupling = th.PatternCoupling(library, ARRAY) if model == "patterns" else th.WireArray.parasitic().coupling(ARRAY)
    link, state = th.Link(paths, library, coupling=coupling), torch.randint(64, (2, 4))
    shares = torch.eye(64).double()[state]
    shares[:, 2] = torch.randn(2, 64).double().softmax(-1)
    each = gram(link.options(state, 2).channel)
    torch.testing.assert_close(gram(link.with_shares(shares).channel), (shares[:, 2, :, None, None] * each).sum(1))


def test_with_coupling_it_is_near_the_mean_over_all_draws():
    link, shares = some_link("coupled"), (2.5 * torch.randn(2, 4, 4).double()).softmax(-1)
    states = torch.tensor(list(itertools.product(range(4), repeat=4)))
    chance = shares[:, torch.arange(4), states].prod(-1).T
    mean = (chance[..., None, None] * gram(link.with_states(states[:, None]).channel)).sum(0)
    coupled, isolated = ((gram(one.with_shares(shares).channel) - mean).norm() for one in (link, link.isolated()))
    assert coupled < 0.2 * isolated


def test_an_antennas_columns_share_its_limit():
    """For one user, antenna n then gives the amplitude sqrt(sum of w |h|^2 / N)."""
    channel, shares = (
        rayleigh(3, 2, 4, 5) * torch.tensor([1, 0])[:, None, None],
        torch.randn(3, 4, 5).double().softmax(-1),
    )
    link = th.Link.from_array(channel, "drops users antennas states", system=PER_ANTENNA)
    amplitude = ((shares * channel[:, 0].abs().square()).sum(-1) / 4).sqrt().sum(-1)
    torch.testing.assert_close(value(link.with_shares(shares)), (1 + amplitude**2).log2(), rtol=1e-5, atol=0)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_inputs_give_the_states_rate_and_a_finite_gradient(case, dtype):
    link = th.Link(HARD_CASES[case]().to(dtype=dtype), few_beams())
    shares = torch.eye(4, dtype=dtype)[1].repeat(4, 9, 1).requires_grad_()
    rate = th.DualPrecoder()(link.with_shares(shares)).rate
    torch.testing.assert_close(rate, th.DualPrecoder()(link.with_states([1])).rate, rtol=1e-4, atol=1e-6)
    assert torch.autograd.grad(rate.sum(), shares)[0].isfinite().all()


@pytest.mark.parametrize(
    "network", [th.HybridDecomposition(2), th.HybridDecomposition(4), th.Subarrays(2), th.Digital()]
)
def test_networks_refuse_a_mixture(network):
    link = some_link("paper").with_shares(ONE_HOT)
    precoder = th.DualPrecoder()(link).precoder
    calls = [
        lambda: network.refit(link),
        lambda: network.split(link, precoder),
        lambda: network.ascend(link, precoder),
        lambda: network.adapt(link, 0 * STATE[:, :2]),
        lambda: th.SohrabiYu(2)(link),
    ]
    for call in calls:
        with pytest.raises(th.InputError, match="no network can build"):
            call()


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        (ONE_HOT[..., :3], "do not fit"),
        (ONE_HOT[[0, 1, 0]], "do not fit"),
        (2 * ONE_HOT, "sum to 1"),
        (2 * ONE_HOT - 0.25, "negative"),
        (ONE_HOT * math.nan, "sum to 1"),
    ],
)
def test_what_is_no_share_is_refused(shares, message):
    with pytest.raises(th.InputError, match=message):
        some_link("paper").with_shares(shares)


def test_a_link_is_frozen():
    link = some_link("sensing")
    for name in ("weights", "objective", "per_pattern", "anything"):
        with pytest.raises(FrozenInstanceError):
            setattr(link, name, None)
