"""The one place where a run's settings become objects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import torch
from torch import Tensor

from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.coupling.base import Coupling
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.objectives.base import Objective
from trihybrid_torch.channel.paths import Paths, listed, suited
from trihybrid_torch.channel.system import System
from trihybrid_torch.estimation.knowledge import Knowledge
from trihybrid_torch.experiments.inputs.drops import Drops
from trihybrid_torch.experiments.inputs.knowledge import build_knowledge
from trihybrid_torch.experiments.inputs.objectives import build_objective
from trihybrid_torch.experiments.inputs.station import Station
from trihybrid_torch.experiments.inputs.targets import is_ours, refuse_beside, resolve
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.experiments.settings.evaluation import Settings
from trihybrid_torch.helpers.errors import InputError, require
from trihybrid_torch.helpers.shapes import PerUser
from trihybrid_torch.helpers.signatures import target_name
from trihybrid_torch.precoding.analog.networks import Network
from trihybrid_torch.precoding.wmmse.algorithm_1 import TriHybridWMMSE
from trihybrid_torch.projection.subset import greedy_subset

PRECISIONS = {"double": torch.float64, "single": torch.float32}


@dataclass(frozen=True)
class Setup:
    """What stays the same through a run. Each fact has one owner here, from which methods read it.

    Attributes:
        settings: for how the run is carried out and recorded. Its chains and bits are those of ``network``.
        solver: Algorithm 1.
        knowledge_of: makes ``knowledge`` for a library and its coupling, once the run's states are known.
    """

    settings: Settings
    drops: Drops
    library: Library
    fixed_state: int
    device: torch.device
    coupling: Coupling
    network: Network
    objective: Objective
    weights: PerUser
    noise_dbm: PerUser
    solver: TriHybridWMMSE
    harmonics: SphericalHarmonics
    seed: int
    phase_drift_deg: float
    knowledge_of: Callable[[Library, Coupling], Knowledge]

    @classmethod
    def of(cls, settings: Settings) -> "Setup":
        dtype = PRECISIONS[settings.precision]
        device, station, network = _device(settings.device, dtype), Station.of(settings), build_network(settings)
        drops, library = station.drops, station.antenna.library
        try:
            settings.check_sizes(drops.users, drops.antennas, network.chains(drops.antennas))
        except InputError as error:
            raise InputError(f"{error}{drops.reading}") from None
        require(drops.has_angles or not settings.phase_drift_deg, "phase_drift_deg needs paths, and the scene has none")
        drops.check_snr(max(settings.power_dbm), min(settings.noise_dbm))
        weights, noise_dbm = (
            torch.tensor(values, dtype=dtype, device=device).expand(drops.users)
            for values in (settings.weights, settings.noise_dbm)
        )
        if network.rf_chains:
            settings = settings.model_copy(update={"rf_chains": network.rf_chains, "phase_bits": network.phase_bits})
        return cls(
            settings,
            drops,
            library,
            station.antenna.fixed_state,
            device,
            station.coupling_of(library, drops.array),
            network,
            build_objective(settings, drops),
            weights,
            noise_dbm,
            TriHybridWMMSE(**settings.solver.model_dump(exclude={"harmonics"})),
            SphericalHarmonics(settings.solver.harmonics),
            settings.seed,
            settings.phase_drift_deg,
            partial(build_knowledge, settings, drops, network=network),
        )

    def narrowed(self, size: int, count: int, powers: Sequence[float]) -> "Setup":
        """With the states that are best on so many other drops. The best replaces a fixed state that is dropped."""
        require(size < len(self.library), f"subset.size={size} is more than the {len(self.library)} states")
        require(
            (spare := self.drops.spare(count)) == count,
            f"the states are chosen on subset.drops={count} drops that are not scored, but the scene has only {spare} "
            "to spare; lower scene.drops or subset.drops",
        )
        power_dbm = torch.tensor(powers, dtype=torch.float64)[torch.arange(count) % len(powers), None]
        paths = self.drops.others(count).to(self.device, self.dtype).normalised(power_dbm, self.noise_dbm)
        listeners = self.listeners(range(self.drops.count, self.drops.count + count), power_dbm)
        states = greedy_subset(self.link(paths, self.library, self.coupling, listeners), size)
        fixed_state = states.index(self.fixed_state) if self.fixed_state in states else 0
        library, coupling = self.in_states(*states)
        return replace(self, library=library, fixed_state=fixed_state, coupling=coupling)

    def listeners(self, drops: range, power_dbm: float | Tensor) -> list[Paths]:
        return listed(self.objective.listeners(self.drops.array, drops, power_dbm))

    def link(
        self,
        paths: Paths,
        patterns: Library | SphericalHarmonics,
        coupling: Coupling | None = None,
        listeners: Sequence[Paths] = (),
    ) -> Link:
        return Link(
            suited(paths, self.library),
            patterns,
            system=self.system,
            weights=self.weights,
            polarisation=self.library.polarisation,
            coupling=coupling,
            objective=self.objective,
            listeners=[suited(part, self.library) for part in listeners],
        )

    def in_states(self, *states: int) -> tuple[Library, Coupling]:
        """An antenna of these states alone, and its array's coupling. They are kept, with any table that it builds."""
        if states not in self._subsets:
            self._subsets[states] = self.library.subset(states), self.coupling.subset(states)
        return self._subsets[states]

    @property
    def system(self) -> System:
        return self.drops.system

    @property
    def dtype(self) -> torch.dtype:
        return self.weights.dtype

    @property
    def chains(self) -> int:
        return self.network.chains(self.drops.antennas)

    @property
    def fixed_antenna(self) -> Library:
        return self.in_states(self.fixed_state)[0]

    @cached_property
    def listener_rows(self) -> int:
        """On each subcarrier."""
        return sum(part.response.shape[-5:-3].numel() for part in self.listeners(range(1), 0.0))

    @cached_property
    def knowledge(self) -> Knowledge:
        return self.knowledge_of(self.library, self.coupling).placed(self.weights)

    @cached_property
    def harmonic_coupling(self) -> Coupling | None:
        """That of free patterns, if the model can have them."""
        return self.coupling.for_patterns(self.harmonics)

    @cached_property
    def start(self) -> Tensor:
        """The fixed state's harmonics, from which the relaxed solvers start."""
        return self.harmonics.fit(self.fixed_antenna.field).to(self.weights)

    @cached_property
    def _subsets(self) -> dict[tuple[int, ...], tuple[Library, Coupling]]:
        return {}

    # Names that users' methods may read.
    decomposition = property(lambda self: self.network)
    coupling_name = property(lambda self: self.coupling.name)
    estimator = property(lambda self: getattr(self.knowledge, "estimator", None))


def build_network(settings: CommonSettings) -> Network:
    target = resolve(settings, "network")
    network = target.instance(Network, rf_chains=settings.rf_chains, phase_bits=settings.phase_bits)
    if not (is_ours(network) and type(network) is target.named):  # we did not build it from these settings
        facts = {"rf_chains": network.rf_chains or ..., "phase_bits": network.phase_bits}
        refuse_beside(settings, f"network={target_name(network)}", facts)
    return network


def _device(name: str, dtype: torch.dtype) -> torch.device:
    try:
        torch.ones(1, dtype=dtype.to_complex(), device=name).sum().item()
    except Exception as error:  # torch raises a different kind for each backend that it lacks
        raise InputError(f"device={name} cannot be used here: {str(error).splitlines()[0][:200]}") from None
    return torch.device(name)
