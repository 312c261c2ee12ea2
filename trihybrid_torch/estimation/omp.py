"""Orthogonal matching pursuit, the field's usual estimator."""

import torch

from trihybrid_torch.estimation.atoms import Atoms, Gains, Observed, Powers
from trihybrid_torch.estimation.base import Estimator
from trihybrid_torch.estimation.pilots import Pilots
from trihybrid_torch.estimation.site import Site
from trihybrid_torch.helpers.matrices import TINY, abs2, is_on_host

_FEW_PATHS, _STRICTER = 4, 3


class MatchingPursuit(Estimator):
    """Orthogonal matching pursuit: take the direction that best explains what is left, refit all gains, and repeat.

    Gradients hold the directions fixed.

    Args:
        site, pilots: as for every estimator.
        paths: the most that it takes. By default one for each antenna that the pilots can tell apart, and at least 4.
        threshold: a path after the first is kept if its power is so many times that of the noise, for one subcarrier
            and antenna. With n of them, the mean must exceed 1 + (threshold - 1) / sqrt(n). From the fifth path on,
            the threshold is three times as high, which the best of many directions seldom reaches by noise alone.
        prior_weight: how much the logarithm of a direction's mean power counts in its choice.

    Returns:
        As for ``Estimator``.

    Example:
        >>> import trihybrid_torch as th
        >>> array, library = th.PlanarArray((2, 2)), th.isotropic_library()
        >>> site = th.Site.of(th.PathSampler(array, seed=1)(20), array, library)
        >>> link = th.Link(th.PathSampler(array)(4).normalised(power_dbm=10), library)
        >>> pilots = th.Pilots.sweep(site, th.HybridDecomposition(rf_chains=2), slots=3)
        >>> th.MatchingPursuit(site, pilots)(pilots.heard(link), snr_db=105).theta_rad.shape
        torch.Size([4, 2, 4, 1])
    """

    def __init__(
        self, site: Site, pilots: Pilots, paths: int | None = None, threshold: float = 2.5, prior_weight: float = 3.0
    ) -> None:
        slots, antennas, chains = pilots.f_rf.shape
        super().__init__(site, pilots, max(_FEW_PATHS, min(antennas, slots * chains)) if paths is None else paths)
        self.threshold, self.prior_weight = threshold, prior_weight

    def gains(self, atoms: Atoms, observed: Observed, prior: Powers, is_fixed: bool) -> Gains:
        looks, energy = observed.shape[1] * observed.shape[-1], abs2(atoms.matrix).sum(-2)[..., None] + TINY
        ridge = 1 / prior.sum(-1, keepdim=True)
        left, index = observed, prior.new_zeros(len(prior), 0, dtype=torch.long)
        kept = torch.zeros_like(index, dtype=torch.bool)
        for path in range(self.paths):
            threshold = self.threshold * (1 if path < _FEW_PATHS else _STRICTER)
            least = 1 + (threshold - 1) / looks**0.5
            power = (abs2(atoms.correlate(left)) / energy).mean((1, 3))
            score = looks * power + self.prior_weight * prior.log()
            best = score.scatter(-1, index, -torch.inf).argmax(-1, keepdim=True)
            stands_out = (power.gather(-1, best) > least) & kept.all(-1, keepdim=True) | (path == 0)
            index, kept = torch.cat([index, best], -1), torch.cat([kept, stands_out], -1)
            taken = atoms.matrix[..., index].movedim(2, 0) * kept[:, None, None]
            normal = taken.mH @ taken + torch.diag_embed(ridge.expand_as(index))[:, None]
            fitted = torch.linalg.solve(normal, taken.mH @ observed)
            left = observed - taken @ fitted
            if is_on_host(left) and not stands_out.any():
                break
        gains = observed.new_zeros(*observed.shape[:2], prior.shape[-1], observed.shape[-1])
        return gains.scatter(-2, index[:, None, :, None].expand_as(fitted), fitted)
