"""Unfold WMMSE over a band into four layers, and learn how far each layer steps."""

import torch
from torch import nn

import trihybrid_torch as th


def at_full_power(link: th.Link, precoder: torch.Tensor) -> torch.Tensor:
    return precoder * link.system.load(precoder).rsqrt()


def matched_filter(link: th.Link) -> torch.Tensor:
    return at_full_power(link, link.channel.mH)


class UnfoldedWMMSE(nn.Module):
    """Each layer goes ``step`` times as far as Steps 1 to 3 would. With all steps at 1, it is plain WMMSE."""

    def __init__(self, layers: int) -> None:
        super().__init__()
        self.steps = nn.Parameter(torch.ones(layers, dtype=torch.float64))

    def forward(self, link: th.Link) -> torch.Tensor:
        precoder = matched_filter(link)
        for step in self.steps:
            combiners = th.update_combiners(link, precoder)
            mse_weights = th.update_weights(link, precoder, combiners)
            proposal = th.update_precoder(link, combiners, mse_weights)
            precoder = at_full_power(link, precoder + step * (proposal - precoder))
        return precoder


def some_drops(drops: range) -> th.Link:
    paths = th.PathSampler(users=4)(drops).normalised(power_dbm=15)
    return th.Link(paths, th.sector_library(), system=th.System(subcarriers=4, width_mhz=200))


training, unseen = some_drops(range(64)), some_drops(range(64, 164))
model = UnfoldedWMMSE(layers=4)
adam = torch.optim.Adam(model.parameters(), lr=0.1)
for _ in range(40):
    loss = -training.sum_rate(model(training)).mean()
    adam.zero_grad()
    loss.backward()
    adam.step()

precoders = {
    "4 plain iterations": th.WMMSE(4, tolerance=0)(unseen, start=matched_filter(unseen)).precoder,
    "4 learned steps": model(unseen),
    "100 plain iterations": th.WMMSE(100, tolerance=0)(unseen, start=matched_filter(unseen)).precoder,
}
for name, precoder in precoders.items():
    print(f"{name}: {unseen.sum_rate(precoder).mean():.3f} bit/s/Hz")
print("The steps are", model.steps.detach().numpy().round(2))
