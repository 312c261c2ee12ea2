"""Setting an antenna's switches where there are too many states to list."""

import itertools
from collections.abc import Callable, Sequence

import torch
from jaxtyping import Complex, Int
from torch import Tensor

from trihybrid_torch.channel.system import System
from trihybrid_torch.matrices import gram
from trihybrid_torch.precoding.dual.refit import best_senders
from trihybrid_torch.projection.search import sweep_antennas
from trihybrid_torch.shapes import ChannelMatrix, PerUser, StateChannel

Settings = Int[Tensor, "*batch ports"]
Waves = Callable[[Tensor], Tensor]
"""From settings to the waves into the ports."""

_MOST_ROUNDS = 40


def flips(settings: Settings, counts: Sequence[int]) -> Int[Tensor, "*batch options ports"]:
    """The settings themselves, then each change of one switch."""
    eye = torch.eye(len(counts)).to(settings)
    changes = [0 * eye[0], *(step * eye[port] for port, count in enumerate(counts) for step in range(1, count))]
    return (settings[..., None, :] + torch.stack(changes)) % settings.new_tensor(counts)


def block_changes(settings: Settings, counts: Sequence[int], ports: Sequence[int]) -> Tensor:
    """The settings themselves, then every other way to set these ports."""
    steps = [range(count if port in ports else 1) for port, count in enumerate(counts)]
    return (settings[..., None, :] + settings.new_tensor(list(itertools.product(*steps)))) % settings.new_tensor(counts)


def with_waves(per_port: StateChannel, waves: Complex[Tensor, "drops antennas ports"]) -> ChannelMatrix:
    return (per_port * waves[:, None]).sum(-1)


@torch.no_grad()
def port_slopes(per_port: StateChannel, channel: ChannelMatrix, beta: PerUser, system: System) -> Tensor:
    """Each antenna's M = h^H C h [drops, antennas, ports, ports]: to first order, its waves a are worth a^H M a."""
    h = system.channels(channel)
    senders = best_senders(gram(h), beta, system, h)
    by_subcarrier = per_port.unflatten(1, (system.subcarriers, -1))
    slopes = torch.einsum("bsknp,bskl,bslnq->bnpq", by_subcarrier.conj(), senders.over(h).slope(), by_subcarrier)
    return slopes if senders.noise is None else slopes / senders.noise[..., None, None]


@torch.no_grad()
def climb_forms(settings: Settings, forms: Tensor, waves_of: Waves, counts: Sequence[int]) -> Settings:
    """Flip each row's best switch while a^H M a rises, with M its entry of ``forms``."""
    for _ in range(_MOST_ROUNDS):
        options = flips(settings, counts)
        waves = waves_of(options)
        worth = (waves.conj() * (waves @ forms.mT)).real.sum(-1)
        best = torch.where(worth.amax(-1) > worth[:, 0] * (1 + 1e-9), worth.argmax(-1), 0)
        if not best.any():
            break
        settings = options[torch.arange(len(best)), best]
    return settings


@torch.no_grad()
def search_switches(
    per_port: StateChannel,
    start: Int[Tensor, "drops antennas ports"],
    beta: PerUser,
    system: System,
    waves_of: Waves,
    neighbourhoods: Sequence[Callable[[Tensor], Tensor]],
) -> Settings:
    """Give each drop's antennas the best setting of each neighbourhood in turn, until none changes."""
    settings, live = start.clone(), torch.arange(len(start), device=start.device)
    for _ in range(_MOST_ROUNDS):
        before = settings[live]
        for neighbours in neighbourhoods:
            options = neighbours(settings[live])
            waves = torch.stack([waves_of(drop) for drop in options])
            table = torch.einsum("bknp,bnop->nbko", per_port[live], waves).unflatten(2, (system.subcarriers, -1))
            h, first = table[..., 0].movedim(0, -1), torch.zeros_like(options[..., 0, 0])
            best, _ = sweep_antennas(
                table, torch.arange(len(live)).to(live), first, best_senders(gram(h), beta[live], system, h)
            )
            settings[live] = options.take_along_dim(best[..., None, None], 2)[:, :, 0]
        if not len(live := live[(settings[live] != before).flatten(1).any(1)]):
            break
    return settings
