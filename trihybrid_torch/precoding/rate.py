"""The objective."""

import math

import torch
from torch import Tensor

from trihybrid_torch.channel.system import PAPER, System
from trihybrid_torch.edge import alike, converting
from trihybrid_torch.errors import require, warn
from trihybrid_torch.matrices import TINY, abs2, diagonal, identity, log_det
from trihybrid_torch.shapes import ChannelMatrix, PerDrop, PerUser, Precoder

_LEAST_SNR = 1e-6


@converting
def user_rates(channel: ChannelMatrix, precoder: Precoder, system: System = PAPER) -> PerUser:
    """Each user's rate in bit/s/Hz at unit noise: log2(1 + |h_k f_k|^2 / (1 + sum over i != k of |h_k f_i|^2)).

    Beyond the paper's system, it is the mean over the subcarriers of log2 det(I + signal (I + interference)^-1).
    """
    require(channel.ndim >= 2, "the channel must have the axes [..., users, antennas]")
    rows, antennas = channel.shape[-2:]
    fitting = [antennas, system.subcarriers * system.users(rows) * system.streams]
    require(list(precoder.shape[-2:]) == fitting, f"the precoder's shape {list(precoder.shape)} must end in {fitting}")
    channel, precoder = alike(channel, precoder)
    received = system.channels(channel) @ system.precoders(precoder)
    _warn_if_faint(received)
    return rates_of(received, system)


@converting
def sum_rate(
    channel: ChannelMatrix, precoder: Precoder, weights: PerUser | None = None, system: System = PAPER
) -> PerDrop:
    """The sum of ``user_rates``, each times its weight beta_k."""
    rates = user_rates(channel, precoder, system)
    return (rates if weights is None else weights.to(rates) * rates).sum(-1)


def weighted_rate(channel: ChannelMatrix, precoder: Precoder, weights: PerUser, system: System = PAPER) -> PerDrop:
    """``sum_rate`` without its checks, for the solvers' loops."""
    return (weights * rates_of(system.channels(channel) @ system.precoders(precoder), system)).sum(-1)


def rates_of(received: Tensor, system: System) -> PerUser:
    """From H F on each subcarrier."""
    if system.receivers == 1:
        signal, rest = received_powers(received)
        return torch.log1p(signal / rest).mean(-2) / math.log(2)
    total, rest = covariances(received, system)
    return (log_det(total) - log_det(rest)).clamp_min(0).mean(-2) / math.log(2)


def received_powers(received: Tensor) -> tuple[PerUser, PerUser]:
    """Each user's signal, and its interference plus noise, from the entries h_k f_i."""
    power = abs2(received)
    return diagonal(power), 1 + (power * (1 - identity(power))).sum(-1)


def covariances(received: Tensor, system: System) -> tuple[Tensor, Tensor]:
    """At each user's antennas: of all that arrives, and of its interference plus noise."""
    rows = received.unflatten(-2, (-1, system.receivers))
    others = 1 - identity(rows[..., 0, 0].real).repeat_interleave(system.streams, -1)[:, None]
    noise = identity(rows[..., 0])
    return noise + rows @ rows.mH, noise + (rows * others) @ rows.mH


def within_budget(precoder: Precoder, system: System) -> Precoder:
    """Scale until the array, or its hottest antenna, spends its whole budget. Zero stays zero."""
    load = system.load(precoder)
    return precoder * torch.where(load > TINY, load, 1).rsqrt()


def user_weights(weights: PerUser | None, channel: ChannelMatrix, system: System = PAPER) -> PerUser:
    """Check a solver's input, and return its weights as doubles of shape [*batch, users]."""
    require(channel.ndim >= 2, "the channel must have the axes [..., users, antennas]")
    require(channel.isfinite().all(), "the channel holds NaN or infinity")
    _warn_if_faint(channel)
    users = system.users(channel.shape[-2])
    given = torch.ones(users) if weights is None else weights
    beta = torch.as_tensor(given, dtype=torch.float64, device=channel.device)
    require(beta.shape[-1:] in ((), (users,)), f"weights of shape {list(beta.shape)} do not fit {users} users")
    require(((beta > 0) & beta.isfinite()).all(), "weights must be positive and finite")
    return beta.expand(*channel.shape[:-2], users)


def _warn_if_faint(gains: Tensor) -> None:
    if gains.numel() and 0 < abs2(gains.detach()).max() < _LEAST_SNR:
        warn("no link has an SNR above -60 dB. Solvers expect unit power and noise: call Paths.normalised first")
