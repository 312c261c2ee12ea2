"""What solvers do to links inside their loops, where a check of the input would wait for the device."""

from collections.abc import Callable, Sequence
from functools import partial

from jaxtyping import Bool
from torch import Tensor

from trihybrid_torch.channel.coupling.base import ISOLATED, Sources
from trihybrid_torch.channel.links.fields import AnyLink, LinkFields
from trihybrid_torch.channel.links.rows import Channels, append_rows, silence_users, some_rows
from trihybrid_torch.channel.objectives.base import Objective
from trihybrid_torch.channel.reception import Reception
from trihybrid_torch.helpers.batches import each
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import abs2
from trihybrid_torch.helpers.shapes import ChannelMatrix, Precoder, StateChannel, States


def in_states(link: AnyLink, state: States) -> AnyLink:
    """``Link.with_states`` without its check, which would wait for the device in the solvers' loops."""
    each_antennas = state.expand(*state.shape[:-1], link.antennas)
    return with_chosen(link, lambda sources: link.model.channel(sources, each_antennas))


def with_chosen(link: AnyLink, channel_of: Callable[[Sources], ChannelMatrix]) -> AnyLink:
    """With the channel that a choice of patterns makes of the users' and the listeners' rows."""
    whole = with_listeners(link)
    chosen = with_channel(whole, channel_of(whole.sources))
    return chosen if whole is link else users_only(chosen)


def with_channel(link: AnyLink, channel: ChannelMatrix) -> AnyLink:
    """The same problem, with one pattern for each antenna and any coupling in the channel."""
    return link._replace(channels=Channels(channel[..., None]), model=ISOLATED, listeners=None, shared_axis=None)


def with_per_pattern(link: AnyLink, per_pattern: StateChannel) -> AnyLink:
    """With other channels of the isolated patterns. Those of any ports and listeners stay."""
    return link._replace(channels=link.channels._replace(per_pattern=per_pattern))


def with_listeners(link: AnyLink) -> AnyLink:
    """The form that the general solver works in: on each subcarrier, the listeners' rows follow the users'."""
    if link.listeners is None:
        return link
    stacked = each(partial(append_rows, link.system), link.channels, link.listeners)
    listener_rows = link.listeners.per_pattern.shape[-3] // link.system.subcarriers
    return link._replace(channels=stacked, listeners=None, listener_rows=listener_rows)


def users_only(link: AnyLink) -> AnyLink:
    """The inverse of ``with_listeners``."""
    if not link.listener_rows:
        return link
    users = each(partial(some_rows, link.system, slice(-link.listener_rows)), link.channels)
    listeners = each(partial(some_rows, link.system, slice(-link.listener_rows, None)), link.channels)
    return link._replace(channels=users, listeners=listeners, listener_rows=0)


def for_users(link: AnyLink, objective: Objective) -> AnyLink:
    """Without any listeners, and with another objective."""
    return users_only(link)._replace(objective=objective, listeners=None)


def without_weightless(link: AnyLink) -> AnyLink:
    """For a formula that knows no weights: a user of weight 0 has no channel, so it gets neither power nor a null."""
    return link._replace(channels=each(partial(silence_users, link.system, link.weights == 0), link.channels))


def reached(link: LinkFields) -> Bool[Tensor, "*batch users"]:
    """The users that have any channel."""
    rows = (link.per_pattern != 0).any((-2, -1)).unflatten(-1, (link.system.subcarriers, -1)).any(-2)
    return rows[..., : rows.shape[-1] - link.listener_rows].unflatten(-1, (link.users, -1)).any(-1)


def with_rows(change: Callable[[Tensor], Tensor], link: AnyLink) -> AnyLink:
    """Change all of its channels alike. Its weights stay as they are."""
    return link._replace(channels=each(change, link.channels), listeners=each(change, link.listeners))


def some_states(link: AnyLink, states: Sequence[int]) -> AnyLink:
    def subset(channels: Channels) -> Channels:
        return channels._replace(per_pattern=channels.per_pattern[..., states])

    listeners = link.listeners and subset(link.listeners)
    return link._replace(channels=subset(link.channels), listeners=listeners, model=link.model.subset(states))


def received(link: LinkFields, precoder: Precoder) -> Reception:
    """``Link.reception`` without its checks, for the solvers' loops."""
    amplitudes = link.system.channels(with_listeners(link).channel) @ link.system.precoders(precoder)
    sent = abs2(precoder).sum((-2, -1)) / link.system.subcarriers
    return Reception.of(amplitudes, link.weights.to(amplitudes.real), reached(link), link.system, sent)


def require_isolated(link: LinkFields, solver: object) -> None:
    name = solver if isinstance(solver, str) else type(solver).__name__
    require(link.coupling is None, f"{name} knows no coupling; give it link.isolated()")
    require(link.shared_axis is None, f"{name} takes each drop alone; give it a link that does not share its states")
