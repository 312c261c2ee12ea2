"""Sharing the power among the users of a finished precoder, for an objective that wants them equal."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.batches import repeat_while
from trihybrid_torch.channel.flat_links import some_drops
from trihybrid_torch.channel.link import Link, received
from trihybrid_torch.matrices import TINY, identity, resolved
from trihybrid_torch.precoding.rate import objective_value
from trihybrid_torch.shapes import PerUser, Precoder

_MOST_STEPS, _TOLERANCE, _PROBE = 30, 1e-6, 1e-3


@torch.no_grad()
def final_scale(link: Link, precoder: Precoder) -> Float[Tensor, "drops 1 #columns"]:
    """Factors on the columns of a flat link's precoder that remove the objective's ``imbalance``.

    Newton's method moves the logarithms of the users' amplitudes, always at the full budget.
    """
    system = link.system
    one = torch.ones_like(precoder[:, :1, :1].real)
    first = link.objective.imbalance(received(link, precoder))
    if first is None:
        return one
    tolerance = resolved(_TOLERANCE, first, 200)

    def scale_of(amplitude: Tensor, drops: Tensor) -> Tensor:
        scale = amplitude.exp().repeat_interleave(system.streams, -1).tile(system.subcarriers)[..., None, :]
        load = system.load(precoder[drops] * scale)
        return scale * torch.where(load > TINY, load, 1).rsqrt()

    def step(now: _Balance, drops: Tensor) -> _Balance:
        def imbalance(amplitude: Tensor) -> Tensor:
            found = link.objective.imbalance(
                received(some_drops(link, drops), precoder[drops] * scale_of(amplitude, drops))
            )
            assert found is not None
            return found

        eye = identity(now.amplitude)
        slopes = (imbalance(now.amplitude + _PROBE * eye[:, None]) - now.imbalance).permute(1, 2, 0) / _PROBE
        move = torch.linalg.solve_ex(slopes + 1 / len(eye) + 1e-4 * eye, now.imbalance).result.nan_to_num(0, 0, 0)
        amplitude = now.amplitude - move / move.abs().amax(-1, keepdim=True).clamp_min(1)
        return _Balance(amplitude, imbalance(amplitude))

    start = _Balance(torch.zeros_like(first), first)
    end = repeat_while(lambda now: now.imbalance.abs().amax(-1) > tolerance, step, start, _MOST_STEPS)
    scale = scale_of(end.amplitude, torch.arange(len(precoder), device=precoder.device))
    gains = objective_value(link, precoder * scale) >= objective_value(link, precoder) * (1 - 10 * tolerance)
    return torch.where((gains & end.amplitude.any(-1))[:, None, None], scale, one)


class _Balance(NamedTuple):
    amplitude: PerUser
    imbalance: PerUser
