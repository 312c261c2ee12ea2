"""The relaxed patterns that projections start from."""

from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.shapes import Coefficients
from trihybrid_torch.precoding.common.solution import RelaxedSolution
from trihybrid_torch.precoding.common.strategy import strategy
from trihybrid_torch.precoding.dual.relaxed_ascent import RelaxedAscent
from trihybrid_torch.precoding.wmmse.algorithm_1 import TriHybridWMMSE


def relax(link: Link, start: Coefficients, algorithm_1: TriHybridWMMSE) -> RelaxedSolution:
    """Algorithm 1, steps 1 to 4. Beyond the paper's system, where it does not apply, direct ascent."""
    solver = algorithm_1 if strategy(link.system).scalar_wmmse else RelaxedAscent(eta=algorithm_1.eta)
    return solver(link, start)
