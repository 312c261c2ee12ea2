import pytest
import torch

import trihybrid_torch as th
from trihybrid_torch.precoding.dual.zero_forcing import regularised_zero_forcing


@pytest.mark.parametrize("backward", ["unrolled", "truncated"])
def test_wmmse_leaves_the_saddle_between_parallel_users(backward):
    channel = (100 * torch.tensor([[1, 0], [1, 0.01]], dtype=torch.complex128)).requires_grad_()
    for start in (None, regularised_zero_forcing(th.Link.from_array(channel.detach(), "users antennas"))):
        solution = th.WMMSE(backward=backward)(channel, start=start)
        assert solution.rate.item() == pytest.approx(13.288, abs=1e-3) == solution.history[-1].item()
        assert torch.autograd.grad(solution.rate, channel)[0].abs().sum() == pytest.approx(0.029, abs=1e-3)


def test_without_the_rescue_it_stays_on_the_saddle():
    channel = 100 * torch.tensor([[1, 0], [1, 0.01]], dtype=torch.complex128)
    plain = th.WMMSE(rescue=False)(channel)
    assert plain.rate < 0.5 * th.WMMSE()(channel).rate
    torch.testing.assert_close(plain.precoder, th.WMMSE(int(plain.iterations), 0)(channel).precoder)


@pytest.mark.parametrize("apart_rad", [0, 1e-3, 1e-2])
@pytest.mark.parametrize("power_dbm", [10, 30])
def test_nearly_parallel_users_get_what_the_refit_gives(start, apart_rad, power_dbm):
    one = th.PathSampler(users=1, paths=1)(8)
    gain, theta, phi = (value[..., 0].expand(-1, 2, -1) for value in (one.gain, one.theta_rad, one.phi_rad))
    paths = th.Paths.far_field(gain, theta, phi + torch.tensor([[0], [apart_rad]]), th.PlanarArray())
    per_harmonic = th.Channel(th.SphericalHarmonics())(paths.normalised(power_dbm))
    relaxed, fixed = th.TriHybridWMMSE(iterations=30)(per_harmonic, start), th.combine(per_harmonic, start[None])
    assert (relaxed.rate > 0.98 * th.DualPrecoder()(th.combine(per_harmonic, relaxed.coefficients)).rate).all()
    assert (th.WMMSE()(fixed).rate > 0.98 * th.DualPrecoder()(fixed).rate).all()
