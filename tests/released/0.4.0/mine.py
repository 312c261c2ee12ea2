"""A user's heads, objective, loss and network, as the manual of release 0.4.0 shows them."""

import torch

import trihybrid_torch as th


class FromStrongest(th.Head):
    has_rounds = True
    axes = "drops subcarriers users antennas states"

    def __init__(self, rounds=2, hidden=3):
        super().__init__(rounds, width=4)
        self.layers = torch.nn.Sequential(torch.nn.Linear(1, hidden), torch.nn.Tanh(), torch.nn.Linear(hidden, 1))

    def cost(self, channel, weights, distance):
        assert self.system.subcarriers == channel.shape[1]
        power = channel.abs().square().sum((1, 2))
        return -self.refine(self.layers(power.log1p()[..., None])[..., 0], channel, weights)


class Doubled(th.DirectHead):
    def cost(self, channel, weights, distance):
        return 2 * super().cost(channel, weights, distance)


class Nudged(th.DirectHead):
    def refine(self, logits, channel, weights):
        return super().refine(logits + channel.abs().sum(-3).log(), channel, weights)


class Counted(th.Subarrays):
    calls = 0

    def ascend(self, link, precoder):
        self.calls += 1
        return super().ascend(link, precoder)


def roots(reception):
    return (1 + reception.rates).sqrt().sum(-1)


def loss(link, shares):
    return -th.DualPrecoder()(link.with_mixture(shares)).value
