"""Batches of drops for training, validation and testing. A batch depends only on the seed and its number."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from trihybrid_torch.antennas.elements import beam_library, random_library
from trihybrid_torch.antennas.harmonics import SphericalHarmonics
from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.array import AntennaArray, PlanarArray
from trihybrid_torch.channel.coupling.base import Coupling
from trihybrid_torch.channel.draws import Stream
from trihybrid_torch.channel.link import Link
from trihybrid_torch.channel.paths import Paths
from trihybrid_torch.channel.sampler import PathSampler
from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.channel.system import PAPER, System
from trihybrid_torch.errors import require

_FULL_BATCH_WORK = 150
"""Batches with more than this many outer-product entries per state (K^2 N) take fewer drops."""
_HELD_OUT_BATCH = 16


@dataclass(frozen=True, eq=False)
class Batch:
    """Drops of one size and one library, at unit noise and power.

    Attributes:
        start: the fixed state's harmonics, if the paths have angles.
        power_dbm, noise_dbm: what the paths were normalised with, [drops, 1] and [users] or [1].
    """

    paths: Paths
    weights: Tensor
    library: Library
    start: Tensor | None
    is_configured_library: bool
    system: System
    power_dbm: Tensor
    noise_dbm: Tensor
    coupling: Coupling | None = None
    objective: str = "sum_rate"

    def link(self, patterns: SphericalHarmonics | None = None) -> Link:
        """With the library's states, or with these harmonics and no coupling."""
        options: dict[str, Any] = {
            "system": self.system,
            "weights": self.weights,
            "objective": self.objective,
            "coupling": None if patterns else self.coupling,
        }
        return Link(self.paths, patterns or self.library, polarisation=self.library.polarisation, **options)


class Source(Protocol):
    def count(self, stream: Stream) -> int:
        """How many drops are held out for validation or testing."""

    def draw(self, stream: Stream, drops: range, rng: np.random.Generator, varied: bool) -> tuple[Paths, AntennaArray]:
        """Those drops of the stream or, in training, at most as many; and the array that they are for."""


@dataclass(frozen=True)
class FreshDrops:
    """New drops from the sampler, whose three streams are independent. Varied batches draw their own sizes."""

    array: AntennaArray
    geometry: dict[str, Any]
    held_out: int
    users: Sequence[int]
    paths: Sequence[int]
    shapes: Sequence[Sequence[int]]
    system: System = PAPER

    def count(self, stream: Stream) -> int:
        return self.held_out

    def draw(self, stream: Stream, drops: range, rng: np.random.Generator, varied: bool) -> tuple[Paths, AntennaArray]:
        array, geometry = self.array, self.geometry
        if varied:
            users, most = int(rng.choice(self.users)), max(map(math.prod, self.shapes))
            shapes = [shape for shape in self.shapes if math.prod(shape) >= min(users * self.system.streams, most)]
            if isinstance(array, PlanarArray):
                array = PlanarArray(shapes[rng.integers(len(shapes))], array.spacing_wavelengths, array.frequency_ghz)
            else:  # an exported array has one size
                users = min(users, array.antennas)
            geometry = geometry | {"users": users, "paths": int(rng.choice(self.paths))}
        if stream == Stream.TRAINING:
            drops = drops[: _affordable(len(drops), geometry["users"], array.antennas, self.system)]
        return PathSampler(array, **geometry)(drops, stream), array


@dataclass(frozen=True)
class OwnDrops:
    """New drops from a user's sampler, whose sizes are its own."""

    sampler: Callable[[range, Stream], Paths]
    array: AntennaArray
    held_out: int

    def count(self, stream: Stream) -> int:
        return self.held_out

    def draw(self, stream: Stream, drops: range, rng: np.random.Generator, varied: bool) -> tuple[Paths, AntennaArray]:
        return self.sampler(drops, stream), self.array


@dataclass(frozen=True)
class SplitScene:
    """A stored scene's drops, shuffled once and cut into three parts."""

    scene: Scene
    array: AntennaArray
    parts: dict[Stream, Tensor]
    user_array: PlanarArray | None = None
    system: System = PAPER

    @classmethod
    def of(cls, scene: Scene, array: AntennaArray, drops: int, held_out_share: float, seed: int) -> "SplitScene":
        held = max(1, round(held_out_share * drops))
        require(drops > 2 * held, f"{drops} drops are too few to split for training, validation and testing")
        order = torch.from_numpy(np.random.default_rng(seed).permutation(drops))
        parts = order.split([held, held, drops - 2 * held])
        return cls(scene, array, dict(zip((Stream.TEST, Stream.VALIDATION, Stream.TRAINING), parts, strict=True)))

    @classmethod
    def testing_first(
        cls, scene: Scene, array: AntennaArray, drops: int, held_out_share: float, seed: int
    ) -> "SplitScene":
        """Hold out the first ``drops``, which are those that an evaluation scores, and split the others in two."""
        others = drops + torch.from_numpy(np.random.default_rng(seed).permutation(max(0, len(scene) - drops)))
        held = max(1, round(held_out_share * len(others)))
        require(
            len(others) > held, f"scene.drops={drops} are held out, which leaves too few of {len(scene)} to train on"
        )
        parts = {Stream.TEST: torch.arange(drops), Stream.VALIDATION: others[:held], Stream.TRAINING: others[held:]}
        return cls(scene, array, parts)

    def count(self, stream: Stream) -> int:
        return len(self.parts[stream])

    def draw(self, stream: Stream, drops: range, rng: np.random.Generator, varied: bool) -> tuple[Paths, AntennaArray]:
        part = self.parts[stream]
        if stream != Stream.TRAINING:
            return self.scene.subset(part[drops.start : drops.stop]).paths(self.array, self.user_array), self.array
        users, antennas = self.scene.gain.shape[1], self.scene.antennas or self.array.antennas
        chosen = rng.permutation(len(part))[: _affordable(len(drops), users, antennas, self.system)]
        return self.scene.subset(part[chosen]).paths(self.array, self.user_array), self.array


