r"""One digital precoder for all draws of a belief, in a few differentiable steps on their mean weighted rate.

With the total power T_k and the interference plus noise I_k that user k gets in a draw, a step sets beam j to

    f_j  ~  ( mean of sum over k != j of c_k h_k^H h_k  +  mu I )^-1  mean of  beta_j h_j^H (h_j f_j) / T_j ,

where c_k = beta_k (1 / I_k - 1 / T_k) is the price of interference at user k, and mu is the mean of the sum of all c_k.
That is the condition for an optimum, solved for f_j. At a high SNR it takes a tenth of the steps of WMMSE.

It is exact for the sum rate of users with one antenna under a total limit. For any other case it is a quick stand-in,
by which states and users are chosen, and from which ``analog/robust.py`` ascends the objective itself.
"""

import math
from typing import NamedTuple, TypeAlias

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from trihybrid_torch.channel.links.belief import Belief
from trihybrid_torch.channel.links.ensembles import members_last
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.objectives.base import SUM_RATE
from trihybrid_torch.helpers.batches import where
from trihybrid_torch.helpers.matrices import TINY, abs2, diagonal, gram, identity, tolerance_for_dtype, unit_columns
from trihybrid_torch.helpers.shapes import PerDrop, Precoder
from trihybrid_torch.precoding.common.rate import within_budget
from trihybrid_torch.precoding.dual.user_beams import UserBeams

Beams: TypeAlias = Complex[Tensor, "*batch subcarriers antennas streams"]

_MOST_EXPONENT = 4.0
_FAINT = 1e-3
_NO_POWER = 1e-12
"""In single precision, the gradient at a smaller floor would overflow."""


class MeanRate(NamedTuple):
    """The mean weighted rate of some draws, as a function of the beams. Each stream counts as a user of one antenna.

    Attributes:
        is_fair: weigh each stream by the inverse of its rate, as proportional fairness does.
    """

    channel: Complex[Tensor, "*batch subcarriers streams draws antennas"]
    weights: Float[Tensor, "*batch streams"]
    is_fair: bool = False

    @classmethod
    def of(cls, belief: Belief) -> "MeanRate":
        """For a belief whose patterns are chosen."""
        link = belief.estimate
        weights = link.weights.repeat_interleave(link.system.streams, -1)
        return cls(stream_rows(link, members_last(belief.draws).channel), weights, link.objective.serves_all)

    def first_beams(self) -> Beams:
        """Regularised zero-forcing on the draws' mean and covariance, with equal powers."""
        rows = self.channel.flatten(-3, -2)
        covariance = rows.mH @ rows / self.channel.shape[-2]
        beams = _solved(covariance, self.channel.shape[-3], self.channel.mean(-2).mH)
        return _at_full_power(unit_columns(beams) * (self.weights > 0)[..., None, None, :])

    def stepped(self, beams: Beams, steps: int = 1) -> Beams:
        for _ in range(steps):
            own, total, rest = self._received(beams)
            weights = self._weights(total, rest)
            price = weights * abs2(own) / (rest * total)
            each_users = (self.channel.mH * price.unsqueeze(-2)) @ self.channel
            others = each_users.sum(-3, keepdim=True) - each_users
            power_price = price.sum((-2, -1)).mean(-1)[..., None, None, None, None]
            wanted = self.channel.mH @ (weights * own / total)[..., None]
            proposal = _solved(others, power_price, wanted)[..., 0].mT
            beams = _at_full_power(_with_damped_powers(beams, proposal, (abs2(own) / total).mean(-1)))
        return beams

    def best_beams(self, steps: int = 5) -> Beams:
        """So many steps, three times. The last two also try without the weakest stream, which would be slow to fade."""
        beams = self.stepped(self.first_beams(), steps)
        for _ in range(2):
            both = self.stepped(torch.stack([beams, self._without_weakest(beams)]), steps)
            value = self.value(both)
            beams = where(value[1] > value[0], both[1], both[0])
        return beams * (abs2(beams).sum(-2, keepdim=True) > _NO_POWER)

    def _without_weakest(self, beams: Beams) -> Beams:
        """On each subcarrier, of the streams that still have a rate."""
        _, total, rest = self._received(beams)
        worth = self.weights.unsqueeze(-2) * (total / rest).log().mean(-1)
        weakest = worth.masked_fill(worth < _FAINT * worth.amax(-1, keepdim=True), torch.inf).argmin(-1, keepdim=True)
        return _at_full_power(beams * (torch.arange(beams.shape[-1], device=beams.device) != weakest).unsqueeze(-2))

    def value(self, beams: Beams) -> PerDrop:
        """In bit/s/Hz or, if it is fair, the weighted sum of the rates' logarithms."""
        _, total, rest = self._received(beams)
        rates = (total / rest).log().mean((-3, -1)) / math.log(2)
        return (self.weights * ((rates + TINY).log() if self.is_fair else rates)).sum(-1)

    def reached(self, steps: int = 3) -> PerDrop:
        """The value of ``best_beams``."""
        return self.value(self.best_beams(steps))

    def slope(self, beams: Beams) -> Complex[Tensor, "*batch subcarriers streams draws antennas"]:
        """The S with d value = Re sum(conj(S) d channel), up to a positive factor."""
        own, total, rest = self._received(beams)
        weights = self._weights(total, rest)
        amplitudes = self.channel @ beams.unsqueeze(-3)
        as_interference = (amplitudes * (weights * (1 / total - 1 / rest))[..., None]) @ beams.mH.unsqueeze(-3)
        return as_interference + (weights * own / rest)[..., None] * beams.mH.unsqueeze(-2)

    def _received(self, beams: Beams) -> tuple[Tensor, Tensor, Tensor]:
        """For each stream and draw: its own amplitude, T and I."""
        amplitudes = (self.channel.flatten(-3, -2) @ beams).unflatten(-2, self.channel.shape[-3:-1])
        own = amplitudes.diagonal(dim1=-3, dim2=-1).mT
        is_other = 1 - identity(beams.real)[:, None]
        rest = 1 + (abs2(amplitudes) * is_other).sum(-1)
        return own, rest + abs2(own), rest

    def _weights(self, total: Tensor, rest: Tensor) -> Tensor:
        weights = self.weights[..., None, :, None]
        return weights / ((total / rest).log().mean((-3, -1), keepdim=True) + 1e-6) if self.is_fair else weights


