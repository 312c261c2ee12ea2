"""Designing the antenna itself through the solver: what its loads and its codebook have in common."""

from typing import Any

import torch
from jaxtyping import Complex, Float
from lightning.pytorch import LightningModule
from torch import Tensor

from trihybrid_torch.antennas.multiport.loads import Wiring
from trihybrid_torch.channel.channel import Channel
from trihybrid_torch.channel.links.flat_links import flatten_batch
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.links.loaded_array import LoadedArray
from trihybrid_torch.channel.links.unchecked import with_channel
from trihybrid_torch.files.checkpoints import FORMAT_VERSION
from trihybrid_torch.helpers.shapes import States
from trihybrid_torch.precoding.digital import best_value
from trihybrid_torch.projection.budget import is_small
from trihybrid_torch.projection.checkpoint import ANTENNA_KEY, load_head
from trihybrid_torch.projection.sweep import after_one_sweep
from trihybrid_torch.training.data import Batch

_COUPLED_SWEEPS = 2


class AntennaDesign(LightningModule):
    """Improves two things side by side: a set of states, and the best single state, which is the fair baseline.

    A batch's library holds the ports' patterns. The bundled head picks the states, without autograd; where the
    antennas couple, two passes of a search follow, which is quicker than its own coupled rounds. Subclasses keep
    several candidates of each, under ``candidates``; the best that validation has seen, the start included, is in
    ``best``.
    """

    def __init__(self, array: LoadedArray, wiring: Wiring) -> None:
        super().__init__()
        self.array, self.antenna, self.wiring = array, array.element.antenna, wiring
        self.head = load_head().requires_grad_(False).train()
        self.best: dict[str, tuple[float, Tensor]] = {}
        self._rates: dict[str, list[Tensor]] = {}

    def candidates(self) -> dict[str, Tensor]:
        """Under ``states`` and ``single``, the parameters of each candidate."""
        raise NotImplementedError

    def impedances(self, parameters: Tensor) -> Complex[Tensor, "*states subcarriers ports"]:
        raise NotImplementedError

    def unloaded(self, batch: Batch) -> Link:
        channel = Channel(batch.library, system=batch.system)
        return self.array.unloaded(batch.link(), batch.paths, channel, batch.listeners)

    def loaded(self, ports: Link, parameters: Tensor) -> Link:
        """The link of one candidate's states."""
        return self.array.loaded(ports, self.impedances(parameters))

    @torch.no_grad()
    def choose(self, link: Link) -> States:
        if link.per_pattern.shape[-1] == 1:
            return link.per_pattern.new_zeros(*link.batch, link.antennas, dtype=torch.long)
        state = self.head(link.isolated()).argmin(-1)
        for _ in range(_COUPLED_SWEEPS if link.model.couples else 0):
            state = after_one_sweep(flatten_batch(link), state, exact=is_small(link))
        return state

    def rates(self, ports: Link, candidates: Tensor) -> Float[Tensor, "candidates drops"]:
        links = [self.loaded(ports, parameters) for parameters in candidates]
        channels = torch.stack([link.with_states(self.choose(link)).channel for link in links])
        return best_value(with_channel(ports, channels))

    def on_train_start(self) -> None:
        if not self.best:
            for batch in self.trainer.datamodule.val_dataloader():  # type: ignore[attr-defined]
                self.validation_step(self.trainer.strategy.batch_to_device(batch))
            self._keep_best()

    @torch.no_grad()
    def validation_step(self, batch: Batch) -> None:
        ports = self.unloaded(batch)
        for name, parameters in self.candidates().items():
            self._rates.setdefault(name, []).append(self.rates(ports, parameters))

    def on_validation_epoch_end(self) -> None:
        rates = self._keep_best()
        self.log_dict({"val/rate": rates["states"], "val/single_state": rates["single"]})

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update({"format_version": FORMAT_VERSION, ANTENNA_KEY: self.best})

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best = checkpoint[ANTENNA_KEY]

    def _keep_best(self) -> dict[str, float]:
        rates = {}
        for name, parameters in self.candidates().items():
            rate, index = torch.cat(self._rates.pop(name), 1).mean(1).max(0)
            rates[name] = float(rate)
            if name not in self.best or rate > self.best[name][0]:
                self.best[name] = float(rate), parameters[index].detach().cpu().clone()
        return rates
