"""The general solver, behind the solvers' interface."""

from torch import Tensor

from trihybrid_torch.channel.links.flat_links import solved_untraced
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.unchecked import with_listeners
from trihybrid_torch.channel.system import System
from trihybrid_torch.helpers.matrices import TINY, abs2, gram, needs_gradient, zero_with_gradient
from trihybrid_torch.helpers.shapes import BandChannel, PerDrop, Precoder
from trihybrid_torch.precoding.common.solver import Refit
from trihybrid_torch.precoding.general.starts import best_digital, rough_digital
from trihybrid_torch.precoding.general.variables import DownlinkVariables

_AT_THE_OPTIMUM = {"stiffness": 1e-6, "sharpness": 256}
"""Hardly any penalty and hardly any smoothing, so that the slope is that of the plain Lagrangian."""


class GeneralSolver:
    """See ``Solver``. It always converges, and always levels the antennas' powers."""

    relative_time = 10.0
    finalists = 2
    groups = 4  # if all antennas moved at once, they would overshoot the objective's limits

    def solve(self, link: Link, level: bool = True, converge: bool = False) -> Refit:
        system = link.system
        best = solved_untraced(best_digital, link)
        best = best._replace(lagrangian=best.lagrangian.with_moderate_prices(best.verdict.is_met))
        precoder = system.stacked(best.baseband)
        value = best.verdict.value
        channel = system.channels(with_listeners(link).channel)
        if needs_gradient(channel):  # the design was found without autograd, so attach how it follows the channel
            held = DownlinkVariables.of(best, channel.detach())
            following = system.stacked(held.precoders(channel))
            precoder = precoder + zero_with_gradient(_at_powers_of(precoder, following, system))
            value = value + zero_with_gradient(
                held.lagrangian_at(gram(held.stream_channel(channel)), **_AT_THE_OPTIMUM)
            )
        return Refit(precoder, value, best.verdict.value - best.penalised_value, best.verdict.is_met)

    def rough_precoder(self, link: Link) -> Precoder:
        return link.system.stacked(solved_untraced(rough_digital, link).baseband)

    def initial_variables(self, link: Link, designs: int = 1) -> DownlinkVariables:
        return DownlinkVariables.best_trials(link, designs)

    def settle(
        self, variables: DownlinkVariables, channel: BandChannel, system: System, steps: int | None = None
    ) -> tuple[DownlinkVariables, PerDrop]:
        return variables.settle(channel)


def _at_powers_of(model: Precoder, precoder: Precoder, system: System) -> Precoder:
    """Scaled to the model's power or, under a limit per antenna, to that of each of its antennas."""

    def power(of: Precoder) -> Tensor:
        per_antenna = system.pooled(abs2(of).sum(-1))
        return per_antenna if system.per_antenna else per_antenna.sum(-1, keepdim=True)

    return precoder * (power(model).sqrt() * (power(precoder) + TINY).rsqrt())[..., None]
