"""The linear precoders that most papers show. They run when they are named, and are no part of ``methods=all``."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import for_users, without_weightless
from trihybrid_torch.channel.objectives.base import SUM_RATE
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method, semi_orthogonal_sets
from trihybrid_torch.experiments.methods.brute_force import Exhaustive as Exhaustive  # earlier configs name these here
from trihybrid_torch.experiments.methods.brute_force import Random as Random
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.helpers.batches import where
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import energy, tolerance_for_dtype
from trihybrid_torch.helpers.shapes import Precoder
from trihybrid_torch.precoding.analog.decomposition import at_full_power, designed_behind
from trihybrid_torch.precoding.dual.zero_forcing import matched, regularised_zero_forcing, water_filled, zero_forcing
from trihybrid_torch.projection.scheduling import Users
from trihybrid_torch.simulation.design import Design

_EXACT = 1e-20


class FixedLinear(Method):
    """A precoder in closed form on the fixed state.

    Where the network cannot give it exactly, F_RF is that of the nearest split, and the formula is applied to H F_RF.

    Args:
        water_filling: share the power by water-filling, and not equally.
    """

    reconfigures, is_light, keeps_sum_rate, takes_draws = False, True, True, False
    precoder: ClassVar[Callable[[Link], Precoder]]

    def __init__(self, setup: Setup, water_filling: bool = False) -> None:
        super().__init__(setup)
        require(isinstance(water_filling, bool), f"water_filling is true or false, not {water_filling!r}")
        self.water_filling = water_filling

    def design(self, problem: Problem) -> Design:
        link = without_weightless(for_users(problem.fixed_link(), SUM_RATE))
        digital = self._with_powers(link)
        split = self.setup.network.split(link, digital)
        total_limit = link._replace(system=replace(link.system, power_limit="total"))
        behind = at_full_power(*designed_behind(split.f_rf, total_limit, self._with_powers), link.system)
        error = energy(split.precoder - digital)[:, 0, 0]
        is_exact = error < tolerance_for_dtype(_EXACT, error)
        return Design(problem.all_in(self.setup.fixed_state), where(is_exact, split, behind))

    def user_sets(self, problem: Problem) -> list[tuple[Users, Problem]]:
        return semi_orthogonal_sets(problem)

    def _with_powers(self, link: Link) -> Precoder:
        precoder = type(self).precoder(link)
        return water_filled(link, precoder) if self.water_filling else precoder


class FixedMatched(FixedLinear):
    precoder = matched


class FixedZeroForcing(FixedLinear):
    precoder = zero_forcing


class FixedRegularised(FixedLinear):
    precoder = regularised_zero_forcing
