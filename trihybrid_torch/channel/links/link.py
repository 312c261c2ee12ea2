"""``Link``: a batch of channels, with their system, coupling, weights and objective."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import torch
from jaxtyping import Complex, Int
from torch import Tensor
from torch.utils.data._utils.collate import default_collate_fn_map  # as the manual of default_collate advises

from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.antennas.polarisation import Polarisation
from trihybrid_torch.channel.channel import Channel, check_states
from trihybrid_torch.channel.coupling.base import ISOLATED, Coupling
from trihybrid_torch.channel.links.axes import named_axes, stacked_rows
from trihybrid_torch.channel.links.checks import check_shares, checked_weights, warn_if_faint
from trihybrid_torch.channel.links.fields import LinkFields, leaves_of
from trihybrid_torch.channel.links.mixture import mixed_channel
from trihybrid_torch.channel.links.rows import Channels, listeners_channels, rows_of_users, with_batch
from trihybrid_torch.channel.links.unchecked import (
    in_states,
    received,
    users_only,
    with_channel,
    with_chosen,
    with_listeners,
)
from trihybrid_torch.channel.objectives.base import SUM_RATE
from trihybrid_torch.channel.objectives.choice import AnyObjective, as_objective
from trihybrid_torch.channel.objectives.judging import judged
from trihybrid_torch.channel.paths import Paths, listed
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.channel.system import PAPER, System
from trihybrid_torch.helpers.batches import each, stacked
from trihybrid_torch.helpers.coerce import (
    Index,
    Placement,
    alike,
    as_tensor,
    converting,
    first_axis,
    length_of,
    placement,
)
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import placed
from trihybrid_torch.helpers.shapes import Coefficients, PerDrop, PerState, PerUser, Precoder, StateChannel, States


class HasPrecoder(Protocol):
    """What a solver returns: a ``Solution`` or a ``Hybrid``."""

    @property
    def precoder(self) -> Precoder: ...


@dataclass(frozen=True, init=False, eq=False, repr=False, match_args=False)
class Link(LinkFields):
    """The channels of a batch of drops, with their system and their users' weights. Every solver takes one.

    A link starts with a family of patterns for its antennas to choose from. ``with_states`` makes the choice, and
    gives the link that a precoder is designed for. A link never changes: each such method returns a new one.
    It is a pytree whose tensors all begin with its batch axes, so ``torch.vmap`` and ``torch.export`` take one.

    Args:
        paths: at unit power and unit noise; see ``Paths.normalised``.
        patterns: a library of states, or the harmonics of the paper's relaxed problem.
        system: the users' antennas and streams, the band and the power limit.
        weights: beta, each user's weight in the sum rate. By default 1.
        polarisation: as in ``Channel``.
        coupling: how the antennas change each other's channels. By default they do not, as in the paper.
        objective: what the refit and the searches maximise: ``"sum_rate"``, ``"max_min"``, ``"proportional_fair"``,
            a function of a ``Reception``, or an ``Objective``.
        listeners: normalised paths to antennas that get no stream, but that the objective reads. Their batch axes
            broadcast against those of ``paths``.
        network: a ``Network``, if the searches are to suit their states to it.

    Attributes:
        channels, listeners: the users' and the listeners' rows, as the solvers hold them.
        model: the coupling, which is ``Isolated`` if none was given.
        listener_rows: how many of each subcarrier's rows are listeners'. That is 0, except inside the general solver.
        shared_axis: the batch axis that shares its states, counted from the last one.
        members: how many neighbours along the last batch axis share their states. That is 1, except inside solvers.

    Example:
        >>> import trihybrid_torch as th
        >>> link = th.Link(th.PathSampler()(8).normalised(power_dbm=10), th.beam_library())
        >>> len(link), link[:2].per_pattern.shape
        (8, torch.Size([2, 2, 9, 64]))
        >>> chosen = link.with_states([4])  # all antennas in state 4
        >>> print(f"{chosen.sum_rate(th.DualPrecoder()(chosen)).mean():.2f} bit/s/Hz")
        6.15 bit/s/Hz
    """

    def __init__(
        self,
        paths: Paths,
        patterns: Library | SphericalHarmonics,
        *,
        system: System = PAPER,
        weights: PerUser | Sequence[float] | None = None,
        polarisation: Polarisation | None = None,
        coupling: Coupling | None = None,
        objective: AnyObjective = "sum_rate",
        listeners: Paths | Sequence[Paths] | None = None,
        network: Any = None,
    ) -> None:
        require(isinstance(paths, Paths), "Link takes Paths and patterns; for a channel array, use Link.from_array")
        require(isinstance(coupling, Coupling | None), f"coupling must be a Coupling, not {coupling!r}")
        channel = Channel(patterns, polarisation, system)
        per_pattern = channel(paths)
        model = (coupling or ISOLATED).placed(paths.theta_rad)
        wanted = model.shape
        have = tuple(per_pattern.shape[-2:])
        require(wanted in (None, have), f"the coupling is for (antennas, patterns) = {wanted}, not {have}")
        vars(self).update(  # a frozen class allows no assignment
            weights=checked_weights(per_pattern, weights, system),
            channels=Channels.of(per_pattern, model, channel, paths),
            system=system,
            model=model,
            objective=as_objective(objective),
            network=network,
            listeners=listeners_channels(listed(listeners), model, channel, paths),
        )

    @classmethod
    @converting
    def from_array(
        cls,
        channel: Complex[Tensor, "..."],
        axes: str | Sequence[str],
        *,
        system: System | None = None,
        weights: PerUser | Sequence[float] | None = None,
        objective: AnyObjective = "sum_rate",
        network: Any = None,
    ) -> "Link":
        """The link of your own channel, at unit power and unit noise.

        Args:
            channel: linear, and complex.
            axes: their names in the array's order, such as ``"drops users antennas states"``. There must be
                ``users`` and ``antennas``. There may be ``drops``, further ``batch`` axes, ``subcarriers``,
                ``receivers`` (each user's antennas), and ``states`` or ``harmonics``.
            system: for several streams or a limit per antenna. It must agree with the axes.
            weights, objective, network: as for ``Link``.
        """
        per_pattern, system = stacked_rows(channel, axes, system)
        link = bare_link(per_pattern, checked_weights(per_pattern, weights, system), system)
        return link._replace(objective=as_objective(objective), network=network)

    def __repr__(self) -> str:
        sizes = f"users={self.users}, antennas={self.antennas}, patterns={self.per_pattern.shape[-1]}"
        coupling = f", coupling={self.coupling.name}" if self.coupling else ""
        return f"Link(batch={list(self.batch)}, {sizes}, system={self.system}{coupling})"

    def __len__(self) -> int:
        return length_of(self.batch, self)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Index) -> "Link":
        """Along the first batch axis, as for a tensor. A link can thus be a ``DataLoader``'s dataset."""
        at = first_axis(index, self.batch, self, self.per_pattern.device)
        part = each(lambda values: values[at], self)
        is_one_member = len(part.batch) < len(self.batch) == -(self.shared_axis or 0)
        return part._replace(shared_axis=None) if is_one_member else part

    def to_array(self, axes: str | Sequence[str]) -> Complex[Tensor, "..."]:
        """``per_pattern`` with these axes, named as in ``from_array``. Only one of length 1 may be left out."""
        return named_axes(self.per_pattern, axes, self.system)

    def to(self, device: Placement = None, dtype: torch.dtype | None = None, non_blocking: bool = False) -> "Link":
        """Move to a device or a precision, as a tensor does, but always blocking. The coupling goes along."""
        like = placement(self.per_pattern, device, dtype)
        moved = each(lambda values: placed(values, like), self)
        return moved._replace(weights=placed(self.weights, like), model=self.model.placed(like))

    def isolated(self) -> "Link":
        """The link as the paper's model has it: without coupling."""
        listeners = self.listeners and Channels(self.listeners.per_pattern)
        return self._replace(model=ISOLATED, channels=Channels(self.per_pattern), listeners=listeners)

    def sharing_states(self, dim: int) -> "Link":
        """The same channels as *ensembles*: along this batch axis, all members must have the same states.

        Each member keeps its own precoders and its own power budget. The searches and the heads then maximise the mean
        objective over the members, and return that axis with size 1, which ``with_states`` and ``with_shares`` take.

        Example:
            >>> import trihybrid_torch as th
            >>> fadings = th.PathSampler()(5).normalised(10).faded(16)
            >>> th.CoordinateSearch()(th.Link(fadings, th.beam_library()).sharing_states(0)).shape
            torch.Size([1, 5, 9])
        """
        axes = len(self.batch)
        require(isinstance(dim, int) and -axes <= dim < axes, f"dim={dim!r} is no axis of the batch {list(self.batch)}")
        require(self.shared_axis in (None, dim % axes - axes), "only one batch axis can share its states")
        return self._replace(shared_axis=dim % axes - axes)

    @converting
    def with_states(self, state: States) -> "Link":
        """The link with antenna n in state ``state[n]``."""
        return in_states(self, self._each_antennas(state))

    @converting
    def with_users(self, users: Int[Tensor, "*batch served"]) -> "Link":
        """The link that serves only these users of each drop, in this order. ``user_sets`` proposes them."""
        require(((users >= 0) & (users < self.users)).all(), f"the users are numbered from 0 to {self.users - 1}")
        users = users.to(self.per_pattern.device)
        channels = each(partial(rows_of_users, self.system, users), self.channels)
        batch = channels.per_pattern.shape[:-3]
        weights = self.weights.expand(*batch, -1).gather(-1, users.expand(*batch, -1))
        return self._replace(
            channels=channels, weights=weights, listeners=each(partial(with_batch, batch), self.listeners)
        )

    @converting
    def with_shares(self, shares: PerState) -> "Link":
        r"""The relaxed link in which each antenna is in all its states at once, each with its share.

        .. math:: G = \sum_{n, r} w_{nr}\, h_{nr} h_{nr}^H

        takes the place of :math:`H H^H`, which decides what the best digital precoder gives. :math:`h_{nr}` is antenna
        n's column of the channel in state r. At one-hot shares this gives what ``with_states`` gives.
        A state's reference phase changes nothing, and the gradient is true also where a share
        is 0. With coupling, G is the mean over random draws of the states, expanded about the likeliest ones.

        The channel of the result is a factor of G, whose columns are no antennas. So ``DualPrecoder`` gives its
        ``value``, but no network can build that precoder.

        Args:
            shares: w [..., antennas, states], as a ``SoftProjection`` gives them.

        References:
            The manual's page "The soft projection".
        """
        check_shares(shares, self.per_pattern)
        shares = placed(shares, self.per_pattern).expand(*shares.shape[:-2], *self.per_pattern.shape[-2:])
        whole = with_listeners(self)
        channel, system = mixed_channel(whole.sources, shares, self.model, self.system)
        return users_only(with_channel(whole, channel)._replace(system=system))

    @converting
    def with_mixture(self, coefficients: Coefficients) -> "Link":
        """The link whose patterns are sums of fields, as for harmonics. To relax a choice, see ``with_shares``."""
        coefficients = coefficients.expand(*coefficients.shape[:-2], *self.per_pattern.shape[-2:])
        return with_chosen(self, lambda sources: self.model.mixture(sources, placed(coefficients, self.per_pattern)))

    @converting
    def options(self, state: States, antenna: int) -> "Link":
        """The links with this antenna in each of its states and the others in ``state``, along a last batch axis."""
        require(0 <= antenna < self.antennas, f"there is no antenna {antenna}; they run from 0 to {self.antennas - 1}")
        state = self._each_antennas(state)
        options = with_chosen(
            self, lambda sources: self.model.options(sources, state, self.model.solve(state), antenna)
        )
        return options._replace(weights=self.weights.unsqueeze(-2))

    def user_rates(self, design: HasPrecoder | Precoder) -> PerUser:
        """Each user's rate in bit/s/Hz, as ``user_rates`` defines it.

        Beyond the paper's system, it is the mean over the subcarriers of log2 det(I + signal (I + interference)^-1).
        ``design`` is a precoder F, or what a solver returned.
        """
        return self.reception(design).rates

    def sum_rate(self, design: HasPrecoder | Precoder) -> PerDrop:
        """The sum of ``user_rates``, each times its weight."""
        return SUM_RATE.value(self.reception(design))

    def value(self, design: HasPrecoder | Precoder) -> PerDrop:
        """The link's objective."""
        return judged(self.objective, self.reception(design)).value

    def reception(self, design: HasPrecoder | Precoder) -> Reception:
        """What a precoder F, or what a solver returned, delivers."""
        system = self.system
        device = self.per_pattern.device
        precoder = as_tensor("the precoder", getattr(design, "precoder", design), Complex, device)
        fitting = [self.antennas, system.subcarriers * self.users * system.streams]
        require(
            list(precoder.shape[-2:]) == fitting, f"the precoder's shape {list(precoder.shape)} must end in {fitting}"
        )
        whole = with_listeners(self)
        channel, precoder = alike(whole.channel, precoder)
        reception = received(with_channel(whole, channel), precoder)
        warn_if_faint(reception.amplitudes)
        return reception

    def _each_antennas(self, state: States) -> States:
        check_states(state, *self.per_pattern.shape[-2:])
        return state.to(self.per_pattern.device).expand(*state.shape[:-1], self.antennas)


def as_link(channel: Link | Tensor, weights: PerUser | None, system: System | None, per_pattern: bool = False) -> Link:
    """The edge of every solver: a link as it is, or the link of a tensor with the weights and system beside it."""
    if isinstance(channel, Link):
        require(
            weights is None and system in (None, channel.system),
            "a link carries its own weights and system; give any other argument by its name",
        )
        return channel
    if per_pattern:
        require(channel.ndim >= 3, "the per-state channel must have the axes [..., users, antennas, states]")
    require(channel.ndim >= 2, "the channel must have the axes [..., users, antennas]")
    channel = channel if per_pattern else channel[..., None]
    system = system or PAPER
    return bare_link(channel, checked_weights(channel, weights, system), system)


def bare_link(per_pattern: StateChannel, weights: PerUser, system: System) -> Link:
    """A link of parts that have been checked."""
    return object.__new__(Link)._replace(channels=Channels(per_pattern), weights=weights, system=system)


def _collated(links: Sequence[Link], **_: object) -> Link:
    kinds = [(leaves_of(link)[1], with_listeners(link).per_pattern.shape) for link in links]
    require(
        all(kind == kinds[0] for kind in kinds),
        "the links of a batch need the same sizes and system, and one coupling, objective and network for all",
    )
    return stacked(links, 0)


default_collate_fn_map[Link] = _collated
