"""The choices of ``array.coupling``. Each makes the ``Coupling`` of a library on an array, for training needs many."""

from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.coupling.base import Coupling, Isolated
from trihybrid_torch.channel.coupling.overlaps import Overlaps
from trihybrid_torch.channel.coupling.patterns import PatternCoupling
from trihybrid_torch.channel.links.loaded_array import LoadedArray, LoadedPatterns, LoadedPorts
from trihybrid_torch.experiments.inputs.libraries import Antenna
from trihybrid_torch.experiments.inputs.multiports import WiredPorts
from trihybrid_torch.experiments.inputs.targets import Target, resolve
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.experiments.settings.libraries import LibrarySettings
from trihybrid_torch.helpers.errors import InputError, require


class CouplingModel:
    """A user's ``Coupling``, or the class or function that makes one from any of ``library`` and ``array``.

    Attributes:
        needs_fields: whether it works on the antenna's own fields, and so on no other library.
        needs_positions: whether the array must say where the antennas are.
    """

    needs_fields = False
    needs_positions = False

    def __init__(self, target: Target | None = None) -> None:
        self.target = target

    def for_antenna(self, antenna: Antenna, settings: LibrarySettings) -> "CouplingModel":
        """The model that serves this antenna. One that cannot is refused."""
        return self

    def __call__(self, antenna: Antenna, library: Library, array: AntennaArray) -> Coupling:
        assert self.target
        return self.target.instance(Coupling, library=library, array=array)

    def loaded_array(self, wired: WiredPorts, array: AntennaArray) -> LoadedArray:
        """The same model as a function of the loads, for their design."""
        raise InputError("task=antenna needs one of the built-in choices of array.coupling")


class Uncoupled(CouplingModel):
    def __call__(self, antenna: Antenna, library: Library, array: AntennaArray) -> Coupling:
        return Isolated(Overlaps.of(library, array))

    def loaded_array(self, wired: WiredPorts, array: AntennaArray) -> LoadedArray:
        return LoadedArray(wired.ports, array)


class ByPatterns(CouplingModel):
    needs_positions = True

    def __call__(self, antenna: Antenna, library: Library, array: AntennaArray) -> Coupling:
        return PatternCoupling(library, array).per_subcarrier()

    def loaded_array(self, wired: WiredPorts, array: AntennaArray) -> LoadedArray:
        return LoadedPatterns(wired.ports, array)


class ByPorts(CouplingModel):
    needs_fields = needs_positions = True

    def for_antenna(self, antenna: Antenna, settings: LibrarySettings) -> CouplingModel:
        require(
            antenna.multiport.has_array if antenna.multiport else antenna.stand_in,
            "array.coupling=ports needs the S-matrix of the whole array: library=parasitic or dipoles, or "
            "library=multiport with an export of all its antennas. For any other, set array.coupling=patterns",
        )
        require(
            settings.model != "magnitude" and not getattr(settings, "normalise", False),
            "array.coupling=ports works on fields as they are; leave library.model and library.normalise, or set "
            "another array.coupling",
        )
        return self

    def __call__(self, antenna: Antenna, library: Library, array: AntennaArray) -> Coupling:
        if wired := antenna.multiport:
            return wired.whole(array).coupling(wired.wiring.impedances(wired.ports.scale))
        assert antenna.stand_in
        return antenna.stand_in.coupling(array)

    def loaded_array(self, wired: WiredPorts, array: AntennaArray) -> LoadedArray:
        return LoadedPorts(wired.ports, array, wired.whole(array))


class Automatic(Uncoupled):
    """The paper's model, unless the library is an export of a whole array."""

    def for_antenna(self, antenna: Antenna, settings: LibrarySettings) -> CouplingModel:
        return ByPorts().for_antenna(antenna, settings) if antenna.exported else self


class Physical(ByPatterns):
    """By patterns, unless the library is an export of a whole array."""

    def for_antenna(self, antenna: Antenna, settings: LibrarySettings) -> CouplingModel:
        return ByPorts().for_antenna(antenna, settings) if antenna.exported else self


def coupling_model(settings: CommonSettings) -> CouplingModel:
    target = resolve(settings, "array.coupling")
    is_built_in = isinstance(target.named, type) and issubclass(target.named, CouplingModel)
    return target.call() if is_built_in else CouplingModel(target)
