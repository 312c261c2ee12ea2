"""Baselines whose antennas do not reconfigure."""

import math

import torch
from torch import Tensor

from trihybrid_torch.channel.link import changed
from trihybrid_torch.experiments.inputs.estimators import FIXED_FINALISTS
from trihybrid_torch.experiments.methods.base import Method, Outcome, PapersMethod, convergence
from trihybrid_torch.experiments.methods.problem import Design, Problem
from trihybrid_torch.experiments.running.memory import refit_bytes
from trihybrid_torch.precoding.analog.sohrabi_yu import SohrabiYu
from trihybrid_torch.precoding.dual.refit import DualPrecoder
from trihybrid_torch.precoding.strategy import strategy
from trihybrid_torch.precoding.wmmse.fixed_antennas import WMMSE, regularised_zero_forcing
from trihybrid_torch.shapes import PerUser, States

_GROUP_BYTES = 2**26


class FixedWMMSE(Method):
    """WMMSE on the fixed state, then Step 5 or, beyond the paper's system, the ascending hybrid stage.

    From regularised zero-forcing alone, WMMSE can keep serving the wrong users. So it also starts from the
    dual uplink's optimum, and each drop takes the better end. The history is that of the first start, which
    is the one that Algorithm 1 has, with the same rule for plateaus.
    """

    reconfigures, is_light, keeps_sum_rate = False, True, True

    def design(self, problem: Problem) -> Design:
        solver, stage = self.setup.settings.solver, self.setup.network
        link = changed(problem.fixed_link(), objective="sum_rate")
        wmmse = WMMSE(solver.iterations, solver.tolerance)
        cold, warm = wmmse(link, start=regularised_zero_forcing(link)), wmmse(link, start=DualPrecoder()(link).precoder)
        precoder = torch.where((cold.rate > warm.rate * (1 + 1e-9))[:, None, None], cold.precoder, warm.precoder)
        hybrid = stage.split(link, precoder) if strategy(link.system).scalar_wmmse else stage.ascend(link, precoder)
        return Design(problem.all_in(self.setup.fixed_state), hybrid, convergence(cold))


class FixedSohrabi(PapersMethod):
    """Sohrabi and Yu's hybrid zero-forcing on the fixed state."""

    reconfigures, is_light, networks = False, True, ("full",)

    def design(self, problem: Problem) -> Design:
        solver = SohrabiYu(self.setup.settings.rf_chains, self.setup.settings.phase_bits)
        return Design(problem.all_in(self.setup.fixed_state), solver(problem.fixed_link()))


class BestFixed(Method):
    """Every state in turn on all antennas, refitted. The results keep the one with the best mean.

    With pilots, each state needs an estimate of its own. Only the site's best few then take part.
    """

    def evaluate(self, problem: Problem) -> Outcome:
        user_rate, balance = problem.stages.get(self, lambda: self._each_state(problem))
        return Outcome(user_rate @ problem.weights, problem.stages.seconds(self), user_rate=user_rate, balance=balance)

    def _each_state(self, problem: Problem) -> tuple[PerUser, dict[str, Tensor]]:
        zero, count, found = problem.all_in(0), len(self.setup.library), []
        if estimator := self.setup.estimator:
            states = torch.tensor(estimator.site.best_states(FIXED_FINALISTS), device=zero.device)
            for state in states.tolist():
                own = problem.never_switching(state)
                found.append({name: values[None] for name, values in _figures(own, zero + state).items()})
        else:
            states = torch.arange(count, device=zero.device)
            groups = states.split(max(1, _GROUP_BYTES // (len(zero) * refit_bytes(self.setup))))
            found = [_figures(problem, group[:, None, None] + zero) for group in groups]
        figures = {name: torch.cat([part[name] for part in found]) for name in found[0]}
        figures = {  # a state that takes no part has no rate
            name: values.new_full((count, *values.shape[1:]), math.nan).index_copy(0, states, values).transpose(0, 1)
            for name, values in figures.items()
        }
        return figures.pop("user_rate"), figures


def _figures(problem: Problem, state: States) -> dict[str, Tensor]:
    design = problem.refit(state)
    return {"user_rate": problem.user_scores(design), **problem.accounts(design)}
