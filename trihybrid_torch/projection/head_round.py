r"""One round of a head: a learned step rule for the loop of ``mixture_ascent.py``.

A small network reads ``features`` of each user k of the mixture, and gives it six numbers, each within +-3:

- ``power_shift`` and ``power_speed`` move the uplink's power:  p_k <- p_k growth_k^(1 + speed_k) exp(shift_k), rescaled
  to the budget. With both at 0 that is the plain multiplicative step.
- ``emphasis`` multiplies the user's weight by exp(emphasis_k). C is then the slope of the weighted rate in G.
- ``pull`` adds 0.3 pull_k p_k benefit_k / G_kk to C_kk, which draws the patterns towards that user, or away.
- ``log_size`` and ``log_keep``, averaged over the users, give size = 3 exp(log_size) and keep = exp(log_keep / 3).

The loop then scores each state by g_nr = h_nr^H C h_nr, and moves the costs:  c <- keep c - size g / span(g).
Each stream of each subcarrier counts as a user here.

A user's *benefit* is how fast its weighted rate rises with its power, and its *price* how fast the others' fall; see
``channel/objectives/uplink.py``. Its *growth* is its benefit over all that its power costs, and is 1 at an optimum;
see ``precoding/dual/system_uplink.py``.
"""

import math
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from trihybrid_torch.channel.objectives.uplink import Uplink
from trihybrid_torch.helpers.batches import each
from trihybrid_torch.helpers.matrices import abs2, diagonal, identity
from trihybrid_torch.helpers.shapes import PerStream
from trihybrid_torch.precoding.dual.system_uplink import SystemUplink
from trihybrid_torch.projection.mixture_ascent import Memory, Step

PLAIN_STEP_SIZE = 3.0
_FEATURES = 14
_OUTPUT_LIMIT = 3.0
_PULL_SCALE = 0.3
_LEAST_WEIGHT = 1e-9
_FAINT = 1e-9
"""An SNR that counts as none, and keeps logarithms finite."""
_LEAST_POWER = 1e-14
_LEAST_LOG_SHARE = -30
_BALANCING_STEPS = 2


class ArrayFacts(NamedTuple):
    """What a round knows of the array, besides the mixture.

    Attributes:
        peak_gain: of each of the users' antennas, if every antenna of the array took its best state for that one.
    """

    peak_gain: Float[Tensor, "drops 1 subcarriers rows"]
    antennas: int


class Outputs(NamedTuple):
    """The network's numbers for each user, as above."""

    power_shift: PerStream
    power_speed: PerStream
    emphasis: PerStream
    pull: PerStream
    log_size: PerStream
    log_keep: PerStream


class Round(nn.Module):
    """Its last layer starts at zero, so that an untrained round is a plain gradient step."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(_FEATURES, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU())
        self.mix = nn.Sequential(nn.Linear(4 * width, width), nn.SiLU())
        self.out = nn.Linear(width, len(Outputs._fields))
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.out.bias)

    def forward(self, facts: ArrayFacts, uplink: SystemUplink, memory: Memory) -> Step:
        sets_own_powers = uplink.variables.objective.serves_all  # a fair objective does, and the round sees its weights
        if sets_own_powers:
            uplink = _with_balanced_powers(uplink)
        users = uplink.streams
        outputs, memory = self.read(facts, uplink, memory)
        power = users.power if sets_own_powers else _next_power(uplink, outputs)
        emphasised = Uplink(users.gram, power, users.weights * outputs.emphasis.exp())
        pull = _PULL_SCALE * outputs.pull * power * emphasised.benefit / _strength(users)
        slope = emphasised.slope() + torch.diag_embed(pull)
        variables = uplink.variables._replace(power=power, beams=uplink.improved_beams())
        size, keep = size_and_keep(outputs)
        return Step(variables, uplink.variables.beams.lift(slope), PLAIN_STEP_SIZE * size, keep, memory)

    def read(self, facts: ArrayFacts, uplink: SystemUplink, memory: Memory) -> tuple[Outputs, Tensor]:
        """The network, and its hidden vectors, which are the next round's memory. All users share its weights."""
        dtype = self.out.weight.dtype
        own = self.embed(features(facts, uplink).to(dtype))
        everyone = own.mean(-2, keepdim=True).expand_as(own)
        rivals = _rivalry(uplink.streams).to(dtype) @ own
        earlier = own if memory is None else memory
        hidden = own + self.mix(torch.cat([own, everyone, rivals, earlier], -1))
        bounded = _OUTPUT_LIMIT * (self.out(hidden) / _OUTPUT_LIMIT).tanh()
        return Outputs(*bounded.to(uplink.streams.power).unbind(-1)), hidden


