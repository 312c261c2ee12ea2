"""Converting a name or a plain function to an ``Objective``."""

from collections.abc import Callable
from typing import TypeAlias

from trihybrid_torch.channel.objectives.base import SUM_RATE, BuiltIn, Objective
from trihybrid_torch.channel.objectives.fair import MaxMin, ProportionalFair
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.shapes import PerDrop
from trihybrid_torch.helpers.signatures import target_name

BUILT_IN: dict[str, BuiltIn] = {objective.name: objective for objective in (SUM_RATE, MaxMin(), ProportionalFair())}
AnyObjective: TypeAlias = Objective | str | Callable[[Reception], PerDrop]


class Function(Objective):
    """A plain function of a ``Reception``."""

    def __init__(self, function: Callable[[Reception], PerDrop]) -> None:
        self.function, self.version = function, getattr(function, "version", None)
        self.name = target_name(function).rpartition(".")[2].replace("<lambda>", Objective.name)

    def value(self, reception: Reception) -> PerDrop:
        return self.function(reception)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Function) and other.function is self.function

    def __hash__(self) -> int:
        return id(self.function)


def as_objective(given: AnyObjective) -> Objective:
    if isinstance(given, Objective):
        return given
    require(not isinstance(given, type), f"objective must be an instance, not the class {given}")
    if callable(given):
        return Function(given)
    require(
        isinstance(given, str) and given in BUILT_IN,
        f"objective must be one of {', '.join(BUILT_IN)}, a function of a Reception or an Objective, not {given!r}",
    )
    return BUILT_IN[given]
