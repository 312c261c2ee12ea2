"""Designing the reactances of an antenna's loads, by gradient ascent on the rate."""

import math
from collections.abc import Collection, Sequence

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from trihybrid_torch.antennas.multiport.loads import Wiring
from trihybrid_torch.antennas.multiport.network import Multiport
from trihybrid_torch.training.antenna import AntennaDesign
from trihybrid_torch.training.data import Batch

_SINGLES_PER_START = 4


class LoadDesign(AntennaDesign):
    """A load R + jX keeps R, and has X = Z_0 tan(u / 2). Its angle u passes smoothly through short and open.

    The first candidate starts from the given loads, and the others from random ones.

    Args:
        reactance_ohm: the least and the greatest X, or None for any.
        keep: the indices of ports whose loads stay as they are.
        starts: candidates for the set of states.
        learning_rate: Adam's first, in radians; it falls along a cosine.
    """

    def __init__(
        self,
        antenna: Multiport,
        wiring: Wiring,
        reactance_ohm: Sequence[float] | None,
        keep: Collection[int],
        starts: int,
        learning_rate: float,
    ) -> None:
        super().__init__(antenna, wiring)
        self.learning_rate, self.settings, ohm = learning_rate, wiring.settings(), wiring.table()
        z0, ports = antenna.reference_ohm[:, None], range(len(ohm))
        self.given, self.resistance = 2 * torch.atan(ohm.imag / z0), ohm.real
        kept = torch.tensor([port in keep for port in ports])[:, None]
        limits = [2 * torch.atan(x / z0) for x in reactance_ohm or (-math.inf, math.inf)]
        wraps = 0 if reactance_ohm else math.inf
        self.low, self.high = (
            torch.where(kept, self.given, u + s * wraps) for u, s in zip(limits, (-1, 1), strict=True)
        )

        def spread(count: int) -> Tensor:
            angles = torch.lerp(limits[0], limits[1], torch.rand(count, *ohm.shape, dtype=torch.float64))
            angles[0] = self.given
            return angles.clamp(self.low, self.high)

        self.states, self.single = nn.Parameter(spread(starts)), nn.Parameter(spread(_SINGLES_PER_START * starts))
        self.single_settings = self.settings[torch.randint(len(self.settings), (len(self.single), 1))]

    def candidates(self) -> dict[str, Tensor]:
        """Each state's angle and resistance at each port."""
        settings = self.settings.expand(len(self.states), -1, -1)
        return {"states": self.picked(self.states, settings), "single": self.picked(self.single, self.single_settings)}

    def picked(self, angles: Tensor, settings: Tensor) -> Tensor:
        loads = torch.stack([angles, self.resistance.to(angles).expand_as(angles)], -1)
        return loads.unsqueeze(-4).take_along_dim(settings.to(angles.device)[..., None, None], -2)[..., 0, :]

    def reflection(self, parameters: Tensor) -> Tensor:
        (angle, resistance), z0 = parameters.unbind(-1), self.antenna.reference_ohm
        cos, sin = (angle / 2).cos(), (angle / 2).sin()
        return torch.complex((resistance - z0) * cos, z0 * sin) / torch.complex((resistance + z0) * cos, z0 * sin)

    def impedance(self, parameters: Tensor) -> Tensor:
        return torch.complex(parameters[..., 1], self.antenna.reference_ohm * (parameters[..., 0] / 2).tan())

    def training_step(self, batch: Batch) -> Tensor:
        ports = batch.link()
        states, single = (self.rate(self.loaded(ports, one)).mean(1) for one in self.candidates().values())
        self.log("train/rate", states.max().item(), batch_size=ports.batch[0])
        return -states.sum() - single.sum()

    @torch.no_grad()
    def on_train_batch_end(self, *unused: object) -> None:
        for angles in (self.states, self.single):
            angles.clamp_(self.low.to(angles), self.high.to(angles))

    def configure_optimizers(self) -> OptimizerLRScheduler:
        def factor(step: int) -> float:
            return 0.505 + 0.495 * math.cos(math.pi * min(1, step / self.trainer.estimated_stepping_batches))

        optimiser = torch.optim.Adam([self.states, self.single], self.learning_rate)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, factor)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
