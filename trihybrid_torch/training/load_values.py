"""Designing the reactances of an antenna's loads, by gradient ascent on the rate."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from jaxtyping import Bool
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from trihybrid_torch.antennas.multiport.circuits import OPEN
from trihybrid_torch.antennas.multiport.loads import Load, Wiring, at_frequencies
from trihybrid_torch.antennas.multiport.parts import Parts
from trihybrid_torch.channel.links.loaded_array import LoadedArray
from trihybrid_torch.training.antenna import AntennaDesign
from trihybrid_torch.training.data import Batch

_SINGLES_PER_START = 4
_OPEN_OHM = 1e9


class LoadDesign(AntennaDesign):
    """A load has the reactance X = Z_0 tan(u / 2). Its angle u passes smoothly through short and open.

    The first candidate starts from the given loads, and the others from random ones. The single state has no
    switches, so it pays for none, and may have any load in place of ``open`` and ``short``.

    A load's parameters are its angle, its given resistance, whether it is a part, its switch's resistance and, for a
    circuit that stays, its place among its port's loads, counted from 1.

    Args:
        wiring: as given, without the losses of ``parts``.
        designed: which of its loads may change.
        kept_ports: those at which not even the single state may.
        reactance_ohm: the least and the greatest X, or None for any.
        starts: candidates for the set of states.
        learning_rate: Adam's first, in radians; it falls along a cosine.
    """

    def __init__(
        self,
        array: LoadedArray,
        wiring: Wiring,
        parts: Parts,
        designed: Bool[Tensor, "ports choices"],
        kept_ports: Bool[Tensor, "ports 1"],
        reactance_ohm: Sequence[float] | None,
        starts: int,
        learning_rate: float,
    ) -> None:
        super().__init__(array, wiring)
        self.parts, self.learning_rate, self.settings, ohm = parts, learning_rate, wiring.settings(), wiring.table()
        self.reactance_ohm, z0 = reactance_ohm, self.antenna.reference_ohm[:, None]
        self.first_angles, self.designed = (
            2 * torch.atan(ohm.imag / z0),
            {"states": designed, "single": ~kept_ports.expand_as(designed)},
        )
        limits = [2 * torch.atan(x / z0) for x in reactance_ohm or (-math.inf, math.inf)]
        wraps = 0 if reactance_ohm else math.inf
        self.limits = {
            name: (
                torch.where(free, limits[0] - wraps, self.first_angles),
                torch.where(free, limits[1] + wraps, self.first_angles),
            )
            for name, free in self.designed.items()
        }

        def spread(name: str, count: int) -> nn.Parameter:
            angles = torch.lerp(limits[0], limits[1], torch.rand(count, *ohm.shape, dtype=torch.float64))
            angles[0] = self.first_angles
            return nn.Parameter(angles.clamp(*self.limits[name]))

        self.states, self.single = spread("states", starts), spread("single", _SINGLES_PER_START * starts)
        self.single_settings = self.settings[torch.randint(len(self.settings), (len(self.single), 1))]

    def candidates(self) -> dict[str, Tensor]:
        settings = self.settings.expand(len(self.states), -1, -1)
        return {"states": self._picked("states", settings), "single": self._picked("single", self.single_settings)}

    def impedances(self, parameters: Tensor) -> Tensor:
        scale, place = self.array.element.scale, parameters[..., 4].long()
        ohm = at_frequencies(*self._at_carrier(parameters), parameters[..., 2], scale)
        return torch.where(place.unsqueeze(-2) > 0, self.wiring.impedances(scale, (place - 1).clamp_min(0)), ohm)

    def wiring_of(self, name: str) -> Wiring:
        """The best candidate's loads, with their losses."""
        best = self.best[name][1]
        settings = self.settings if name == "states" else torch.zeros_like(self.settings[:1])
        resistance, reactance = self._at_carrier(best)

        def load(at: int, port: int) -> Load:
            if place := int(best[at, port, 4]):
                return self.wiring.loads[port][place - 1]
            ohm = complex(resistance[at, port], reactance[at, port])
            return Load(OPEN) if abs(ohm.imag) > _OPEN_OHM else Load(ohm, bool(best[at, port, 2]))

        loads = []
        for port, given in enumerate(self.wiring.loads):
            rows = [int((settings[:, port] == choice).byte().argmax()) for choice in range(len(given))]
            loads.append(tuple(load(at, port) for at in rows[: len(settings)]))
        return Wiring(tuple(loads))

    def training_step(self, batch: Batch) -> Tensor:
        ports = self.unloaded(batch)
        states, single = (self.rates(ports, candidates).mean(1) for candidates in self.candidates().values())
        self.log("train/rate", states.max().item(), batch_size=ports.batch[0])
        return -states.sum() - single.sum()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """An older checkpoint has only the first two or four parameters."""
        super().on_load_checkpoint(checkpoint)
        for name, (rate, best) in self.best.items():
            added = best.new_tensor([0, 0, 1, 0, 0])[best.shape[-1] :]
            self.best[name] = rate, torch.cat([best, added.expand(*best.shape[:-1], -1)], -1)

    def _picked(self, name: str, settings: Tensor) -> Tensor:
        """Each candidate's parameters in each of its states."""
        angles, switched = getattr(self, name), torch.tensor(self.wiring.counts)[:, None] > 1
        fixed = (
            self.wiring.table(lambda load: load.least_ohm).real,
            self.wiring.are_parts() | self.designed[name],
            switched * self.parts.switch_ohm * (name == "states"),
            (self.wiring.are_circuits() & ~self.designed[name]) * torch.arange(1, angles.shape[-1] + 1),
        )
        loads = torch.stack([angles, *(value.to(angles).expand_as(angles) for value in fixed)], -1)
        return loads.unsqueeze(-4).take_along_dim(settings.to(angles.device)[..., None, None], -2)[..., 0, :]

    def _at_carrier(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        angle, given_ohm, _, switch_ohm, _ = parameters.unbind(-1)
        reactance = self.antenna.reference_ohm.to(angle) * (angle / 2).tan()
        return given_ohm.maximum(switch_ohm + self.parts.loss_ohm(reactance)), reactance

    @torch.no_grad()
    def on_train_batch_end(self, *unused: object) -> None:
        for name, limits in self.limits.items():
            angles = getattr(self, name)
            angles.clamp_(*(limit.to(angles) for limit in limits))

    def configure_optimizers(self) -> OptimizerLRScheduler:
        def factor(step: int) -> float:
            return 0.505 + 0.495 * math.cos(math.pi * min(1, step / self.trainer.estimated_stepping_batches))

        optimiser = torch.optim.Adam([self.states, self.single], self.learning_rate)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, factor)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
