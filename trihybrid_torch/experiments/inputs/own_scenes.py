"""A user's own source of drops."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from trihybrid_torch.channel.array import AntennaArray, PlanarArray
from trihybrid_torch.channel.draws import Stream, seeded_globally
from trihybrid_torch.channel.paths import Paths, joined
from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.channel.state_channels import USUAL_AXES, StateChannels
from trihybrid_torch.errors import require
from trihybrid_torch.experiments.inputs.targets import TARGET, accepted, arguments, called, parameters
from trihybrid_torch.experiments.settings.defaults import group_files
from trihybrid_torch.experiments.settings.scenes import OwnScene

_STREAM_APART = 10**9
_FEW = range(4)
_CONTRACT = "A sampler takes a range of drops' indices, and returns their Paths or a Scene"


class OwnSampler:
    """Holds a user's function to what a run relies on: a drop depends only on the seed and its index.

    One that draws from the global generators is called for one drop at a time, with those seeded. One without an
    argument ``stream`` is asked for far-off indices in training, so that it never trains on the drops that are scored.
    """

    def __init__(self, sample: Callable[..., Any], array: AntennaArray, user_array: PlanarArray, seed: int) -> None:
        self.sample, self.array, self.user_array, self.seed = sample, array, user_array, seed
        self.has_streams, self.at_once = "stream" in parameters(sample), False
        self.first = self(_FEW)
        require(
            _same(self.first, self(_FEW)),
            "the sampler gives other drops each time, so methods and powers would not meet the same ones. Seed its "
            "generator with each drop's index, as in np.random.default_rng([seed, index])",
        )
        require(
            not self.first.gain[0].equal(self.first.gain[1]) or not self.first.phi_rad[0].equal(self.first.phi_rad[1]),
            f"the sampler gives the same drop for every index. {_CONTRACT}",
        )
        self.at_once = _same(self.first, self._drawn(_FEW, Stream.TEST))

    @property
    def strongest_gain(self) -> float:
        return float(self.first.gain.abs().max())

    def __call__(self, drops: int | range, stream: Stream = Stream.TEST) -> Paths:
        drops = drops if isinstance(drops, range) else range(drops)
        if self.at_once:
            return self._drawn(drops, stream)
        return joined([self._drawn(range(index, index + 1), stream) for index in drops])

    def _drawn(self, drops: range, stream: Stream) -> Paths:
        first = drops.start + _STREAM_APART * stream * (not self.has_streams)
        with seeded_globally(self.seed, stream, drops.start), torch.no_grad():
            made = self.sample(range(first, first + len(drops)), **({"stream": stream} if self.has_streams else {}))
        require(isinstance(made, Paths | Scene), f"the sampler returned a {type(made).__name__}. {_CONTRACT}")
        paths = (made.paths(self.array, self.user_array) if isinstance(made, Scene) else made).to("cpu", torch.float64)
        sizes = list(paths.theta_rad.shape)
        require(
            len(sizes) == 4 and sizes[0] == len(drops),
            f"asked for {len(drops)} drops, the sampler returned angles of shape {sizes}, which is not [drops, users, "
            f"paths, 1 or antennas]. {_CONTRACT}",
        )
        require(not paths.is_normalised, "the sampler must not call Paths.normalised; the run applies power and noise")
        require(
            paths.antennas == self.array.antennas,
            f"the sampler's paths are for {paths.antennas} antennas, but array.shape has {self.array.antennas}",
        )
        parts = paths.response, paths.theta_rad.squeeze(-1), paths.phi_rad.squeeze(-1)
        gain, theta_rad, phi_rad = (part.numpy(force=True) for part in parts)
        Scene.from_arrays(gain, theta_rad, phi_rad)  # its checks
        return replace(paths, gain=paths.gain.detach())


def own_source(
    target: Any, scene: OwnScene, array: AntennaArray, user_array: PlanarArray, seed: int
) -> OwnSampler | Scene:
    """``target`` is a sampler, a ``Scene`` or an array of channels, or else it makes one of these.

    It is given the user's own keys, and what it takes of the array, the seed and the built-in sampler's keys.
    """
    keys, usual = arguments(scene.model_extra or {TARGET: None}), group_files("scene")["paper"]
    axes = keys.pop("axes", USUAL_AXES)
    needed = {key: value for key, value in keys.items() if key not in usual or value != usual[key]}
    offered = keys | {"array": array, "user_array": user_array, "seed": seed}
    offered |= {"users": scene.users} if scene.users else {}
    if callable(target):
        given = accepted(target, needed, offered)
        target = partial(target, **given) if _is_sampler(target, given) else called(target, **given)
        target = target.func if isinstance(target, partial) and not (target.keywords or target.args) else target
    else:
        require(not needed, f"{', '.join(needed)} has no effect on a {type(target).__name__}")
    if isinstance(target, np.ndarray | Tensor):
        return StateChannels.of_array(target.numpy(force=True) if isinstance(target, Tensor) else target, axes)
    if isinstance(target, Paths):
        require(not target.is_normalised, "give the paths before Paths.normalised; the run applies power and noise")
        target = Scene.of([target.to("cpu", torch.float64)])
    if isinstance(target, Scene):
        return target
    require(callable(target), f"it gives a {type(target).__name__}, and no sampler, Scene or array of channels")
    return OwnSampler(target, array, user_array, seed)


def _is_sampler(callee: Callable[..., Any], given: Mapping[str, Any]) -> bool:
    """Whether its first argument is left for the drops."""
    first = next(iter(parameters(callee).values()), None)
    if isinstance(callee, type) or first is None or first.name in given or first.kind > first.POSITIONAL_OR_KEYWORD:
        return False
    return first.name == "drops" or first.default is first.empty


def _same(one: Paths, other: Paths) -> bool:
    pairs = [(getattr(one, key), getattr(other, key)) for key in ("gain", "theta_rad", "phi_rad")]
    return all(a.shape == b.shape and a.allclose(b, rtol=1e-9, atol=0) for a, b in pairs)
