"""Small inputs that several test files share."""

from dataclasses import replace

import torch

from trihybrid_torch.antennas.built_in.elements import beam_library
from trihybrid_torch.channel.array import PlanarArray
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.scenes.sampler import PathSampler


def sample(drops=4, power_dbm=10.0, shape=(3, 3), **options):
    return PathSampler(PlanarArray(shape), **options)(drops).normalised(power_dbm)


def rayleigh(*shape, snr=10.0):
    return torch.randn(*shape, dtype=torch.complex128) * snr**0.5


def _same_direction(paths):
    return Paths(*(value[:, :1].expand_as(value) for value in (paths.gain, paths.theta_rad, paths.phi_rad)))


def _silenced(paths, *scale):
    return replace(paths, gain=paths.gain * torch.tensor(scale)[:, None, None])


HARD_CASES = {
    "one user": lambda: sample(users=1),
    "one path": lambda: sample(paths=1),
    "same direction": lambda: _same_direction(sample(paths=1)),
    "same direction, 60 dBm": lambda: _same_direction(sample(power_dbm=60, paths=1)),
    "zero channel": lambda: _silenced(sample(), 1, 0),
    "no channel at all": lambda: _silenced(sample(), 0, 0),
    "-40 dBm": lambda: sample(power_dbm=-40),
    "60 dBm": lambda: sample(power_dbm=60),
}


def few_beams():
    return beam_library().subset([2, 4, 5, 12])
