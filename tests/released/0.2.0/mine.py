"""A user's method and head, as the manual of release 0.2.0 shows them."""

import trihybrid_torch as th
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.problem import Design


class Strongest(Method):
    def design(self, problem):
        power = problem.state_channel().abs().square().sum(-3)
        return problem.refit(power.argmax(-1))


class OwnPrecoder(Method):
    @classmethod
    def obstacle(cls, system):
        return None if system.subcarriers > 1 else "needs a band"

    def design(self, problem):
        state = problem.distance().argmin(-1)
        digital = th.DualPrecoder()(problem.channel(state), problem.weights, problem.system).precoder
        return Design(state, th.HybridDecomposition(self.setup.settings.rf_chains)(digital, problem.system))


class FromStrongest(th.Head):
    def cost(self, channel, weights, distance):
        power = self.system.channels(channel.flatten(-2)).abs().square().sum((1, 2)).view_as(distance)
        return -self.refine(power / (power.mean(-1, keepdim=True) + 1e-30), channel, weights)
