"""Steps 1 to 4, and WMMSE itself, against plain NumPy and against the objective that they minimise."""

import math

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck

import trihybrid_torch as th
from tests import dense_reference
from tests.drops import rayleigh, sample
from trihybrid_torch.helpers.matrices import unit_power
from trihybrid_torch.precoding.common.rate import within_budget

WEIGHTS = torch.tensor([1.0, 1.7], dtype=torch.float64)
ETA = math.sqrt(2 * math.pi)
SYSTEMS = {
    "paper": th.System(),
    "band": th.System(subcarriers=3),
    "streams": th.System(3, 2),
    "all": th.System(2, 1, "per_antenna", 2),
}


def problem(system, antennas=5):
    """A channel of 4 harmonics [drops, subcarriers, users, receivers, antennas, harmonics], patterns and a precoder."""
    channel = rayleigh(2, system.subcarriers, 2, system.receivers, antennas, 4, snr=0.3)
    shapes = torch.nn.functional.normalize(torch.randn(2, antennas, 3, dtype=torch.float64), dim=-1)
    precoder = within_budget(rayleigh(2, antennas, system.subcarriers * 2 * system.streams), system)
    return channel, torch.nn.functional.pad(ETA * shapes, (1, 0), value=ETA), precoder


def link_of(channel, system, weights=WEIGHTS):
    axes = "drops subcarriers users receivers antennas harmonics"
    return th.Link.from_array(channel, axes, system=system, weights=weights)


def weighted_error(channel, system, coefficients, precoder, combiners, mse_weights):
    """Equation (14), user by user."""
    h, f = (channel * coefficients[:, None, None, None]).sum(-1), system.precoders(precoder)
    total = 0
    for user, beta in enumerate(WEIGHTS):
        v, w = combiners[:, :, user], mse_weights[:, :, user]
        miss = v @ h[:, :, user] @ f - torch.eye(f.shape[-1]).split(system.streams)[user]
        error = miss @ miss.mH + v @ v.mH
        total = total + beta * ((w @ error).diagonal(dim1=-2, dim2=-1).sum(-1) - torch.linalg.det(w).log()).real
    return total.mean(-1)


@pytest.mark.parametrize(("power_dbm", "users"), [(0, 2), (10, 3), (25, 2)])
def test_wmmse_follows_the_dense_transcription(library, power_dbm, users):
    channel, first = th.Channel(library)(sample(3, power_dbm, users=users))[..., 18], unit_power(rayleigh(3, 9, users))
    weights = torch.linspace(1, 2, users, dtype=torch.float64)
    ours = th.WMMSE(iterations=12, tolerance=0)(channel, weights, first)
    for drop in range(3):
        f, history = dense_reference.wmmse(channel[drop].numpy(), first[drop].numpy(), weights.numpy(), 12)
        np.testing.assert_allclose(ours.history[drop], history, rtol=1e-7)
        np.testing.assert_allclose(ours.precoder[drop], f, atol=1e-6)
        assert history[-1] > 1.2 * history[0]


@pytest.mark.parametrize("system", [th.System(subcarriers=3), th.System(3, 2, subcarriers=2)])
def test_wmmse_follows_it_with_matrices_and_over_a_band(system):
    channel, coefficients, first = problem(system)
    link = link_of(channel, system).with_mixture(coefficients)
    ours = th.WMMSE(iterations=5, tolerance=0)(link, start=first).precoder

    def by_user(precoder):
        return system.precoders(precoder[0]).unflatten(-1, (2, -1)).transpose(1, 2).numpy()

    h, f = link.to_array("drops subcarriers users receivers antennas")[0].numpy(), by_user(first)
    for _ in range(5):
        f = dense_reference.matrix_wmmse_step(h, f, WEIGHTS.numpy())
    np.testing.assert_allclose(by_user(ours), f, atol=1e-7)


