"""The interface of an objective."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from jaxtyping import Bool, Float
from torch import Tensor

from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.objectives.uplink import Uplink
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.helpers.batches import Pytree
from trihybrid_torch.helpers.shapes import PerDrop, PerStream, PerUser

LogErrors: TypeAlias = Float[Tensor, "*batch subcarriers users*streams options"]
Costs: TypeAlias = Float[Tensor, "*batch options"]


@dataclass(frozen=True, eq=False)
class DualForm(Pytree):
    """An objective in the dual uplink. This one is the weighted sum rate, which every other is at its optimum."""

    serves_all: ClassVar[bool] = False
    """As for ``Objective``."""

    def weighted(self, streams: Uplink) -> Uplink:
        """With the weights for which the weighted sum rate has the objective's slope."""
        return streams

    def value(self, streams: Uplink) -> PerDrop:
        return streams.rate().mean(-1)

    def powers(self, streams: Uplink, grown: PerStream) -> tuple[PerStream, "DualForm"]:
        """The next powers at any scale, from those that a step on the weighted sum rate gives."""
        return grown, self

    def cost(self, log_errors: LogErrors, weights: PerStream) -> Costs:
        """Of options that leave the streams these errors at the present powers. Less is better."""
        return (log_errors * weights[..., None]).sum((-3, -2))


class Objective:
    """The interface of an objective function. The solvers maximise it, and a run compares its methods by it.

    A subclass overrides ``value`` with any differentiable torch code. It may add ``margins`` and ``listeners``.

    Attributes:
        name: in ``results.csv`` and in tables. By default, the class's.
        serves_all: whether the optimum of its ``dual_form`` serves every user, so that the powers have one optimum.
        is_smooth: if not, gradient methods take ``smoothed`` with a rising sharpness.
        allows_scheduling: whether its value is the same if the users that get nothing are left out of a reception,
            and the others come in any order. ``max_users`` needs that.

    Example:
        >>> import trihybrid_torch as th
        >>> class SumOfRoots(th.Objective):
        ...     def value(self, reception):
        ...         return (1 + reception.rates).sqrt().sum(-1)
        >>> link = th.Link.from_array([[3.0, 0.0], [0.0, 3.0]], "users antennas", objective=SumOfRoots())
        >>> print(f"{th.DualPrecoder()(link).value:.3f}")
        3.720
    """

    name = "objective"
    serves_all = False
    is_smooth = True
    allows_scheduling = False

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)

    def value(self, reception: Reception) -> PerDrop:
        """One number for each drop. More is better."""
        raise NotImplementedError(f"{type(self).__name__} has no method value(self, reception)")

    def margins(self, reception: Reception) -> Float[Tensor, "*batch limits"]:
        """By how much each limit is met. None of them may be negative."""
        return reception.weights.new_zeros(*reception.amplitudes.shape[:-3], 0)

    def listeners(self, array: AntennaArray, drops: range, power_dbm: float | Tensor) -> Paths | Sequence[Paths]:
        """The paths to its listeners in these drops of a run, normalised for this power. They count as known."""
        return ()

    def at_power(self, power_dbm: float) -> "Objective":
        """The same for a run's budget, if it depends on the watts. ``Reception.sent`` is a share of that."""
        return self

    def figures(self, reception: Reception) -> dict[str, PerDrop]:
        """Further columns of ``results.csv``, which holds their means."""
        return {}

    def smoothed(self, reception: Reception, sharpness: float) -> PerDrop:
        return self.value(reception)

    def imbalance(self, reception: Reception) -> PerUser | None:
        """For an objective whose optimum equates something among the users: how far each one is from the mean."""
        return None

    def dual_form(self, weights: PerUser, reached: Bool[Tensor, "*batch users"]) -> DualForm:
        """The same objective for the quick solver by uplink-downlink duality. Without it, the general one works."""
        raise NotImplementedError

    @property
    def has_limits(self) -> bool:
        return type(self).margins is not Objective.margins

    @property
    def is_plain_rate(self) -> bool:
        """Whether it is one of our own and has no limits. Its value is then in bit/s/Hz, and is never negative."""
        return isinstance(self, BuiltIn) and not self.has_limits

    @property
    def is_general(self) -> bool:
        """Whether it needs the general solver."""
        return self.has_limits or type(self).dual_form is Objective.dual_form


class BuiltIn(Objective):
    """One that can be given by its name, and that equals it."""

    title: str

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) or other == self.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __str__(self) -> str:
        return self.name


class SumRate(BuiltIn):
    """The sum of the users' rates, each times its weight."""

    name, title = "sum_rate", "sum rate"
    allows_scheduling = True

    def value(self, reception: Reception) -> PerDrop:
        return (reception.weights * reception.rates).sum(-1)

    def dual_form(self, weights: PerUser, reached: Tensor) -> DualForm:
        return DualForm()


SUM_RATE = SumRate()
