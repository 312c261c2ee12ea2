"""Designing which settings of an antenna's switches to keep, by alternating as in k-means."""

import math

import torch
from torch import Tensor

from trihybrid_torch.antennas.multiport.loads import Wiring
from trihybrid_torch.channel.links.loaded_array import LoadedArray
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.projection.switches import maximise_forms, port_slopes
from trihybrid_torch.training.antenna import AntennaDesign
from trihybrid_torch.training.data import Batch

_SINGLES = 8
_BATCHES_PER_MOVE = 10


class CodebookDesign(AntennaDesign):
    """Assign each antenna its codeword, sum each codeword's M = h^H C h, and flip its switches while a^H M a rises.

    A codeword that is idle, or the same as another, is reseeded with what some antenna would like best. Where the
    antennas couple, the assignment, C and the validation have that, and h is the channel of an isolated element.
    """

    states: Tensor
    single: Tensor

    def __init__(self, array: LoadedArray, wiring: Wiring, size: int) -> None:
        super().__init__(array, wiring)
        count = math.prod(wiring.counts)
        require(size <= count, f"codebook={size} is more than the {count:,} settings of the switches")
        self.automatic_optimization = False
        self.register_buffer("states", self.random(size)[None])
        self.register_buffer("single", torch.stack([self.random(1) for _ in range(_SINGLES)]))
        self._forms: dict[str, Tensor] = {}

    def random(self, size: int, first: Tensor | None = None) -> Tensor:
        """So many different settings: those in ``first``, and then random ones."""
        found = dict.fromkeys(map(tuple, [] if first is None else first.tolist()))
        while len(found) < size:
            found |= dict.fromkeys(
                map(
                    tuple, (torch.rand(size, len(self.wiring.loads)) * torch.tensor(self.wiring.counts)).long().tolist()
                )
            )
        return torch.tensor(list(found)[:size])

    def candidates(self) -> dict[str, Tensor]:
        return {"states": self.states, "single": self.single}

    def impedances(self, parameters: Tensor) -> Tensor:
        return self.wiring.impedances(self.array.element.scale, parameters)

    def waves(self, settings: Tensor) -> Tensor:
        return self.array.element.mixing(self.impedances(settings))

    @torch.no_grad()
    def training_step(self, batch: Batch, number: int) -> None:
        ports = self.unloaded(batch)
        for name, candidates in reversed(self.candidates().items()):
            sums = []
            for codebook in candidates:
                link = self.loaded(ports, codebook)
                state = self.choose(link)
                slopes = port_slopes(ports, link.with_states(state), len(self.array.element.scale)).flatten(0, 1)
                sums.append(slopes.new_zeros(len(codebook), *slopes.shape[1:]).index_add(0, state.flatten(), slopes))
            self._forms[name] = self._forms.get(name, 0) + torch.cat(sums)
        if (number + 1) % _BATCHES_PER_MOVE == 0 or self.trainer.is_last_batch:
            self._move(slopes[torch.randperm(len(slopes), generator=torch.Generator().manual_seed(self.global_step))])
        self.optimizers().step()  # type: ignore[union-attr]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """It moves nothing: Lightning counts its steps, and saves a checkpoint only after some."""
        return torch.optim.SGD([torch.zeros((), requires_grad=True)], 0)

    def _move(self, wishes: Tensor) -> None:
        """``wishes`` are the forms M of single antennas."""
        counts, forms, old = self.wiring.counts, self._forms.pop("states"), self.states[0]
        self.single[:, 0] = maximise_forms(self.single[:, 0], self._forms.pop("single"), self.waves, counts)
        busy = maximise_forms(old, forms, self.waves, counts)[forms.flatten(1).any(1)]
        seeds = maximise_forms(old[: len(wishes)], wishes[: len(old)], self.waves, counts)
        self.states[0] = self.random(len(old), torch.cat([busy, seeds, old]))
