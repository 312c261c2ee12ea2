"""``Design``: what a base station decides."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from jaxtyping import Bool
from torch import Tensor

from trihybrid_torch.channel.system import System
from trihybrid_torch.estimation.pilots import Pilots
from trihybrid_torch.helpers.batches import Pytree
from trihybrid_torch.helpers.shapes import Precoder
from trihybrid_torch.precoding.common.solution import Hybrid
from trihybrid_torch.projection.scheduling import Users


@dataclass(frozen=True, eq=False)
class Design(Pytree):
    """What a base station would apply.

    Attributes:
        patterns: integer library states [drops, antennas], or harmonic coefficients [drops, antennas, T].
        hybrid: F_RF and F_BB, at unit power.
        diagnostics: figures per drop, whose means go into the results.
        served: the users that it has chosen, if not all. The others' columns of F_BB are zeros.
        digital: the precoder before its split, if the world is to score that too, as ``digital_rate``.
        memory: in an episode, anything that the next frame is to get back as ``problem.memory``.
        pilots: those of the next frame, in place of the tracker's own choice.
    """

    patterns: Tensor
    hybrid: Hybrid
    diagnostics: dict[str, Tensor] = field(default_factory=dict)
    served: Bool[Tensor, "*batch users"] | None = None
    digital: Precoder | None = None
    memory: Any = None
    pilots: Pilots | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "patterns", torch.as_tensor(self.patterns))

    @property
    def uses_library(self) -> bool:
        return not self.patterns.is_floating_point()

    def among(self, count: int, users: Users, streams: int) -> "Design":
        """This design for these ``users``, as one for all ``count`` of them."""

        def with_idle_users(precoder: Tensor) -> Tensor:
            by_user = precoder.unflatten(-1, (-1, users.shape[-1], streams))
            idle = by_user.new_zeros(*by_user.shape[:-2], count, by_user.shape[-1])
            return idle.scatter(-2, users[..., None, None, :, None].expand_as(by_user), by_user).flatten(-3)

        return replace(
            self,
            hybrid=Hybrid(self.hybrid.f_rf, with_idle_users(self.hybrid.f_bb)),
            served=torch.nn.functional.one_hot(users, count).any(-2),
            digital=None if self.digital is None else with_idle_users(self.digital),
        )


def users_with_streams(precoder: Precoder, system: System) -> Bool[Tensor, "*batch users"]:
    return (precoder != 0).unflatten(-1, (system.subcarriers, -1, system.streams)).any((-4, -3, -1))
