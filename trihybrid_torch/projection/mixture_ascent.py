"""The loop that ``SoftAscent`` and the heads share: steps of the costs along the slope of the mixture's rate.

That rate is the dual uplink's f(G, p), at the G of ``Link.with_shares``. Its slope in G is a small matrix C in closed
form, so a state's share gains h^H C h, and no autograd is needed. The uplink's powers p take one step with each step
of the costs. Tensors have the axes [drops, starts, ...], for several ascents side by side.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.channel.links.ensembles import member_mean
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.matrices import TINY
from trihybrid_torch.helpers.shapes import BandGram, PerDrop, PerState, States
from trihybrid_torch.precoding.dual.system_uplink import SystemUplink, UplinkVariables
from trihybrid_torch.projection.candidates import candidate_channels
from trihybrid_torch.projection.outer_products import OuterProducts

Factor = Float[Tensor, "drops starts 1 1"] | float
Memory = Tensor | None
"""Whatever a step rule wants to see again at its next step."""


class Step(NamedTuple):
    """What a step rule decides.

    Attributes:
        variables: the uplink's next powers.
        slope: C, by which the states are scored.
        size: how far the costs move, in spans of those scores.
        keep: the factor on the old costs. Above 1, it sharpens the shares.
    """

    variables: UplinkVariables
    slope: BandGram
    size: Factor
    keep: Factor
    memory: Memory = None


MixtureStepRule = Callable[[SystemUplink, Memory], Step]


class MixtureIterate(NamedTuple):
    """After one step: the new costs and uplink, and the shares and the G at which it was taken."""

    cost: PerState
    variables: UplinkVariables
    shares: PerState
    gram: BandGram


def ascend_mixture(
    products: OuterProducts,
    cost: PerState,
    variables: UplinkVariables,
    steps: Iterable[tuple[Callable[[PerState], PerState], MixtureStepRule]],
    members: int = 1,
) -> Iterator[MixtureIterate]:
    """Take each step with its projection and its rule: c <- keep c - size g / span(g), where g_nr = h_nr^H C h_nr.

    The ``members`` of an ensemble all take the mean of their steps.
    """
    memory = None
    for projection, rule in steps:
        shares = projection(cost)
        gram = products.mix(variables.limit.per_noise(shares))
        step = rule(SystemUplink(gram, variables), memory)
        gain, variables = _under_power_limit(products.score(step.slope), shares, step.variables)
        gain = member_mean(gain, members)
        cost = member_mean((step.keep * cost).addcmul(step.size / span(gain), gain, value=-1), members)
        memory = step.memory
        yield MixtureIterate(cost, variables, shares, gram)


def span(scores: PerState) -> Float[Tensor, "*batch 1 1"]:
    """How far an antenna's best state lies above its average one, on average over the antennas; 1 if all are alike."""
    lead = scores.amax(-1, keepdim=True) - scores.mean(-1, keepdim=True)
    mean_lead = lead.mean(-2, keepdim=True)
    least = max(TINY, torch.finfo(scores.dtype).tiny ** 0.3)  # its cube must not underflow in the backward pass
    return mean_lead.masked_fill(mean_lead <= least, 1)


@torch.no_grad()
def rounded_rate(link: Link, state: States, variables: UplinkVariables) -> PerDrop:
    """A quick estimate of what each start's states give: their rate after one more step of the powers."""
    uplink = variables.uplink(candidate_channels(link, state))
    return member_mean(SystemUplink(uplink.gram, uplink.multiplicative_step()).rate(), link.members)


def _under_power_limit(
    score: PerState, shares: PerState, variables: UplinkVariables
) -> tuple[PerState, UplinkVariables]:
    """Under a limit per antenna, weigh the scores by the antennas' noise, which takes a step too. Else nothing.

    An antenna's scores are divided by the square of its noise, which makes them the power that it would send. That is
    alike for all antennas, so all move at one pace.
    """
    limit = variables.limit.rebalanced(lambda: (score * shares).sum(-1).detach())
    return variables.limit.per_noise(score, 2), variables if limit is variables.limit else variables._replace(
        limit=limit
    )
