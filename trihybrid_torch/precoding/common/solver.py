"""The interface of the two solvers for a digital precoder. ``solver_of`` in ``digital.py`` chooses between them.

``dual/`` ascends the dual uplink, and so needs an objective with a dual form. ``general/`` takes any objective and
its limits, in 3 to 7 times the time.
"""

from typing import Any, NamedTuple, Protocol, Self

from jaxtyping import Complex
from torch import Tensor

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.objectives.base import Costs
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.shapes import BandChannel, BandGram, PerDrop, Precoder
from trihybrid_torch.precoding.common.power_limit import TotalLimit


class Variables(Protocol):
    """A solver's form of a precoder, which stays good when the channel changes a little.

    A search holds them while it compares an antenna's options. They are a record; see ``batches.py``.
    """

    @property
    def limit(self) -> TotalLimit:
        """What each antenna's power costs."""

    def stream_channel(self, channel: BandChannel, antenna: int | None = None) -> BandChannel:
        """The channel whose Gram matrix decides the objective. With ``antenna``, all columns are that one's."""

    def slope(self, channel: BandChannel) -> BandGram:
        """The Hermitian C with d objective = trace(C dG)."""

    def follow(self, channel: BandChannel) -> tuple[Self, BandGram]:
        """These variables after one step on this channel, and the slope there."""

    def follow_limit(self, channel: BandChannel) -> Self:
        """After one step of the antennas' power costs alone, if that is cheap."""

    def option_costs(self, options: Complex[Tensor, "*batch options subcarriers rows antennas"]) -> Costs:
        """Of whole channels, while these variables are held. Less is better."""

    def cost_of_adding(self, options: Complex[Tensor, "*batch subcarriers rows options"], others: BandGram) -> Costs:
        """Of each column of ``options``, if it joins those of the Gram matrix ``others``."""


class Refit(NamedTuple):
    """A digital precoder, the objective's value, and the price of any limits that it misses.

    ``value`` has the gradient of ``value - penalty``, which is its own only where ``is_met``.
    """

    precoder: Precoder
    value: PerDrop
    penalty: PerDrop | float = 0.0
    is_met: Tensor | None = None


class Solver(Protocol):
    """Its links are flat, and have one pattern for each antenna.

    Attributes:
        relative_time: about how long a run takes with it.
        finalists: at least so many of a search's ends are solved in full, since ``settle`` only nears their values.
        groups: on a small array, the antennas follow its slope in so many groups.
    """

    relative_time: float
    finalists: int
    groups: int

    def solve(self, link: Link, level: bool = True, converge: bool = False) -> Refit:
        """The best that it finds. See ``dual_solution`` for ``level``, and ``DualPrecoder`` for ``converge``."""

    def rough_precoder(self, link: Link) -> Precoder:
        """One that is good enough to rank the states by."""

    def initial_variables(self, link: Link, designs: int = 1) -> Variables:
        """The best of several starts [drops, designs], for a search to go on from."""

    def settle(
        self, variables: Any, channel: BandChannel, system: System, steps: int | None = None
    ) -> tuple[Any, PerDrop]:
        """Its variables after an ascent that is long enough to tell candidates apart, and the objective there."""
