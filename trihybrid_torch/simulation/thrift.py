"""When a built-in method switches in an episode: only once that is expected to pay for the pause."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from trihybrid_torch.helpers.batches import where
from trihybrid_torch.helpers.shapes import PerDrop
from trihybrid_torch.simulation.design import Design
from trihybrid_torch.simulation.observation import Observation
from trihybrid_torch.simulation.switches import Switches
from trihybrid_torch.simulation.timing import Timing

_ROUND_OFF = 1e-9


class Thrift:
    """Nobody knows how long new states will stay better. So, as one rents skis until the rent has reached their price,
    it keeps the old ones until the gain that it has passed up would have paid for the pause.

    The rest of the episode must be able to repay the pause too. That alone decides the first switch after the pilots,
    which leaves states that were not chosen for these users.
    """

    def __init__(self, timing: Timing, switches: Switches) -> None:
        self._timing, self._switches = timing, switches
        self._passed_up = torch.full_like(switches.pause_ms, torch.inf)

    def choose(self, observation: Observation, new: Design, keep: Callable[[Tensor], Design]) -> Design:
        """For each episode, the ``new`` design or the one that ``keep`` gives for the present patterns."""
        timing, switches, present = self._timing, self._switches, self._switches.patterns
        if present is None or present.ndim != new.patterns.ndim:
            self._passed_up.zero_()
            switches.held_ms.zero_()
            return new
        changes = switches.would_change(new.patterns)
        if not ((timing.switch_us or timing.hold_ms) and changes.any()):
            return new

        kept = keep(present)
        value, value_if_kept = _expected(observation, new), _expected(observation, kept)
        gain = value - value_if_kept
        self._passed_up += gain.clamp_min(0) * timing.frame_ms
        price = value.abs() * timing.switch_us / 1e3
        left_ms = (timing.frames - observation.frame.number) * timing.frame_ms
        pays = (self._passed_up >= price) & (gain * left_ms > price)
        is_free_to = (switches.held_ms >= timing.hold_ms * (1 - _ROUND_OFF)) & ~switches.is_paused
        does_switch = changes & pays & is_free_to
        self._passed_up.masked_fill_(does_switch, 0)

        takes_new = (does_switch | ~changes).to(present.device)
        patterns, hybrid = where(takes_new, (new.patterns, new.hybrid), (present, kept.hybrid))
        return replace(new, patterns=patterns, hybrid=hybrid, served=None, digital=None)


def _expected(observation: Observation, design: Design) -> PerDrop:
    """The objective, less the amount by which any limits are missed."""
    verdict = observation.expected(design)
    return (verdict.value - verdict.shortfall).detach().cpu().double()
