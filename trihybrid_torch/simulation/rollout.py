"""The rollout: hear, believe, design and score. Evaluation and training both call it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from trihybrid_torch.estimation.pilots import FixedStates
from trihybrid_torch.files.arrays import Array
from trihybrid_torch.helpers.batches import stacked
from trihybrid_torch.simulation.cell import Cell
from trihybrid_torch.simulation.design import Design
from trihybrid_torch.simulation.episode import Episode
from trihybrid_torch.simulation.frame_means import SWITCHES, FrameMeans
from trihybrid_torch.simulation.observation import Observation
from trihybrid_torch.simulation.stages import Stages
from trihybrid_torch.simulation.thrift import Thrift
from trihybrid_torch.simulation.witness import note_truth, watching
from trihybrid_torch.simulation.world import World


class Policy(NamedTuple):
    """A station, as the rollout sees it. Its functions also get the world, only to offer a genie its ``reveal``.

    Attributes:
        design: chooses the patterns, the users and the precoders.
        keep: chooses the users and the precoders for patterns that are held.
        fixed_states: those that it says it never leaves. The rollout checks that.
        is_thrifty: in an episode, whether it is to ``keep`` its patterns until a switch pays.
    """

    cell: Cell
    design: Callable[[Observation, World], Design]
    keep: Callable[[Observation, World, Tensor], Design] = lambda observation, world, patterns: observation.refit(
        patterns
    )
    fixed_states: FixedStates | None = None
    is_thrifty: bool = False


class Rollout(NamedTuple):
    """The last design, what the world made of it, and the seconds that it took: on the clock, and of the processor.

    Attributes:
        figures: of an episode, the means over its frames.
        each_frame: the designs of an episode along a second axis, if they were asked for.
    """

    design: Design
    figures: dict[str, Tensor]
    seconds: Array
    each_frame: Design | None = None

    @property
    def penalised_value(self) -> Tensor:
        """The objective, less the amount by which any limits are missed."""
        return self.figures["value"] - self.figures.get("shortfall", 0)


def roll_out(world: World, policy: Policy, keeps_frames: bool = False) -> Rollout:
    note_truth()  # to a method that calls this while it designs
    return _through_frames(world, policy, keeps_frames) if world.timing.has_episodes else _at_one_moment(world, policy)


def _through_frames(world: World, policy: Policy, keeps_frames: bool) -> Rollout:
    episode = Episode(world, policy.cell, policy.fixed_states)
    thrift = Thrift(world.timing, episode.switches)
    means, diagnostics, designs = FrameMeans(), FrameMeans(), []
    seconds, saw_truth, stays = np.zeros(2), False, True

    def decide() -> Design:
        observation = episode.listen()
        design = policy.design(observation, episode.moment)
        keep = partial(policy.keep, observation, episode.moment)
        return thrift.choose(observation, design, keep) if policy.is_thrifty else design

    while not episode.is_over:
        stages = Stages(policy.cell.device)
        with watching() as witness:
            design = stages.get("design", decide)
        seconds += stages.times("design")
        saw_truth |= witness.saw_truth
        stays &= _stays_in(design, policy.fixed_states)
        means.add(episode.serve(design))
        diagnostics.add(design.diagnostics)
        if keeps_frames:
            designs.append(Design(cast(Tensor, episode.switches.patterns), design.hybrid))

    figures = means.of_episode()
    figures[SWITCHES] = episode.switches.count.to(figures["value"])
    _mark(figures, policy, saw_truth, stays)
    last = replace(design, diagnostics=diagnostics.plain(), memory=None, pilots=None)
    return Rollout(last, figures, seconds, stacked(designs, 1) if designs else None)


def _at_one_moment(world: World, policy: Policy) -> Rollout:
    stages = Stages(policy.cell.device)
    with watching() as witness:
        design = stages.get("design", lambda: _design(world, policy))
        stays = _stays_in(design, policy.fixed_states)
        follows = _follows_channel(world, policy, design) if world.timing.switch_us and not stays else False
    figures = world.score(design, world.observe(policy.cell, policy.fixed_states))
    _mark(figures, policy, witness.saw_truth and world.hides_anything, stays)
    if (share := world.timing.data_share(world.knowledge.symbols, follows)) is not None:
        figures["data_share"] = torch.full_like(figures["value"], share, dtype=torch.float64, device="cpu")
    return Rollout(design, figures, stages.times("design"))


def _mark(figures: dict[str, Tensor], policy: Policy, saw_truth: bool, stays: bool) -> None:
    """Add what the rollout has noticed of the station."""
    figures["sees_truth"] = torch.full_like(figures["value"], saw_truth)
    if policy.fixed_states is not None:
        figures["stays_fixed"] = torch.full_like(figures["value"], stays)


def _design(world: World, policy: Policy) -> Design:
    """One step, or with held states two: the patterns at the last switch, and the precoders now."""
    if not world.timing.holds_states or policy.fixed_states is not None:
        design = _step(world, policy)
        if not world.timing.holds_states or _stays_in(design, policy.fixed_states):
            return design
    first = _step(world.at_last_switch, policy)
    kept = policy.keep(world.observe(policy.cell, policy.fixed_states), world, first.patterns)
    return replace(kept, patterns=first.patterns, diagnostics=first.diagnostics)


def _step(world: World, policy: Policy) -> Design:
    return policy.design(world.observe(policy.cell, policy.fixed_states), world)


def _stays_in(design: Design, states: FixedStates | None) -> bool:
    return states is not None and design.uses_library and bool((design.patterns.cpu() == torch.tensor(states)).all())


def _follows_channel(world: World, policy: Policy, design: Design) -> bool:
    """Whether other phases of the same paths would have led to other patterns."""
    other = _step(world.at_last_switch.otherwise_faded, policy)
    return not other.patterns.equal(design.patterns)
