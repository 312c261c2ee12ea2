"""Setting an antenna's switches where there are too many states to list."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from jaxtyping import Complex, Int
from torch import Tensor

from trihybrid_torch.channel.links.flat_links import flatten_batch
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import with_channel, with_per_pattern
from trihybrid_torch.helpers.batches import each, repeat_while, take
from trihybrid_torch.precoding.digital import solver_of
from trihybrid_torch.projection.sweep import after_one_sweep

Settings = Int[Tensor, "*batch ports"]
Waves = Callable[[Tensor], Tensor]
"""From settings to the waves into the ports [..., subcarriers, ports], where one subcarrier may stand for all."""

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


def with_waves(ports: Link, waves: Complex[Tensor, "drops antennas #subcarriers ports"]) -> Link:
    """From a link whose patterns are the ports', the one with these waves into them."""
    return with_channel(ports, _channels(ports.per_pattern, waves[:, :, None])[..., 0])


@torch.no_grad()
def port_slopes(ports: Link, chosen: Link, subcarriers: int) -> Tensor:
    """M = h^H C h [drops, antennas, subcarriers, ports, ports]: to first order, waves a are value a^H M a."""
    system = chosen.system
    variables = each(lambda value: value[:, 0], solver_of(chosen.objective).initial_variables(flatten_batch(chosen)))
    slope = variables.slope(system.channels(chosen.channel))
    by_subcarrier = ports.per_pattern.unflatten(1, (system.subcarriers, -1))
    slopes = torch.einsum("bsknp,bskl,bslnq->bnspq", by_subcarrier.conj(), slope, by_subcarrier)
    slopes = slopes.unflatten(2, (subcarriers, -1)).sum(3).contiguous()
    return variables.limit.per_noise(slopes.flatten(2)).view_as(slopes)


@torch.no_grad()
def maximise_forms(settings: Settings, forms: Tensor, waves_of: Waves, counts: Sequence[int]) -> Settings:
    """Flip each row's best switch while a^H M a rises, with M its entry of ``forms``."""
    for _ in range(_MOST_ROUNDS):
        options = flips(settings, counts)
        waves = waves_of(options).to(forms)
        value = (waves.conj() * torch.einsum("rspq,rosq->rosp", forms, waves)).real.sum((-2, -1))
        best = torch.where(value.amax(-1) > value[:, 0] * (1 + 1e-9), value.argmax(-1), 0)  # more than round-off
        if not best.any():
            break
        settings = options[torch.arange(len(best)), best]
    return settings


class _Search(NamedTuple):
    settings: Settings
    has_changed: Tensor


@torch.no_grad()
def search_switches(
    ports: Link,
    start: Int[Tensor, "drops antennas ports"],
    waves_of: Waves,
    neighbourhoods: Sequence[Callable[[Tensor], Tensor]],
) -> Settings:
    """Give each drop's antennas the best setting of each neighbourhood in turn, until none changes."""
    ports = flatten_batch(ports)

    def one_round(search: _Search, drops: Tensor) -> _Search:
        settings = search.settings
        own_ports = take(ports, drops)
        for neighbours in neighbourhoods:
            options = neighbours(settings)
            waves = torch.stack([waves_of(drop) for drop in options])
            link = with_per_pattern(own_ports, _channels(own_ports.per_pattern, waves))
            present = torch.zeros_like(options[..., 0, 0])  # the first option is the setting itself
            best = after_one_sweep(link, present, exact=True)
            settings = options.take_along_dim(best[..., None, None], 2)[:, :, 0]
        return _Search(settings, (settings != search.settings).flatten(1).any(1))

    first = _Search(start, torch.ones_like(start[:, 0, 0], dtype=torch.bool))
    return repeat_while(lambda search: search.has_changed, one_round, first, _MOST_ROUNDS).settings


def _channels(per_port: Tensor, waves: Tensor) -> Tensor:
    """Of each antenna's options, from their waves [drops, antennas, options, subcarriers, ports]."""
    return torch.einsum("bsknp,bnosp->bskno", per_port.unflatten(1, (waves.shape[-2], -1)), waves).flatten(1, 2)
