import pytest
import torch

import trihybrid_torch as th

BAND = th.System(subcarriers=4, width_mhz=400)


def gaussian(*shape):
    return torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))


@pytest.fixture(scope="module")
def paths():
    return th.PathSampler()(3).normalised(power_dbm=10)


@pytest.fixture(scope="module")
def library():
    return th.parasitic_library().subset([0, 18, 61])


def test_the_system_and_weights_reach_every_step(paths, library):
    weights = [1.0, 3.0]
    link = th.Link(paths, library, system=BAND, weights=weights)
    state = th.CoordinateSearch()(link)
    chosen = link.with_states(state)
    solution = th.DualPrecoder()(chosen)

    per_state = th.Channel(library, system=BAND)(paths)
    assert state.equal(th.CoordinateSearch()(per_state, weights, system=BAND))
    channel = th.select(per_state, state)
    torch.testing.assert_close(solution.rate, th.DualPrecoder()(channel, weights, system=BAND).rate)
    torch.testing.assert_close(chosen.sum_rate(solution), solution.rate)
    assert chosen.user_rates(solution).shape == (3, 2)


def test_one_user_on_named_subcarriers_gets_the_rate_of_water_filling():
    channel = 10 * gaussian(5, 4, 1)
    gain = channel.abs().square().sum((0, 2))
    level = 1 + (1 / gain).mean()
    assert (level > 1 / gain).all()
    link = th.Link.from_array(channel, "antennas subcarriers users")
    assert th.DualPrecoder()(link).rate.item() == pytest.approx((level * gain).log2().mean().item(), rel=1e-6)


def test_axes_may_come_in_any_order():
    channel = gaussian(2, 3, 4, 5, 6, 7)
    link = th.Link.from_array(channel.numpy(), "states receivers drops antennas users subcarriers")
    assert (link.batch, link.users, link.antennas) == ((4,), 6, 5)
    assert (link.system.receivers, link.system.subcarriers) == (3, 7)
    assert link.system.channels(link.per_pattern[..., 1])[3, 6, 4 * 3 + 2, 0] == channel[1, 2, 3, 0, 4, 6]


@pytest.mark.parametrize(
    ("axes", "system", "cause"),
    [
        ("drops users antennas", None, "does not fit the 3 axes"),
        ("drops user antennas states", None, "no axis 'user'"),
        ("users users antennas states", None, "users comes twice"),
        ("drops subcarriers antennas states", None, "must name the users"),
        ("users antennas states harmonics", None, "either states or harmonics"),
        ("drops users antennas states", BAND, "the system has 4 subcarriers"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(axes, system, cause):
    with pytest.raises(th.InputError, match=cause):
        th.Link.from_array(gaussian(2, 4, 3, 5), axes, system=system)


def test_options_are_the_links_with_one_antenna_changed(paths, library):
    link = th.Link(paths, library, system=BAND, weights=[1.0, 3.0])
    state = torch.arange(27).view(3, 9) % 2
    rates = th.DualPrecoder()(link.options(state, 4)).rate
    for option in range(3):
        changed = state.index_fill(1, torch.tensor(4), option)
        torch.testing.assert_close(rates[:, option], th.DualPrecoder()(link.with_states(changed)).rate)


@pytest.mark.parametrize("beside", [{"weights": [1.0, 2.0]}, {"system": th.System()}])
def test_nothing_beside_a_link_overrides_it(paths, library, beside):
    with pytest.raises(th.InputError, match="carries its own"):
        th.CoordinateSearch()(th.Link(paths, library, system=BAND), **beside)


def test_a_precoder_needs_the_states_chosen(paths, library):
    with pytest.raises(th.InputError, match="with_states"):
        th.DualPrecoder()(th.Link(paths, library))


def test_the_bound_refuses_a_system_that_it_does_not_cover(paths, library):
    with pytest.raises(th.InputError, match="one subcarrier"):
        th.SelectionBound()(th.Link(paths, library, system=BAND))
