"""Training a head without labels, by maximising the rate through its soft projection."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeAlias

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.helpers.errors import InputError, require
from trihybrid_torch.helpers.matrices import TINY, abs2
from trihybrid_torch.helpers.shapes import PerDrop, PerState
from trihybrid_torch.precoding.common.solution import RelaxedSolution
from trihybrid_torch.precoding.digital import best_value
from trihybrid_torch.precoding.wmmse.algorithm_1 import TriHybridWMMSE
from trihybrid_torch.projection.checkpoint import describe
from trihybrid_torch.projection.free_patterns import relax
from trihybrid_torch.projection.hard import pattern_distance
from trihybrid_torch.projection.heads import Head, NoRounds
from trihybrid_torch.projection.search import CoordinateSearch
from trihybrid_torch.projection.soft import SoftProjection
from trihybrid_torch.training.data import Batch
from trihybrid_torch.training.schedule import cosine_schedule, is_logged, progress

Loss: TypeAlias = Callable[[Link, PerState], Tensor]

_RATE_FLOOR = 1e-3


class HeadTraining(LightningModule):
    """The loss is -log of the best rate of the mixture of states (``Link.with_shares``).

    So weak drops count like strong ones. It is logged relative to each antenna's strongest state. That changes no
    gradient, and takes out the batch's sizes and powers: -0.05 is about 5% more rate than those states give.

    Another objective takes the rate's place throughout. One of your own may be negative, so it has no logarithm.
    Validation rounds to one state per antenna and
    refits. Its rates are those of a fully digital precoder, which two RF chains for each of its columns reproduce.

    Args:
        head: what is trained.
        solver: Algorithm 1, for validation and the ``hard`` baselines.
        training_solver: a shorter one, for a projecting head's training batches.
        learning_rate: Adam's, at the top of a cosine schedule.
        projection: turns the head's costs into shares. It cools along its schedule as training goes on.
        loss: in place of that loss, a function of the batch's link and the soft projection's shares.
    """

    def __init__(
        self,
        head: Head,
        solver: TriHybridWMMSE,
        training_solver: TriHybridWMMSE,
        learning_rate: float,
        projection: SoftProjection,
        loss: Loss | None = None,
    ) -> None:
        super().__init__()
        self.head, self.solver, self.training_solver = head, solver, training_solver
        self.learning_rate = learning_rate
        self.loss = loss
        self.projection = projection
        self._progress = 0.0
        self._unchanging: dict[tuple[str, int], tuple[PerState | None, dict[str, PerDrop]]] = {}
        self._figures: dict[str, list[Tensor]] = defaultdict(list)
        self._states: list[Tensor] = []

    @torch.no_grad()
    def drop_unused_rounds(self, batch: Batch) -> None:
        """For a head that does not declare ``has_rounds``."""
        rounds, self.head.rounds = self.head.rounds, nn.ModuleList()
        try:
            self._cost(batch, batch.link())
        except NoRounds:
            self.head.rounds = rounds

    def training_step(self, batch: Batch) -> Tensor:
        self._progress = progress(self.trainer, self.global_step)
        projection = self.projection.at(self._progress)
        link = batch.link()
        shares = projection(self._cost(batch, link))
        if self.loss:
            loss = self._own_loss(self.loss, link, shares).mean()
            require(loss.requires_grad, "loss: it has no gradient. Compute it in torch from the shares")
        else:
            rate = best_value(link.with_shares(shares))
            require(rate.requires_grad, "projection: its shares have no gradient. Compute them in torch from the costs")
            loss = _loss(link, rate, torch.ones_like(rate) if link.objective.is_plain_rate else rate.detach()).mean()
        if is_logged(self.trainer):
            shown = loss if self.loss else _loss(link, rate.detach(), self._strongest(link)).mean()
            figures = {"train/loss": shown.item(), "train/temperature": projection.temperature}
            self.log_dict(figures, batch_size=len(link))
        return loss

    def validation_step(self, batch: Batch, number: int) -> None:
        self._score(batch, ("val", number))

    def test_step(self, batch: Batch, number: int) -> None:
        self._score(batch, ("test", number))

    def on_test_start(self) -> None:
        self._progress = 1.0  # also when a finished run is repeated and takes no step

    def on_validation_epoch_end(self) -> None:
        self._report("val")

    def on_test_epoch_end(self) -> None:
        self._report("test")

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return cosine_schedule(torch.optim.Adam(self.parameters(), self.learning_rate), self.trainer)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(describe(self.head))

    def _cost(self, batch: Batch, link: Link) -> PerState:
        distance = self._relax(batch, self.training_solver)[1] if self.head.needs_distance else None
        return self._called(batch, link, distance)

    def _called(self, batch: Batch, link: Link, distance: PerState | None) -> PerState:
        try:
            return self.head(link, distance=distance)
        except (RuntimeError, IndexError, ValueError, AssertionError) as error:
            if not batch.is_varied or isinstance(error, NoRounds):
                raise
            sizes = f"{link.users} users, {link.antennas} antennas and {len(batch.library)} states"
            raise InputError(
                f"the head failed on a batch of {sizes}: {error}. Training varies the sizes and the library. For a "
                "head of fixed size, set data.varied_share=0"
            ) from error

    @staticmethod
    def _own_loss(loss: Loss, link: Link, shares: PerState) -> PerDrop:
        found = loss(link, shares)
        is_shaped = isinstance(found, Tensor) and found.is_floating_point() and found.shape in ((), link.batch)
        require(is_shaped, "loss: it must give a real tensor of one number, or of one for each drop")
        require(found.isfinite().all(), "loss: it gave NaN or infinity")
        return found.expand(link.batch)

    @torch.no_grad()
    def _strongest(self, link: Link) -> PerDrop:
        return best_value(link.with_states(abs2(link.per_pattern).sum(-3).argmax(-1)))

    @torch.no_grad()
    def _relax(self, batch: Batch, solver: TriHybridWMMSE) -> tuple[RelaxedSolution, PerState]:
        assert batch.start is not None
        relaxed = relax(batch.link(SphericalHarmonics(batch.start.shape[-1])), batch.start, solver)
        return relaxed, pattern_distance(batch.paths, relaxed.coefficients, batch.library)

    def _baselines(self, batch: Batch, link: Link) -> tuple[PerState | None, dict[str, PerDrop]]:
        rates = {
            "strongest": self._strongest(link),
            "search": best_value(link.with_states(CoordinateSearch()(link))),
        }
        if batch.start is None:
            return None, rates
        relaxed, distance = self._relax(batch, self.solver)
        nearest = link.with_states(distance.argmin(-1))
        rates["hard_refit"] = best_value(nearest)
        return distance, rates if link.objective.has_limits else rates | {"hard": nearest.value(relaxed)}

    def _score(self, batch: Batch, key: tuple[str, int]) -> None:
        link = batch.link()
        if key not in self._unchanging:
            self._unchanging[key] = self._baselines(batch, link)
        distance, baselines = self._unchanging[key]
        cost = self._called(batch, link, distance)
        projection = self.projection.at(self._progress)
        projection.straight_through = False  # one-hot shares would hide the gap and the entropy
        shares = projection(cost)
        state = cost.argmin(-1)
        rate = best_value(link.with_states(state))
        mixed = best_value(link.with_shares(shares))
        entropy = torch.special.entr(shares).sum(-1).mean(-1)
        loss = self._own_loss(self.loss, link, shares) if self.loss else _loss(link, mixed, baselines["strongest"])
        figures = {"loss": loss, "mixture_gap": mixed - rate, "entropy": entropy}
        for name, value in {"rate": rate, **baselines, **figures}.items():
            self._figures[name].append(value)
        if batch.is_configured_library:
            self._states.append(state.flatten())

    def _report(self, stage: str) -> None:
        """Every process scores all held-out drops, so there is nothing to average between them."""
        means = {name: torch.cat(values).mean().item() for name, values in self._figures.items()}
        if min(means["rate"], means["search"]) >= 0:  # a share of a negative value would mislead
            means["share_of_search"] = means["rate"] / means["search"] if means["search"] else 1.0
        self.log_dict({f"{stage}/{name}": mean for name, mean in means.items()})
        if isinstance(self.logger, TensorBoardLogger) and stage == "val":
            events = self.logger.experiment
            rates = {name: means[name] for name in ("hard", "hard_refit", "search") if name in means}
            step = max(0, self.global_step - 1)
            events.add_scalars("rounded_rate", rates | {"learned": means["rate"]}, step)
            if self._states:
                chosen = torch.cat(self._states)
                events.add_histogram("val/chosen_state", chosen, step, bins=int(chosen.max()) + 1)
        self._figures.clear()
        self._states.clear()


def _loss(link: Link, rate: PerDrop, reference: PerDrop) -> PerDrop:
    if not link.objective.is_plain_rate:  # it may be negative
        return (reference - rate) / (reference.abs().mean() + TINY)
    return -((rate + _RATE_FLOOR) / (reference + _RATE_FLOOR)).log()
