"""A run's pilots: from the true paths to those that the base station estimates."""

from dataclasses import replace

from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.experiments.inputs.setup import Setup


def sounded(
    setup: Setup, truth: Paths, drops: range, power_dbm: float, state: int | None = None, noise: int = 0
) -> Paths:
    """Both are normalised to the transmit power. With ``state``, the antennas stay in it. ``noise`` picks the draw."""
    estimator, pilot_dbm = setup.estimator, setup.settings.pilots.power_dbm
    assert estimator
    pilot_dbm = power_dbm if pilot_dbm is None else pilot_dbm
    amplitude, pilots = truth.theta_rad.new_tensor([10 ** ((pilot_dbm - power_dbm) / 20)]), estimator.pilots(state)
    states, place = pilots.state.unique(return_inverse=True)
    link = setup.link(truth.times(amplitude), *setup.in_states(*states.tolist()))
    heard = replace(pilots, state=place).heard(link, setup.settings.seed, drops, noise)
    return estimator(heard, pilot_dbm - setup.noise_dbm, state).times(1 / amplitude)
