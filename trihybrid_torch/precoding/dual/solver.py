"""The dual solver, behind the solvers' interface."""

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.batches import stacked
from trihybrid_torch.helpers.shapes import BandChannel, PerDrop, Precoder
from trihybrid_torch.precoding.common.solver import Refit
from trihybrid_torch.precoding.dual.ascent import ascend
from trihybrid_torch.precoding.dual.refit import dual_solution, rough_precoder
from trihybrid_torch.precoding.dual.starts import best_uplink
from trihybrid_torch.precoding.dual.system_uplink import UplinkVariables


class DualSolver:
    """See ``Solver``."""

    relative_time = 1.0
    finalists = 1
    groups = 1

    def solve(self, link: Link, level: bool = True, converge: bool = False) -> Refit:
        return Refit(*dual_solution(link, level, converge))

    def rough_precoder(self, link: Link) -> Precoder:
        return rough_precoder(link)

    def initial_variables(self, link: Link, designs: int = 1) -> UplinkVariables:
        return stacked([best_uplink(link)] * designs, 1)

    def settle(
        self, variables: UplinkVariables, channel: BandChannel, system: System, steps: int | None = None
    ) -> tuple[UplinkVariables, PerDrop]:
        return ascend(variables.uplink(channel), channel, system, steps)
