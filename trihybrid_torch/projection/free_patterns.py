"""The relaxed patterns that projections start from."""

from trihybrid_torch.channel.link import Link
from trihybrid_torch.precoding.dual.relaxed_ascent import RelaxedAscent
from trihybrid_torch.precoding.solution import RelaxedSolution
from trihybrid_torch.precoding.strategy import strategy
from trihybrid_torch.precoding.wmmse.algorithm_1 import TriHybridWMMSE
from trihybrid_torch.shapes import Coefficients


def relax(link: Link, start: Coefficients, algorithm_1: TriHybridWMMSE) -> RelaxedSolution:
    """Algorithm 1, steps 1 to 4. Beyond the paper's system, where it does not apply, direct ascent."""
    solver = algorithm_1 if strategy(link.system).scalar_wmmse else RelaxedAscent(eta=algorithm_1.eta)
    return solver(link, start)