def features(facts: ArrayFacts, uplink: SystemUplink) -> Float[Tensor, "*batch users features"]:
    """Figures of order 1 that no reordering and no phase of a user or an antenna changes."""
    users = uplink.streams
    strength = _strength(users)
    count = strength.shape[-1]
    gain = users.gain + _FAINT  # the SINR for unit power
    peak = uplink.variables.beams.per_stream(facts.peak_gain, uplink.gram, users, _FAINT) + _FAINT
    weights = users.weights.clamp_min(_LEAST_WEIGHT)
    log_rate_alone = (weights * torch.log1p(strength)).log()
    log_peak_rate = (weights * torch.log1p(peak)).log()
    log_ratios = [
        _log_power(users) + math.log(count),  # its power, over an equal share
        _log_growth(uplink),  # what more power would gain it, over what that would cost
        (gain / strength).log(),  # how much of its channel the others' interference leaves
        (peak / strength).log(),  # how much the best states for it would add
        weights.log(),
        log_rate_alone - log_rate_alone.amax(-1, keepdim=True),  # its rate if served alone, over the best user's
        log_peak_rate - log_peak_rate.amax(-1, keepdim=True),  # the same with the best states for it
    ]
    snrs = [gain, strength, users.power * gain]  # for unit power, without the others, and as it is now
    shares = [
        users.mse,
        users.price / (users.price + users.benefit + _FAINT),  # the harm that its power does, in all its effects
    ]
    sizes = [2 / count - 1, 3 / math.sqrt(facts.antennas) - 1]  # both 0 at the paper's 2 users and 9 antennas
    squashed = [torch.asinh(2 * value) / 2 for value in log_ratios]
    squashed += [torch.asinh(torch.log1p(snr)) - 1 for snr in snrs]
    return torch.stack([*squashed, *shares, *(torch.full_like(gain, size) for size in sizes)], -1)


def size_and_keep(outputs: Outputs) -> tuple[Tensor, Tensor]:
    """The factors on a plain step's size, and on the old costs."""
    log_size = outputs.log_size.mean((-2, -1), keepdim=True)
    log_keep = outputs.log_keep.mean((-2, -1), keepdim=True)
    return log_size.exp(), (log_keep / _OUTPUT_LIMIT).exp()


def _next_power(uplink: SystemUplink, outputs: Outputs) -> PerStream:
    log_power = _log_power(uplink.streams) + (1 + outputs.power_speed) * _log_growth(uplink) + outputs.power_shift
    log_share = log_power.flatten(-2).log_softmax(-1).clamp_min(_LEAST_LOG_SHARE)
    subcarriers = log_power.shape[-2]  # the powers sum to 1 on an average subcarrier
    return subcarriers * log_share.exp().view_as(log_power)


def _with_balanced_powers(uplink: SystemUplink) -> SystemUplink:
    variables = uplink.variables
    for _ in range(_BALANCING_STEPS):
        variables = each(Tensor.detach, SystemUplink(uplink.gram.detach(), variables).multiplicative_step())
    return SystemUplink(uplink.gram, variables)


def _rivalry(users: Uplink) -> Float[Tensor, "*batch users users"]:
    """Weights with which each user hears of the others: by how alike their channels are."""
    strength = _strength(users)
    likeness = abs2(users.gram) / (strength[..., None] * strength[..., None, :])
    likeness = likeness * (1 - identity(strength))
    return likeness / (1 + likeness.sum(-1, keepdim=True))


def _strength(users: Uplink) -> PerStream:
    """G_kk: each user's SNR if it were served alone."""
    return diagonal(users.gram).real + _FAINT


def _log_power(users: Uplink) -> PerStream:
    return users.power.clamp_min(_LEAST_POWER).log()


def _log_growth(uplink: SystemUplink) -> PerStream:
    return (uplink.growth() + _FAINT).log()
