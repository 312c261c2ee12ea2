"""Learned projection heads: a few rounds of ascent on the rate, steered by a small network.

``head_round.py`` has a round's update rule and its features, and ``head_ascent.py`` runs the rounds.
"""

import inspect
from typing import Any, ClassVar, Self, cast

import torch
from torch import Tensor, nn

from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.links.belief import Belief
from trihybrid_torch.channel.links.ensembles import flatten_costs, flatten_ensembles, member_mean, unflatten_choice
from trihybrid_torch.channel.links.link import Link, as_link
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.system import PAPER, System
from trihybrid_torch.helpers.batches import each
from trihybrid_torch.helpers.coerce import converting
from trihybrid_torch.helpers.errors import InputError, require, require_count
from trihybrid_torch.helpers.matrices import is_transformed, zero_with_gradient
from trihybrid_torch.helpers.shapes import PerState, PerUser, Precoder, StateChannel
from trihybrid_torch.projection.belief_ascent import polish_for_belief
from trihybrid_torch.projection.head_adapter import LINK_IN_CALL, calling_with, link_of
from trihybrid_torch.projection.head_ascent import run_rounds
from trihybrid_torch.projection.head_round import AnyRound, ConstantRound, Round
from trihybrid_torch.projection.path_correction import PathCorrection

_LEAST_VARIANCE = 1e-9


class NoRounds(InputError):
    """A head without rounds was asked to run them."""


class _KeepsArguments(nn.Module):
    """A module that keeps the arguments it is built with, from which a checkpoint builds it again."""

    _arguments: dict[str, Any]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        module = super().__new__(cls)
        names = list(inspect.signature(cls.__init__).parameters)[1:]
        vars(module)["_arguments"] = dict(zip(names, args, strict=False)) | kwargs
        return module


