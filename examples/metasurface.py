"""A dynamic metasurface antenna, as a network of your own. From the checkout:

    PYTHONPATH=examples python evaluate.py --config-dir examples/conf network=metasurface library=isotropic \
        'array.shape=[4,8]' rf_chains=4 array.frequency_ghz=28 power_dbm=20 'methods=[fixed_wmmse,best_fixed]'

Each RF chain feeds a waveguide, whose elements take the place of phase shifters. With as many chains as the array has
columns, each column is one waveguide. The figures are those of github.com/ZPinjun/FastTHBF.
"""

import math

import torch

import trihybrid_torch as th

LIGHT_M_PER_S = 299_792_458


class Metasurface(th.Subarrays):
    """Element l of a waveguide has the weight (j + exp(j phi)) / 2, times exp(-rho_l (alpha + j beta)).

    The elements lie half a wavelength apart, and beta is that of free space. The feed's power is shared among them,
    or they would radiate more than they are fed. What they do not radiate is lost.
    """

    name = "metasurface"

    def __init__(self, rf_chains: int, phase_bits: int | None, attenuation_per_m: float, frequency_ghz: float) -> None:
        super().__init__(rf_chains, phase_bits)
        self.attenuation_per_m, self.wavelength_m = attenuation_per_m, LIGHT_M_PER_S / (1e9 * frequency_ghz)

    def circle(self, antennas: int) -> tuple[torch.Tensor, torch.Tensor]:
        guide = self.chain_of(antennas)
        place = torch.arange(antennas) - torch.searchsorted(guide, guide)
        along_m = place.double() * self.wavelength_m / 2
        arriving = torch.exp(-along_m * complex(self.attenuation_per_m, 2 * math.pi / self.wavelength_m))
        share = arriving / guide.bincount()[guide].double().sqrt()
        return 1j * share / 2, share / 2

    def shifters(self, antennas: int) -> int:
        return 0