@pytest.mark.parametrize("name", SYSTEMS)
def test_each_step_minimises_the_weighted_error(name):
    system = SYSTEMS[name]
    channel, coefficients, precoder = problem(system)
    link = link_of(channel, system)
    chosen = link.with_mixture(coefficients)
    combiners = th.update_combiners(chosen, precoder).requires_grad_()
    mse_weights = th.update_weights(chosen, precoder, combiners).detach().requires_grad_()
    after_2 = weighted_error(channel, system, coefficients, precoder, combiners, mse_weights)
    assert all(slope.abs().max() < 1e-9 for slope in torch.autograd.grad(after_2.sum(), [combiners, mse_weights]))
    torch.testing.assert_close(after_2, system.streams * WEIGHTS.sum() - math.log(2) * chosen.sum_rate(precoder))

    held = combiners.detach(), mse_weights.detach()
    best = precoder
    for _ in range(300 if system.per_antenna else 1):
        best = th.update_precoder(chosen, *held, best)
    nearby = [best + 1e-3 * torch.randn_like(best) for _ in range(30)]
    after_3 = weighted_error(channel, system, coefficients, best, *held)
    assert (system.load(best) <= 1 + 1e-9).all() and (after_3 < after_2).all()
    for other in nearby:
        feasible = other * system.load(other).clamp_min(1).rsqrt()
        assert (weighted_error(channel, system, coefficients, feasible, *held) > after_3).all()

    patterns = th.update_patterns(link, coefficients, best, *held)
    after_4 = weighted_error(channel, system, patterns, best, *held)
    assert (after_4 < after_3).all() and (patterns[..., 0] == ETA).all()
    torch.testing.assert_close(patterns.square().sum(-1), torch.full_like(patterns[..., 0], 4 * math.pi))
    for _ in range(100):  # the last antenna has had the last word, and its minimum is the global one
        other = patterns.clone()
        other[:, -1] = problem(system)[1][:, -1]
        assert (weighted_error(channel, system, other, best, *held) > after_4).all()


def one_iteration(system, channel, coefficients, precoder, weights=WEIGHTS):
    link = link_of(channel, system, weights)
    chosen = link.with_mixture(coefficients)
    combiners = th.update_combiners(chosen, precoder)
    mse_weights = th.update_weights(chosen, precoder, combiners)
    precoder = th.update_precoder(chosen, combiners, mse_weights, precoder)
    return precoder, th.update_patterns(link, coefficients, precoder, combiners, mse_weights)


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_steps_have_true_gradients(name):
    inputs = [value.requires_grad_() for value in (*problem(SYSTEMS[name], antennas=3), WEIGHTS.clone())]
    assert gradcheck(lambda *given: one_iteration(SYSTEMS[name], *given), inputs, fast_mode=True)


@pytest.mark.parametrize("name", SYSTEMS)
def test_wmmse_as_a_layer_has_a_true_gradient(name):
    system = SYSTEMS[name]
    channel, coefficients, first = problem(system)

    def rate(channel, first):
        return th.WMMSE(2, tolerance=0)(link_of(channel, system).with_mixture(coefficients), start=first).rate

    assert gradcheck(rate, [channel.requires_grad_(), first.requires_grad_()], fast_mode=True)


@pytest.mark.parametrize(("name", "scale"), [("paper", 1), ("paper", 100), ("streams", 3)])
def test_the_quick_kernel_of_step_4_gives_what_the_plain_loop_gives(name, scale):
    channel, coefficients, precoder = problem(SYSTEMS[name])
    quick = one_iteration(SYSTEMS[name], scale * channel, coefficients, precoder)
    plain = one_iteration(SYSTEMS[name], scale * channel, coefficients.requires_grad_(), precoder)
    assert plain[1].requires_grad and not quick[1].requires_grad
    torch.testing.assert_close(quick, plain)


def test_the_steps_say_what_they_lack():
    channel, coefficients, precoder = problem(SYSTEMS["all"])
    chosen = link_of(channel, SYSTEMS["all"]).with_mixture(coefficients)
    combiners = th.update_combiners(chosen, precoder)
    with pytest.raises(th.InputError, match="present precoder"):
        th.update_precoder(chosen, combiners, th.update_weights(chosen, precoder, combiners))
    with pytest.raises(th.InputError, match="must end in"):
        th.update_combiners(chosen, precoder[..., :1])
