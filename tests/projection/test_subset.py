import itertools

import torch

from trihybrid_torch.channel.channel import select
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.precoding.digital import DualPrecoder
from trihybrid_torch.projection.subset import greedy_subset


def test_each_state_is_the_one_that_adds_most_by_enumeration():
    channel = 2 * torch.randn(30, 2, 2, 5, dtype=torch.complex128) * torch.tensor([0.5, 1.0, 0.7, 1.3, 0.4])

    def best_rate(states):
        selections = torch.tensor(list(itertools.product(states, repeat=2)))[:, None].expand(-1, 30, -1)
        return DualPrecoder()(select(channel[None], selections)).rate.amax(0).mean()

    expected = []
    for _ in range(3):
        expected.append(max(set(range(5)) - set(expected), key=lambda state: best_rate([*expected, state])))
    assert greedy_subset(Link.from_array(channel, "drops users antennas states"), 3) == expected
