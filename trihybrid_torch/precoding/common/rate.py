"""The objective, and the power budget."""

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.channel.links.link import Link, as_link, bare_link
from trihybrid_torch.channel.links.unchecked import received, users_only
from trihybrid_torch.channel.objectives.judging import Verdict, judged
from trihybrid_torch.channel.reception import rates_of
from trihybrid_torch.channel.system import PAPER, System
from trihybrid_torch.helpers.coerce import converting
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import TINY
from trihybrid_torch.helpers.shapes import ChannelMatrix, PerDrop, PerUser, Precoder


@converting
def user_rates(channel: Link | ChannelMatrix, precoder: Precoder, system: System | None = None) -> PerUser:
    r"""Each user's rate, at unit noise.

    .. math:: R_k = \log_2 \Big(1 + \frac{|h_k f_k|^2}{1 + \sum_{i \ne k} |h_k f_i|^2}\Big)

    With several antennas or subcarriers it is the mean over the band of the log determinant.

    Args:
        channel: a ``Link`` with chosen states, or H [..., users, antennas].
        precoder: F [..., antennas, streams].
        system: beside a bare channel. By default the paper's.

    Returns:
        The rates [..., users] in bit/s/Hz.

    Example:
        >>> import trihybrid_torch as th
        >>> th.user_rates([[2.0, 0.0], [0.0, 2.0]], [[0.5, 0.0], [0.0, 0.5]]).tolist()
        [1.0, 1.0]

    References:
        Zheng et al., arXiv:2505.02254, equation (2).
    """
    return _rated(channel, None, system).user_rates(precoder)


@converting
def sum_rate(
    channel: Link | ChannelMatrix, precoder: Precoder, weights: PerUser | None = None, system: System | None = None
) -> PerDrop:
    r"""The weighted sum rate, :math:`\sum_k \beta_k R_k`, of the ``user_rates``.

    Args:
        channel, precoder, system: as for ``user_rates``.
        weights: beta [..., users], beside a bare channel. By default 1.

    Returns:
        The rate [...] in bit/s/Hz.

    Example:
        >>> import trihybrid_torch as th
        >>> th.sum_rate([[2.0, 0.0], [0.0, 2.0]], [[0.5, 0.0], [0.0, 0.5]], weights=[1, 3]).item()
        4.0

    References:
        Zheng et al., arXiv:2505.02254, equations (2) and (13).
    """
    return _rated(channel, weights, system).sum_rate(precoder)


def weighted_rate(link: Link, precoder: Precoder) -> PerDrop:
    """``Link.sum_rate`` without its checks, for the solvers' loops."""
    system = link.system
    return (
        link.weights * rates_of(system.channels(users_only(link).channel) @ system.precoders(precoder), system)
    ).sum(-1)


def objective_value(link: Link, precoder: Precoder) -> PerDrop:
    """``Link.value`` without its checks."""
    return verdict(link, precoder).value


def verdict(link: Link, precoder: Precoder) -> Verdict:
    return judged(link.objective, received(link, precoder))


def budget_scale(precoder: Precoder, system: System) -> Float[Tensor, "*batch 1 1"]:
    """The factor with which the array, or its hottest antenna, spends its whole budget. It is 1 for no signal."""
    load = system.load(precoder)
    return torch.where(load > TINY, load, 1).rsqrt()


def within_budget(precoder: Precoder, system: System) -> Precoder:
    return precoder * budget_scale(precoder, system)


def _rated(channel: Link | ChannelMatrix, weights: PerUser | None, system: System | None) -> Link:
    """Unlike a solver, a rate takes any weights, zero among them."""
    if isinstance(channel, Link):
        return as_link(channel, weights, system)
    require(channel.ndim >= 2, "the channel must have the axes [..., users, antennas]")
    return bare_link(channel[..., None], channel.real.new_ones(()) if weights is None else weights, system or PAPER)
