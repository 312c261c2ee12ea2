"""What stays the same through a run."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.link import Link
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.channel.system import System
from trihybrid_torch.errors import InputError, require
from trihybrid_torch.experiments.inputs.drops import Drops, build_drops, check_snr
from trihybrid_torch.experiments.inputs.libraries import build_library, check_suited
from trihybrid_torch.experiments.settings.evaluation import Settings
from trihybrid_torch.precoding.analog.decomposition import HybridDecomposition
from trihybrid_torch.projection.subset import greedy_subset


@dataclass(frozen=True)
class Setup:
    """The settings, and the inputs that they name, checked against each other."""

    settings: Settings
    drops: Drops
    library: Library
    fixed_state: int
    device: torch.device

    @classmethod
    def of(cls, settings: Settings) -> "Setup":
        device, drops = _device(settings.device), build_drops(settings)
        settings.check_sizes(drops.users, drops.antennas)
        check_snr(drops, max(settings.power_dbm), min(settings.noise_dbm))
        per_antenna = isinstance(drops.source, Scene) and drops.source.antennas
        require(
            not (per_antenna and settings.estimation.angle_error_deg),
            "estimation.angle_error_deg needs the antennas' positions, which a scene with gains per antenna lacks",
        )
        library, fixed_state = build_library(settings.library)
        check_suited(drops, library)
        return cls(settings, drops, library.to(device), fixed_state, device)

    def narrowed(self) -> "Setup":
        """With only the best ``subset.size`` states. If the fixed state is not among them, the best one stands in."""
        size, count, powers = self.settings.subset.size, self.settings.subset.drops, self.settings.power_dbm
        if size is None or size == len(self.library):
            return self
        require(size < len(self.library), f"subset.size={size} is more than the {len(self.library)} states")
        power_dbm = torch.tensor(powers, dtype=torch.float64)[torch.arange(count) % len(powers), None]
        paths = self.drops.others(count).to(self.device).normalised(power_dbm, self.noise_dbm)
        states = greedy_subset(self.link(paths, self.library), size)
        fixed_state = states.index(self.fixed_state) if self.fixed_state in states else 0
        return replace(self, library=self.library.subset(states), fixed_state=fixed_state)

    def link(self, paths: Paths, patterns: Library | SphericalHarmonics) -> Link:
        return Link(paths, patterns, system=self.system, weights=self.weights, polarisation=self.library.polarisation)

    @property
    def system(self) -> System:
        return self.drops.system

    @cached_property
    def weights(self) -> Tensor:
        return self._per_user(self.settings.weights)

    @cached_property
    def noise_dbm(self) -> Tensor:
        return self._per_user(self.settings.noise_dbm)

    @cached_property
    def fixed_antenna(self) -> Library:
        return self.library.subset([self.fixed_state])

    @cached_property
    def harmonics(self) -> SphericalHarmonics:
        return SphericalHarmonics(self.settings.solver.harmonics)

    @cached_property
    def start(self) -> Tensor:
        """The fixed state's harmonics, from which the relaxed solvers start."""
        return self.harmonics.fit(self.fixed_antenna.field, self.device)

    @cached_property
    def decomposition(self) -> HybridDecomposition:
        return HybridDecomposition(self.settings.rf_chains, self.settings.phase_bits)

    def _per_user(self, values: list[float]) -> Tensor:
        return torch.tensor(values, dtype=torch.float64, device=self.device).expand(self.drops.users)


def _device(name: str) -> torch.device:
    try:
        torch.ones(1, dtype=torch.complex128, device=name).sum().item()
    except Exception as error:  # torch raises a different kind for each backend that it lacks
        raise InputError(f"device={name} cannot be used here: {str(error).splitlines()[0][:200]}") from None
    return torch.device(name)