def stream_rows(link: Link, draws: Complex[Tensor, "*batch draws rows columns"]) -> Tensor:
    """[..., subcarriers, streams, draws, columns]. A user of several antennas listens in its strongest directions."""
    system = link.system
    rows = system.channels(draws)
    if system.receivers > 1:
        mean_gram = gram(rows).mean(-4, keepdim=True)
        users = rows.shape[-2] // system.receivers
        rows = UserBeams.strongest(mean_gram, users, system.streams, mean_gram.shape[:-3]).project(rows)
    return rows.movedim(-4, -2)  # all rows of a subcarrier then take its beams in one product


def is_exact_for(link: Link) -> bool:
    return link.objective == SUM_RATE and link.system.receivers == 1 and not link.system.per_antenna


def mean_rate_precoder(belief: Belief) -> Precoder:
    system = belief.estimate.system
    return within_budget(system.stacked(MeanRate.of(belief).best_beams()), system)


def _solved(matrix: Tensor, ridge: Tensor | float, right: Tensor) -> Tensor:
    """(matrix + ridge I)^-1 right. A little more ridge keeps round-off from making it singular."""
    least = tolerance_for_dtype(1e-14, matrix) * diagonal(matrix).real.sum(-1)[..., None, None] + _NO_POWER
    return torch.linalg.solve_ex(matrix + (ridge + least) * identity(matrix), right).result


def _with_damped_powers(beams: Beams, proposal: Beams, signal_share: Tensor) -> Beams:
    """The proposal's directions. At a high SINR its sizes overshoot by a factor of two, and at a low one they creep."""
    old, new = (abs2(one).sum(-2, keepdim=True) + _NO_POWER for one in (beams, proposal))
    exponent = (0.5 / signal_share.clamp_min(0.5 / _MOST_EXPONENT)).unsqueeze(-2)
    return proposal * ((exponent - 1) / 2 * (new / old).log().clamp(-8, 8)).exp()


def _at_full_power(beams: Beams) -> Beams:
    power = abs2(beams).sum((-3, -2, -1), keepdim=True) / beams.shape[-3]
    return beams * (power + _NO_POWER).rsqrt()
