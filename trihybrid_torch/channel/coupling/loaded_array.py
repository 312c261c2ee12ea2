"""An array of multiports whose loads are still open to choice: what an antenna's design differentiates through."""

from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Complex
from torch import Tensor

from trihybrid_torch.antennas.multiport.wideband import Ports
from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.channel import Channel, mixed
from trihybrid_torch.channel.coupling.band import over_band
from trihybrid_torch.channel.coupling.overlaps import Overlaps
from trihybrid_torch.channel.coupling.patterns import PatternCoupling
from trihybrid_torch.channel.coupling.ports import ArrayPorts
from trihybrid_torch.channel.link import Link, changed
from trihybrid_torch.channel.paths import Paths


@dataclass(frozen=True, eq=False)
class LoadedArray:
    """``model`` is ``array.coupling``, and ``whole`` is needed for ``ports``."""

    element: Ports
    array: AntennaArray
    model: str = "none"
    whole: ArrayPorts | None = None

    def unloaded(self, link: Link, paths: Paths, channel: Channel) -> Link:
        """From the link of the element's ``patterns``, one that has all that ``loaded`` needs."""
        return changed(link, _per_port=self.whole.radiators.channels(channel, paths)) if self.whole else link

    def loaded(self, unloaded: Link, ohm: Complex[Tensor, "states subcarriers ports"]) -> Link:
        """The link of the states with these loads. The channel is linear in the waves, so no pattern is looked up."""
        mixing = self.element.mixing(ohm).permute(1, 2, 0)
        link = changed(unloaded, per_pattern=mixed(unloaded.per_pattern, mixing))
        if self.model == "patterns":
            return changed(
                link, coupling=over_band([PatternCoupling.of_overlaps(self._overlaps.mixed(one)) for one in mixing])
            )
        return changed(link, coupling=self.whole.coupling(ohm)) if self.whole else link

    @cached_property
    @torch.inference_mode(False)
    def _overlaps(self) -> Overlaps:
        return Overlaps(self.element.patterns, self.array.position_wavelengths)