class Head(_KeepsArguments):
    """The base of the learned heads, which give each antenna's states a cost for ``SoftProjection`` or ``argmin``.

    Reordering users, antennas or states reorders the costs and nothing else, and the same weights serve any
    numbers of them. A call changes nothing in the head, so threads can share one.

    A subclass implements ``link_cost`` and may call ``run_rounds`` in it. Or, to work on tensors and have its layers'
    precision looked after, it implements ``cost`` and may call ``refine``. Where the station's knowledge is wrong,
    it may also implement ``correct_draws``, ``cost_for_belief`` or ``precoder_for_belief``.

    Args:
        rounds: how many times the costs are updated.
        width: of each round's network. With 0 there is none, and a round learns three constants.
        starts: the rounds run so many times side by side, each favouring another set of users. The best end is kept,
            or the best user alone if that gives more. It matters for the sum rate in the paper's system only.

    Returns:
        From a ``Link``, the costs [..., antennas, states]. An ensemble gets the mean of its members' costs.

    Example:
        >>> import trihybrid_torch as th
        >>> class Strongest(th.Head):
        ...     has_rounds = False
        ...
        ...     def link_cost(self, link, distance):
        ...         return -link.per_pattern.abs().square().sum(-3)
        >>> Strongest()(th.Link(th.PathSampler()(4).normalised(10), th.beam_library())).argmin(-1).shape
        torch.Size([4, 9])

    References:
        The manual's page "The soft projection".
    """

    needs_distance: ClassVar[bool] = False
    """Whether it reads the paper's distances."""
    has_rounds: ClassVar[bool | None] = None
    """Whether it runs its rounds. If None, it has them until ``train.py`` sees a batch do without."""
    axes: ClassVar[str | None] = None
    """Those of the channel that ``cost`` gets, as in ``Link.to_array``. By default, its rows are stacked."""

    def __init__(self, rounds: int = 8, width: int = 32, starts: int = 1) -> None:
        super().__init__()
        self.path_correction: PathCorrection | None = None  # training adds one where the knowledge is wrong
        require_count("rounds", rounds)
        require(isinstance(width, int) and width >= 0, f"width must be a whole number, 0 or more, not {width!r}")
        require_count("starts", starts)
        require(rounds <= 64 and width <= 512, "a head has at most 64 rounds and a width of at most 512")
        require(starts <= 64, f"a head has at most 64 starts, not {starts}")
        self.options = {"rounds": rounds, "width": width} | ({"starts": starts} if starts > 1 else {})
        self.rounds = nn.ModuleList(
            Round(width) if width else ConstantRound(moves_powers=number > 0)
            for number in range(0 if self.has_rounds is False else rounds)
        )

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *others: Any) -> None:
        if self.has_rounds is None and not any(key.startswith(f"{prefix}rounds.") for key in state_dict):
            self.rounds = nn.ModuleList()
        if self.path_correction is None and any(key.startswith(f"{prefix}path_correction.") for key in state_dict):
            self.path_correction = PathCorrection().to(next(self.parameters(), torch.zeros(())))
        super()._load_from_state_dict(state_dict, prefix, *others)

    @converting
    def forward(
        self,
        channel: Link | StateChannel,
        weights: PerUser | None = None,
        distance: PerState | None = None,
        system: System | None = None,
    ) -> PerState:
        """``distance`` is ``pattern_distance`` of the relaxed solution, for a head that ``needs_distance``."""
        name = type(self).__name__
        require(distance is not None or not self.needs_distance, f"{name} needs a distance")
        given = as_link(channel, weights, system, per_pattern=True)
        link = flatten_ensembles(given)
        shape = link.per_pattern[:, 0].shape
        if distance is None:
            distance = link.weights.new_zeros(()).expand(shape)
        else:
            distance = flatten_costs(given, distance, link).expand(shape)
        cost = self.link_cost(link, distance) if type(self).cost is Head.cost else self._tensor_cost(link, distance)
        require(isinstance(cost, Tensor), f"{name}.cost gave a {type(cost).__name__}, not one tensor of costs")
        require(
            cost.shape == shape,
            f"{name}.cost gave the shape {list(cost.shape)}, not [drops, antennas, states] = {list(shape)}",
        )
        require(is_transformed(cost) or cost.isfinite().all(), f"{name}.cost is not finite")
        return unflatten_choice(given, member_mean(cost, link.members))

    def link_cost(self, link: Link, distance: PerState) -> PerState:
        """As ``forward``, for a link with one axis of drops. ``distance`` is 0 if none was given."""
        raise NotImplementedError(f"{type(self).__name__} has no method link_cost(self, link, distance), nor cost")

    def run_rounds(self, link: Link, cost: PerState) -> PerState:
        """Improve first costs by the trainable rounds, which take the link's coupling and objective into account."""
        if type(self).refine is Head.refine:
            return self._own_rounds(link, cost)
        with calling_with(link, self._own_layers()):
            return -self.refine(-cost, self._channel_of(link), link.weights)

    def _own_rounds(self, link: Link, cost: PerState) -> PerState:
        if not self.rounds:
            raise NoRounds(
                f"{type(self).__name__} calls refine or run_rounds but has no rounds; declare has_rounds = True"
            )
        return run_rounds(
            cast(list[AnyRound], list(self.rounds)),
            self.options.get("starts", 1),
            self.options.get("two_user_stride", 1),
            link,
            cost,
        )

    # Where the knowledge is wrong; simulation/learning.py calls these three in turn.

    def correct_draws(self, draws: Paths, array: AntennaArray | None, snr_db: Tensor) -> Paths:
        """The paths [draws, drops] that the states and the precoders are to be designed for.

        Args:
            draws: what the station thinks possible. Without ``robust.draws``, its estimate is the one draw.
            array: for ``Paths.turned``, if the antennas' positions are known.
            snr_db: each user's transmit power over its noise, which the paths' gains include.
        """
        return draws if self.path_correction is None else self.path_correction(draws, array, snr_db)

    def cost_for_belief(self, belief: Belief, distance: PerState | None = None) -> PerState:
        """By default, the costs for its estimate."""
        return self(belief.estimate, distance=distance)

    def precoder_for_belief(self, belief: Belief) -> Precoder | None:
        """A digital precoder of unit power for a belief whose states are chosen, or None for the usual refit."""
        return None

    # The same on tensors; see head_adapter.py.

    def cost(self, channel: StateChannel, weights: PerUser, distance: PerState) -> PerState:
        """``link_cost`` on the isolated antennas' channel. Your layers need not have its precision."""
        return self.link_cost(link_of(channel, weights, self.axes, self.system), distance)

    def refine(self, logits: PerState, channel: StateChannel, weights: PerUser) -> PerState:
        """``run_rounds`` for logits, which are minus the costs. It knows the link that ``cost`` was called for."""
        return -self._own_rounds(link_of(channel, weights, self.axes, self.system), -logits)

    @property
    def system(self) -> System:
        """That of the link which ``cost`` is being called for."""
        link = LINK_IN_CALL.get()
        return vars(self).get("_system", PAPER) if link is None else link.system

    @system.setter
    def system(self, system: System) -> None:
        self._system = system

    def _tensor_cost(self, link: Link, distance: PerState) -> PerState:
        with calling_with(link, self._own_layers()):
            return self.cost(self._channel_of(link), link.weights, distance)

    def _channel_of(self, link: Link) -> StateChannel:
        return link.to_array(self.axes) if self.axes else link.per_pattern

    def _own_layers(self) -> set[nn.Module]:
        return set(self.modules()) - {self, *self.rounds.modules()}


