"""A trained head."""

import importlib
from copy import deepcopy
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.base import Method
from trihybrid_torch.experiments.methods.memory import REAL, choosing_bytes, sampled_rows
from trihybrid_torch.experiments.methods.problem import Problem
from trihybrid_torch.helpers.errors import InputError, require, setting
from trihybrid_torch.projection.checkpoint import (
    BUNDLED,
    NAMED_HEADS,
    UNTRAINED,
    NotImported,
    before_training,
    load_head,
)
from trihybrid_torch.projection.heads import Head
from trihybrid_torch.simulation.design import Design
from trihybrid_torch.simulation.learning import corrected, design_for_held, design_for_states
from trihybrid_torch.simulation.observation import Observation
from trihybrid_torch.simulation.world import World


class Learned(Method):
    """One forward pass of the head in ``checkpoint``, rounded and refitted.

    Args:
        module: a module to import first, for a head of your own.
        checkpoint: in place of the run's, so that several heads can stand in one table: a file, ``bundled`` or
            ``untrained`` for the bundled head before its training. From Python, also a ``Head``.
        untrained: take a head of that one's class and sizes, as it is before training.
    """

    bundled = BUNDLED
    """The head that it takes by default."""

    def __init__(
        self, setup: Setup, module: str | None = None, checkpoint: str | Head | None = None, untrained: bool = False
    ) -> None:
        super().__init__(setup)
        try:
            importlib.import_module(module or __name__)
        except ImportError as error:
            raise InputError(f"module={module}: {error}") from None
        with setting("checkpoint"):
            self.head = (deepcopy(checkpoint) if isinstance(checkpoint, Head) else self._loaded(checkpoint)).eval()
        require(isinstance(untrained, bool), f"untrained is true or false, not {untrained!r}")
        if untrained or (checkpoint or setup.settings.checkpoint) == UNTRAINED:
            self.head = before_training(self.head)
        self.head.to(setup.device, setup.dtype)
        self.checkpoint, self.needs_angles = checkpoint, self.head.needs_distance

    @torch.no_grad()
    def design(self, problem: Problem) -> Design:
        distance = problem.distance() if self.head.needs_distance else None
        state = self.head.cost_for_belief(problem.belief, distance).argmin(-1)
        return design_for_states(self.head, problem.observation, state)

    @torch.no_grad()
    def keep(self, problem: Problem, patterns: Tensor) -> Design:
        if type(self).design is not Learned.design:
            return super().keep(problem, patterns)
        return design_for_held(self.head, problem.observation, patterns)

    def uses(self) -> list[Any]:
        return [self.head]

    def files(self) -> list[Path]:
        path = self.checkpoint or self.setup.settings.checkpoint
        return [Path(path)] if isinstance(path, str) and path not in NAMED_HEADS else []

    def settings_used(self) -> dict[str, Any]:
        return {} if self.checkpoint else {"checkpoint": self.setup.settings.checkpoint}

    def bytes_per_drop(self) -> int:
        starts = self.head.options.get("starts", 1)
        hidden = 10 * starts * sampled_rows(self.setup) * self.head.options.get("width", 0) * REAL
        return choosing_bytes(self.setup, starts) + hidden

    def _problem(self, observation: Observation, world: World) -> Problem:
        has_paths = self.setup.drops.has_angles
        return super()._problem(corrected(self.head, observation, world) if has_paths else observation, world)

    def _loaded(self, path: str | None) -> Head:
        path = path or self.setup.settings.checkpoint
        try:
            return load_head(NAMED_HEADS[self.bundled] if path in (None, UNTRAINED) else NAMED_HEADS.get(path, path))
        except NotImported as error:
            raise InputError(f"{error}: add +method.NAME.module={error.module}") from None
