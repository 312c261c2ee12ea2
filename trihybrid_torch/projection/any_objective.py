"""Choosing states for an objective without a dual form. The choices for the built-in objectives are its starts."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import with_listeners
from trihybrid_torch.channel.objectives.choice import BUILT_IN
from trihybrid_torch.precoding.general.starts import built_in_links

Choice = TypeVar("Choice")


def for_any_objective(
    link: Link, choose: Callable[[Link], Choice], polish: Callable[[Link, list[Choice]], Choice]
) -> Choice:
    """``choose(link)``, which needs a dual form. Without one, ``polish`` goes on from its choices for ours."""
    if not link.objective.is_general:
        return choose(link)
    return polish(link, [choose(start) for start in _starting_links(link)])


def _starting_links(link: Link) -> list[Link]:
    """Links with built-in objectives. In one of them the listeners are users, since they may want to be served too."""
    links = built_in_links(link)
    whole = with_listeners(link)
    if whole.listener_rows:
        system = replace(link.system, receivers=1, streams=1)
        weights = link.weights.new_ones(len(link.weights), whole.rows // system.subcarriers)
        fair = BUILT_IN["proportional_fair"]
        links.append(whole._replace(system=system, weights=weights, objective=fair, listener_rows=0))
    return links
