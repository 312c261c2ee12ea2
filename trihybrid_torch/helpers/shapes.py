"""Names for the tensor shapes that recur in signatures.

Beyond the paper's system, a channel's and a precoder's ``users`` are stacked as ``System`` describes.
"""

from typing import TypeAlias

from jaxtyping import Complex, Float, Int
from torch import Tensor

Response: TypeAlias = Complex[Tensor, "*batch users receivers paths antennas polarisations"]
ChannelMatrix: TypeAlias = Complex[Tensor, "*batch users antennas"]
HarmonicChannel: TypeAlias = Complex[Tensor, "*batch users antennas harmonics"]
StateChannel: TypeAlias = Complex[Tensor, "*batch users antennas states"]
Gram: TypeAlias = Complex[Tensor, "*batch users users"]
BandChannel: TypeAlias = Complex[Tensor, "*batch subcarriers users*receivers antennas"]
BandGram: TypeAlias = Complex[Tensor, "*batch subcarriers users*receivers users*receivers"]
Directions: TypeAlias = Complex[Tensor, "*batch subcarriers users receivers streams"]

Precoder: TypeAlias = Complex[Tensor, "*batch antennas users"]
AnalogPrecoder: TypeAlias = Complex[Tensor, "*batch antennas chains"]
BasebandPrecoder: TypeAlias = Complex[Tensor, "*batch chains users"]

Coefficients: TypeAlias = Float[Tensor, "*#batch #antennas harmonics"]
States: TypeAlias = Int[Tensor, "*batch antennas"]
PerState: TypeAlias = Float[Tensor, "*batch antennas states"]
PerUser: TypeAlias = Float[Tensor, "*#batch users"]
PerStream: TypeAlias = Float[Tensor, "*batch subcarriers users*streams"]
PerDrop: TypeAlias = Float[Tensor, "*batch"]
Angles: TypeAlias = Float[Tensor, "*directions"]
