"""Channel knowledge: a function from the true paths to those that the base station designs for."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace

import torch
from jaxtyping import Bool
from torch import Tensor

from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.coupling.base import ISOLATED, Coupling
from trihybrid_torch.channel.draws import Stream, seeded_globally
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.mismatch import estimated
from trihybrid_torch.channel.paths import Paths, joined
from trihybrid_torch.estimation.base import Estimator
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.shapes import PerUser
from trihybrid_torch.helpers.signatures import taken

_FIXED_FINALISTS = 8


@dataclass(frozen=True)
class Occasion:
    """When and how the paths are learned.

    Attributes:
        drops: their indices, on which alone any error may depend.
        power_dbm: the transmit power that the paths are normalised to.
        state: the one that the antennas stay in, if they cannot switch.
        repeat: 1 for an earlier look at the same drops.
    """

    drops: range
    power_dbm: float
    state: int | None = None
    repeat: int = 0


class Knowledge:
    """The interface of the base station's channel knowledge. This class is perfect; a subclass overrides ``believed``.

    Attributes:
        depends_on_state: whether antennas that cannot switch learn something else than those that can.
        symbols: how many it takes from the data.
        description: for the start of a run.

    Example:
        >>> import torch
        >>> import trihybrid_torch as th
        >>> class HalfAsStrong(th.Knowledge):
        ...     def believed(self, paths, occasion):
        ...         return paths.times(torch.tensor(0.5))
        >>> th.Knowledge().is_perfect, HalfAsStrong().is_perfect
        (True, False)
    """

    depends_on_state = False
    symbols = 0
    description = ""

    @property
    def is_perfect(self) -> bool:
        return type(self).believed is Knowledge.believed

    def believed(self, paths: Paths, occasion: Occasion) -> Paths:
        """Both are at unit power and unit noise."""
        return paths

    def fixed_states(self, count: int) -> list[int]:
        """Those of so many states that are worth trying as the fixed one."""
        return list(range(count))

    def values_per_drop(self, users: int) -> int:
        """How many complex numbers it works with, besides the channels."""
        return 0

    def placed(self, like: Tensor) -> "Knowledge":
        """On the device and in the precision of ``like``."""
        return self

    def numbers(self) -> list[Tensor]:
        """What it has learned beforehand, by which a stored run knows it."""
        return []


@dataclass(eq=False)
class FunctionKnowledge(Knowledge):
    """A user's function of the paths, and perhaps of ``drops`` and ``power_dbm``. It is called for each drop alone,
    with the global generators seeded, so that its errors do not depend on the chunks."""

    function: Callable[..., Paths]
    seed: int

    def believed(self, paths: Paths, occasion: Occasion) -> Paths:
        parts = []
        for place, index in enumerate(occasion.drops):
            facts = {"drops": range(index, index + 1), "power_dbm": occasion.power_dbm}
            with seeded_globally(self.seed, Stream.ESTIMATION, index):
                parts.append(
                    self.function(deepcopy(paths.subset(torch.tensor([place]))), **taken(self.function, facts))
                )
            require(isinstance(parts[-1], Paths), f"knowledge: it returned a {type(parts[-1]).__name__}, not Paths")
        return joined(parts)


@dataclass(eq=False)
class PathErrors(Knowledge):
    """Each path's gain and direction with Gaussian errors; see ``estimated``."""

    array: AntennaArray
    gain_error: float
    angle_error_deg: float
    seed: int

    def believed(self, paths: Paths, occasion: Occasion) -> Paths:
        return estimated(paths, self.array, self.gain_error, self.angle_error_deg, self.seed, occasion.drops)


@dataclass(eq=False)
class FromPilots(Knowledge):
    """What an estimator makes of its pilots. These are sent at ``pilot_dbm``, or else at the transmit power."""

    estimator: Estimator
    pilot_dbm: float | None
    noise_dbm: PerUser
    seed: int
    symbols: int
    description: str
    _antennas: dict[tuple[int, ...], tuple[Library, Coupling]] = field(default_factory=dict)

    depends_on_state = True

    def believed(self, paths: Paths, occasion: Occasion) -> Paths:
        site, pilots = self.estimator.site, self.estimator.pilots(occasion.state)
        pilot_dbm = occasion.power_dbm if self.pilot_dbm is None else self.pilot_dbm
        amplitude = paths.theta_rad.new_tensor([10 ** ((pilot_dbm - occasion.power_dbm) / 20)])
        used, place = pilots.state.unique(return_inverse=True)
        if (states := tuple(used.tolist())) not in self._antennas:  # kept, with any table that the coupling builds
            self._antennas[states] = site.library.subset(states), (site.coupling or ISOLATED).subset(states)
        library, coupling = self._antennas[states]
        link = Link(paths.times(amplitude), library, system=site.system, coupling=coupling)
        heard = replace(pilots, state=place).heard(link, self.seed, occasion.drops, occasion.repeat)
        return self.estimator(heard, pilot_dbm - self.noise_dbm, occasion.state).times(attached(paths) / amplitude)

    def fixed_states(self, count: int) -> list[int]:
        """Each needs pilots of its own, so only those that are best on the site's drops."""
        return self.estimator.site.best_states(_FIXED_FINALISTS)

    def values_per_drop(self, users: int) -> int:
        site, (slots, antennas, _) = self.estimator.site, self.estimator.pilots().f_rf.shape
        rows = site.system.subcarriers * users * site.system.receivers
        estimates = self.estimator.paths * (
            (_FIXED_FINALISTS + 1) * (rows + 3 * users * antennas) + 16 * rows * antennas
        )
        return (
            rows * (4 * len(site) + 6 * slots * antennas)
            + estimates
            + 24 * self.estimator.paths * users * len(site.library)
        )

    def placed(self, like: Tensor) -> Knowledge:
        precision = () if like.dtype == torch.float64 else (like.dtype,)  # a trained network stays in single precision
        return replace(self, estimator=self.estimator.to(like.device, *precision), noise_dbm=self.noise_dbm.to(like))

    def numbers(self) -> list[Tensor]:
        known = self.estimator.site.statistics
        return [known.share, known.state_gain, *self.estimator.state_dict().values()]


def attached(paths: Paths) -> Bool[Tensor, "*batch users 1 1"]:
    """A user that no path reaches never attaches, so the station does not take the noise in its slots for a channel."""
    return paths.live.any(-2, keepdim=True)