class DirectHead(Head):
    """A head that chooses from the per-state channel alone. The bundled head is one.

    Untrained, it takes plain gradient steps from equal shares. For a belief with draws, it runs its rounds on their
    mean, and ends with a few steps on their mean rate.

    Args:
        rounds, width, starts: as for ``Head``.
        two_user_stride: with 2, it takes only every second round for one or two users in the paper's system. That needs
            several starts, which make up for it.

    Returns:
        From a ``Link``, the costs [..., antennas, states].

    Example:
        >>> import trihybrid_torch as th
        >>> link = th.Link(th.PathSampler()(4).normalised(10), th.beam_library())
        >>> th.DirectHead(rounds=2)(link).shape
        torch.Size([4, 9, 64])
    """

    has_rounds = True

    def __init__(self, rounds: int = 8, width: int = 32, starts: int = 1, two_user_stride: int | None = None) -> None:
        super().__init__(rounds, width, starts)
        if two_user_stride is not None:
            require_count("two_user_stride", two_user_stride)
            self.options["two_user_stride"] = two_user_stride

    def link_cost(self, link: Link, distance: PerState) -> PerState:
        return self.run_rounds(link, torch.zeros_like(distance))

    def cost_for_belief(self, belief: Belief, distance: PerState | None = None) -> PerState:
        cost = self(each(Tensor.detach, belief.mean), distance=distance)
        if belief.is_certain or belief.estimate.objective.is_general:
            return cost
        return polish_for_belief(belief, cost.detach()) + zero_with_gradient(cost)


class ProjectingHead(Head):
    """A head that corrects the paper's distances. Untrained, it returns them unchanged.

    The arguments are those of ``Head``.

    Returns:
        From a ``Link`` and a ``distance`` [..., antennas, states], costs of that shape.

    Example:
        >>> import torch
        >>> import trihybrid_torch as th
        >>> link = th.Link(th.PathSampler()(2).normalised(10), th.beam_library())
        >>> distance = torch.rand(2, 9, 64).double()
        >>> th.ProjectingHead(rounds=2)(link, distance=distance).allclose(distance)
        True
    """

    needs_distance = has_rounds = True

    def __init__(self, rounds: int = 8, width: int = 32, starts: int = 1) -> None:
        super().__init__(rounds, width, starts)
        self.trust = nn.Parameter(torch.tensor(0.5))  # how much the distances count as the rounds' first costs
        self.gate = nn.Parameter(torch.zeros(()))  # how much the rounds' costs count in the result

    def link_cost(self, link: Link, distance: PerState) -> PerState:
        centred = distance - distance.mean(-1, keepdim=True)
        standardised = centred * (centred.square().mean(-1, keepdim=True) + _LEAST_VARIANCE).rsqrt()
        improved = self.run_rounds(link, self.trust * standardised)
        opened = (10 * self.gate).tanh()  # the factor lets the gate open within a hundred steps
        return torch.lerp(distance, improved, opened.to(distance))