@dataclass(eq=False)
class DropsDataModule(LightningDataModule):
    """The configured library, weights and sizes, and in ``varied_share`` of the batches, random others.

    ``coupling_of`` gives the coupling of a library on an array, if the antennas couple.
    """

    source: Source
    library: Library
    fixed_state: int
    harmonics: SphericalHarmonics
    weights: Sequence[float]
    noise_dbm: Sequence[float]
    power_dbm: Sequence[float]
    varied_share: float
    random_libraries: int
    batch_size: int
    batches_per_epoch: int
    seed: int
    system: System = PAPER
    coupling_of: Callable[[Library, AntennaArray], Coupling | None] | None = None
    objective: str = "sum_rate"
    has_angles: bool = True

    def __post_init__(self) -> None:
        super().__init__()
        self._couplings: dict[tuple[Library, Any], Coupling | None] = {}

    def batch(self, stream: Stream, number: int) -> Batch:
        rng, varied = self._generator(stream, number)
        if stream != Stream.TRAINING and number == 0:  # even a few held-out batches must show the configured case
            varied &= not all(self._generator(stream, other)[1] for other in self._held_out_numbers(stream))
        size = self.batch_size if stream == Stream.TRAINING else _HELD_OUT_BATCH
        last = (number + 1) * size if stream == Stream.TRAINING else min((number + 1) * size, self.source.count(stream))
        paths, array = self.source.draw(stream, range(number * size, last), rng, varied)
        drops, users = paths.gain.shape[:2]
        library, start = self._libraries[rng.integers(len(self._libraries)) if varied and rng.random() < 0.7 else 0]
        weights, noise_dbm = torch.tensor(self.weights, dtype=torch.float64), self.noise_dbm
        if varied:
            spread = rng.choice([0, 0.6], (drops, 1))
            weights, noise_dbm = torch.from_numpy(rng.lognormal(0, spread, (drops, users))), [float(np.mean(noise_dbm))]
        power_dbm = torch.from_numpy(rng.uniform(self.power_dbm[0], self.power_dbm[1], (drops, 1)))
        return Batch(
            paths.normalised(power_dbm, noise_dbm),
            weights.expand(drops, users),
            library,
            start if self.has_angles else None,
            library is self.library,
            self.system,
            power_dbm,
            power_dbm.new_tensor(noise_dbm),
            self._coupling(library, array),
            self.objective,
        )

    def train_dataloader(self) -> DataLoader[Batch]:
        """This epoch's batches for this process. No number comes twice, so a resumed run sees what it would have."""
        assert self.trainer is not None
        processes = self.trainer.world_size
        first = self.trainer.current_epoch * self.batches_per_epoch * processes + self.trainer.global_rank
        return self._loader(Stream.TRAINING, range(first, first + self.batches_per_epoch * processes, processes))

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader(Stream.VALIDATION, self._held_out_numbers(Stream.VALIDATION))

    def test_dataloader(self) -> DataLoader[Batch]:
        return self._loader(Stream.TEST, self._held_out_numbers(Stream.TEST))

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        parts = {key: getattr(batch, key) for key in ("paths", "weights", "library", "start", "power_dbm", "noise_dbm")}
        return replace(batch, **{key: part.to(device) for key, part in parts.items() if part is not None})

    @cached_property
    def _libraries(self) -> list[tuple[Library, Tensor]]:
        """The configured library, then the others, each with its fixed state's harmonics."""
        others = []
        if self.varied_share and self.random_libraries:
            rng = np.random.default_rng(self.seed)
            sizes = rng.choice([16, 32, 64, 64], self.random_libraries)
            others = [beam_library(), *(random_library(int(rng.integers(2**32)), int(size)) for size in sizes)]
        fixed = [(self.library, self.fixed_state), *((library, library.index()) for library in others)]
        return [(library, self.harmonics.fit(library.subset([state]).field)) for library, state in fixed]

    def _coupling(self, library: Library, array: AntennaArray) -> Coupling | None:
        key = library, getattr(array, "shape", None)
        if self.coupling_of and key not in self._couplings:
            self._couplings[key] = self.coupling_of(library, array)
        return self._couplings.get(key)

    def _generator(self, stream: Stream, number: int) -> tuple[np.random.Generator, bool]:
        """A batch's random numbers, and whether it is varied."""
        rng = np.random.default_rng([self.seed, int(stream), number])
        return rng, rng.random() < self.varied_share

    def _held_out_numbers(self, stream: Stream) -> range:
        return range(math.ceil(self.source.count(stream) / _HELD_OUT_BATCH))

    def _loader(self, stream: Stream, numbers: range) -> DataLoader[Batch]:
        return DataLoader(_Numbered(lambda number: self.batch(stream, number), numbers), batch_size=None)


@dataclass
class _Numbered(Dataset[Batch]):
    make: Callable[[int], Batch]
    numbers: range

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: int) -> Batch:
        return self.make(self.numbers[index])


def _affordable(drops: int, users: int, antennas: int, system: System) -> int:
    work = system.subcarriers * (users * system.receivers) ** 2 * antennas
    return min(drops, max(4, drops * _FULL_BATCH_WORK // work))
