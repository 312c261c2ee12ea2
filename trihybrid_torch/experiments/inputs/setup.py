"""What stays the same through a run."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from hydra.errors import InstantiationException
from torch import Tensor

from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.coupling.base import Coupling
from trihybrid_torch.channel.coupling.overlaps import Overlaps
from trihybrid_torch.channel.coupling.patterns import PatternCoupling
from trihybrid_torch.channel.link import Link
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.channel.system import System
from trihybrid_torch.errors import InputError, require
from trihybrid_torch.estimation.base import Estimator
from trihybrid_torch.experiments.inputs.arrays import Station
from trihybrid_torch.experiments.inputs.drops import Drops, check_snr
from trihybrid_torch.experiments.inputs.estimators import build_estimator
from trihybrid_torch.experiments.inputs.targets import arguments, located
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.experiments.settings.evaluation import Settings
from trihybrid_torch.precoding.analog.networks import Network
from trihybrid_torch.projection.subset import greedy_subset


@dataclass(frozen=True)
class Setup:
    """The settings, and the inputs that they name, checked against each other."""

    settings: Settings
    drops: Drops
    library: Library
    fixed_state: int
    device: torch.device
    coupling: Coupling | None = None

    @classmethod
    def of(cls, settings: Settings) -> "Setup":
        device, station = _device(settings.device), Station.of(settings)
        drops, library = station.drops, station.antenna.library.to(device)
        try:
            settings.check_sizes(drops.users, drops.antennas)
        except InputError as error:
            raise InputError(f"{error}{drops.reading}") from None
        of_paths = any(settings.estimation.model_dump().values()) or settings.phase_drift_deg
        require(drops.has_angles or not of_paths, "estimation and phase_drift_deg need paths, and the scene has none")
        check_snr(drops, max(settings.power_dbm), min(settings.noise_dbm))
        if settings.pilots.slots and settings.pilots.power_dbm is not None:
            check_snr(drops, settings.pilots.power_dbm, min(settings.noise_dbm), "pilots.power_dbm")
        per_antenna = drops.source.antennas if isinstance(drops.source, Scene) else not drops.fits_array
        require(
            not (per_antenna and settings.estimation.angle_error_deg),
            "estimation.angle_error_deg needs the antennas' positions, which a scene with gains per antenna lacks",
        )
        return cls(
            settings, drops, library, station.antenna.fixed_state, device, station.coupling_of(library, drops.array)
        )

    def narrowed(self) -> "Setup":
        """With only the best ``subset.size`` states. If the fixed state is not among them, the best one stands in."""
        size, count, powers = self.settings.subset.size, self.settings.subset.drops, self.settings.power_dbm
        if size is None or size == len(self.library):
            return self
        require(size < len(self.library), f"subset.size={size} is more than the {len(self.library)} states")
        power_dbm = torch.tensor(powers, dtype=torch.float64)[torch.arange(count) % len(powers), None]
        paths = self.drops.others(count).to(self.device).normalised(power_dbm, self.noise_dbm)
        states = greedy_subset(self.link(paths, self.library, self.coupling), size)
        fixed_state = states.index(self.fixed_state) if self.fixed_state in states else 0
        library, coupling = self.in_states(*states)
        return replace(self, library=library, fixed_state=fixed_state, coupling=coupling)

    def link(self, paths: Paths, patterns: Library | SphericalHarmonics, coupling: Coupling | None = None) -> Link:
        return Link(
            paths,
            patterns,
            system=self.system,
            weights=self.weights,
            polarisation=self.library.polarisation,
            coupling=coupling,
            objective=self.settings.objective,
        )

    def radiated(self, patterns: Tensor, precoder: Tensor) -> Tensor | None:
        """The power that leaves the array with these states or harmonic coefficients, if its positions are known."""
        model = self._harmonic_radiation if patterns.is_floating_point() else self._radiation
        return model.radiated(patterns, precoder) if self.drops.fits_array else None

    @property
    def coupling_name(self) -> str:
        """``array.coupling``, with ``auto`` resolved."""
        return self.coupling.name if self.coupling else "none"

    @property
    def system(self) -> System:
        return self.drops.system

    @cached_property
    def weights(self) -> Tensor:
        return self._per_user(self.settings.weights)

    @cached_property
    def noise_dbm(self) -> Tensor:
        return self._per_user(self.settings.noise_dbm)

    @property
    def fixed_antenna(self) -> Library:
        return self.in_states(self.fixed_state)[0]

    def in_states(self, *states: int) -> tuple[Library, Coupling | None]:
        """An antenna of these states alone, and its array's coupling. They are kept, with any table that it builds."""
        if states not in self._subsets:
            self._subsets[states] = self.library.subset(states), self.coupling and self.coupling.subset(states)
        return self._subsets[states]

    @cached_property
    def _subsets(self) -> dict[tuple[int, ...], tuple[Library, Coupling | None]]:
        return {}

    @cached_property
    def harmonic_coupling(self) -> Coupling | None:
        require(self.coupling_name != "ports", "free patterns have no ports; they need array.coupling=none or patterns")
        return self.coupling and PatternCoupling(self.harmonics, self.drops.array)

    @cached_property
    def harmonics(self) -> SphericalHarmonics:
        return SphericalHarmonics(self.settings.solver.harmonics)

    @cached_property
    def start(self) -> Tensor:
        """The fixed state's harmonics, from which the relaxed solvers start."""
        return self.harmonics.fit(self.fixed_antenna.field, self.device)

    @cached_property
    def network(self) -> Network:
        return build_network(self.settings)

    @cached_property
    def estimator(self) -> Estimator | None:
        """None is perfect knowledge."""
        return build_estimator(self.settings, self.drops, self.library, self.coupling, self.network)

    @property
    def decomposition(self) -> Network:
        """``network``."""
        return self.network

    @property
    def chains(self) -> int:
        return self.network.chains(self.drops.antennas)

    @cached_property
    def _radiation(self) -> Coupling | Overlaps:
        return self.coupling or Overlaps(self.library, self.drops.array.position_wavelengths.to(self.device))

    @cached_property
    def _harmonic_radiation(self) -> Coupling | Overlaps:
        return self.harmonic_coupling or Overlaps(self.harmonics, self.drops.array.position_wavelengths.to(self.device))

    def _per_user(self, values: list[float]) -> Tensor:
        return torch.tensor(values, dtype=torch.float64, device=self.device).expand(self.drops.users)


def build_network(settings: CommonSettings) -> Network:
    options = {"rf_chains": settings.rf_chains, "phase_bits": settings.phase_bits} | settings.network
    try:
        network = located(options, settings.given.get("network"))(**arguments(options))
    except (InputError, TypeError, InstantiationException) as error:
        raise InputError(f"network: {error}") from None
    require(isinstance(network, Network), "network: its _target_ is no subclass of Network")
    return network


def _device(name: str) -> torch.device:
    try:
        torch.ones(1, dtype=torch.complex128, device=name).sum().item()
    except Exception as error:  # torch raises a different kind for each backend that it lacks
        raise InputError(f"device={name} cannot be used here: {str(error).splitlines()[0][:200]}") from None
    return torch.device(name)
