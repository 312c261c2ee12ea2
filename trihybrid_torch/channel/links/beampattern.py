"""The radiation pattern of a whole design."""

from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.antennas.library import Library
from trihybrid_torch.channel.array import AntennaArray
from trihybrid_torch.channel.channel import Channel, check_states
from trihybrid_torch.channel.coupling.base import ISOLATED, Coupling
from trihybrid_torch.channel.objectives.limits import probes
from trihybrid_torch.channel.system import PAPER, System
from trihybrid_torch.helpers.coerce import converting
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import TINY, abs2
from trihybrid_torch.helpers.shapes import Angles, Precoder, States

_BLOCK_VALUES = 2**21


@converting
def beampattern(
    library: Library,
    array: AntennaArray,
    state: States,
    precoder: Precoder,
    theta_rad: Angles,
    phi_rad: Angles,
    *,
    system: System = PAPER,
    coupling: Coupling | None = None,
) -> Float[Tensor, "..."]:
    r"""The gain of a whole design in each direction, :math:`\|a(\theta, \phi) F\|^2`, as ``Sensing`` has it.

    Args:
        library, array, system, coupling: as for the design's ``Link``.
        state: [..., antennas].
        precoder: [..., antennas, streams], for a power budget of 1.
        theta_rad, phi_rad: the directions, which broadcast against each other.

    Returns:
        The gain in dBi [..., directions], summed over the streams and both polarisations and averaged over the band.

    Example:
        >>> import torch
        >>> import trihybrid_torch as th
        >>> in_phase = torch.ones(9, 1) / 3
        >>> gain = th.beampattern(th.isotropic_library(), th.PlanarArray(), [0], in_phase, torch.pi / 2, 0.0)
        >>> print(f"{gain:.2f} dBi")
        9.54 dBi
    """
    check_states(state, array.antennas, len(library))
    fits = precoder.shape[-2] == array.antennas and not precoder.shape[-1] % system.subcarriers
    require(fits, f"a precoder of shape {list(precoder.shape)} does not fit {array.antennas} antennas and {system}")
    used, state = state.to(precoder.device).expand(*state.shape[:-1], array.antennas).unique(return_inverse=True)
    model = (coupling or ISOLATED).subset(used.tolist()).placed(precoder)
    channel = Channel(library.subset(used.tolist()), None, replace(system, receivers=2, streams=1))
    theta_rad, phi_rad = torch.broadcast_tensors(theta_rad, phi_rad)
    block = max(1, _BLOCK_VALUES // (system.subcarriers * state.numel() * len(used)))
    gains = []
    for angles in torch.stack([theta_rad, phi_rad]).reshape(2, -1).split(block, 1):
        paths = probes(array, *angles).to(precoder.device, precoder.dtype)
        rows = model.channel(model.sources(channel, paths, channel(paths)), state)
        power = abs2(system.channels(rows) @ system.precoders(precoder)).sum(-1).mean(-2)
        gains.append(power.unflatten(-1, (-1, 2)).sum(-1))
    gain = torch.cat(gains, -1)
    return 10 * (gain + TINY).log10().reshape((*gain.shape[:-1], *theta_rad.shape))
