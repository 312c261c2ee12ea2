from functools import cache

import numpy as np
import pytest
import torch

import trihybrid_torch as th
from trihybrid_torch.channel.draws import Stream
from trihybrid_torch.estimation import atoms
from trihybrid_torch.estimation.bayes import Posterior

ARRAY, NETWORK, SAMPLER = th.PlanarArray(), th.HybridDecomposition(4), th.PathSampler()
KINDS = ["omp", "bayes", "learned"]


@cache
def beams_site():
    return th.Site.of(SAMPLER(200, Stream.SITE), ARRAY, th.beam_library())


def made(kind, site, slots, network=NETWORK):
    if kind == "learned":
        return th.LearnedEstimator(site, network, slots)
    return {"omp": th.MatchingPursuit, "bayes": th.SparseBayes}[kind](site, th.Pilots.sweep(site, network, slots))


def link_of(site, paths):
    return th.Link(paths, site.library, system=site.system, coupling=site.coupling)


@torch.no_grad()
def estimate(estimator, paths, power_dbm):
    truth = link_of(estimator.site, paths.normalised(power_dbm))
    return truth, link_of(estimator.site, estimator(estimator.pilots().heard(truth), power_dbm + 95))


def error_db(truth, found, state):
    true, found = truth.with_states(state).channel, found.with_states(state).channel
    return 20 * float(((found - true).flatten(1).norm(dim=1) / true.flatten(1).norm(dim=1)).mean().log10())


def test_what_is_heard_is_the_models_equation_with_unit_noise_at_each_antenna():
    site, phase = beams_site(), torch.randn(2, 9, 4, dtype=torch.float64) / 2
    pilots = th.Pilots(torch.randint(64, (2, 9)), NETWORK.analog(phase))
    link = link_of(site, SAMPLER(1500).normalised(10))
    h, a = link.per_pattern.numpy(), pilots.f_rf.numpy()
    clean = np.stack([h[:, :, range(9), pilots.state[t]] @ a[t] for t in range(2)], -2)
    noise = (pilots.heard(link).numpy() - clean)[:, :, 1].reshape(-1, 4)
    np.testing.assert_allclose(noise.conj().T @ noise / len(noise), a[1].conj().T @ a[1], atol=0.06)
    white = noise @ pilots.whitened()[1].numpy(force=True)
    np.testing.assert_allclose(white.conj().T @ white / len(white), np.eye(4), atol=0.06)


def test_a_drops_noise_depends_only_on_the_seed_and_its_index():
    site = beams_site()
    pilots = th.Pilots.sweep(site, NETWORK, 3)

    def heard(drops, seed=0):
        return pilots.heard(link_of(site, SAMPLER(drops).normalised(10)), seed, drops)

    torch.testing.assert_close(heard(range(6))[4:], heard(range(4, 6)))
    assert not heard(range(2)).isclose(heard(range(2), seed=1)).any()


@pytest.mark.parametrize("room", [2**23, 0])
def test_the_posterior_is_the_gaussian_one(monkeypatch, room):
    monkeypatch.setattr(atoms, "_MOST_TABLE_VALUES", room)
    a, y = (torch.randn(*shape, dtype=torch.complex128) for shape in ((1, 5, 7), (1, 1, 5, 1)))
    gamma = torch.rand(1, 7, dtype=torch.float64)
    covariance = torch.linalg.inv(a[0].mH @ a[0] + torch.diag(1 / gamma[0]))
    found = Posterior.of(atoms.Atoms(a), y, gamma)
    torch.testing.assert_close(found.gains[0, 0], covariance @ a[0].mH @ y[0, 0], rtol=1e-4, atol=1e-6)
    torch.testing.assert_close(found.certainty[0], 1 - covariance.diagonal().real / gamma[0], rtol=1e-4, atol=1e-6)


@pytest.mark.filterwarnings("ignore:no link has an SNR")
@pytest.mark.parametrize("kind", KINDS)
def test_without_pilot_power_the_estimate_does_not_depend_on_the_drop(kind):
    estimator = made(kind, beams_site(), 3)
    for power_dbm, is_same in ((-300, True), (10, False)):
        one, other = (estimate(estimator, SAMPLER(drops), power_dbm)[1] for drops in (range(3), range(3, 6)))
        assert bool((one.per_pattern - other.per_pattern).norm() <= 1e-6 * one.per_pattern.norm()) == is_same


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", ["subarrays", "digital", "patterns", "ports", "band"])
def test_strong_pilots_find_the_channel_in_any_system(kind, case, library):
    array, network = (
        th.PlanarArray((3, 2), (0.5, 0.6)),
        {"subarrays": th.Subarrays(2), "digital": th.Digital()}.get(case, NETWORK),
    )
    states, system = (
        [40, 57, 61, 62],
        th.System(receivers=2, subcarriers=3, width_mhz=400) if case == "band" else th.System(),
    )
    library = (fields() if case in ("ports", "band") else library).subset(states)
    sampler = th.PathSampler(array, paths=2, xpr_db=5.0, user_array=th.PlanarArray((system.receivers, 1)))
    coupling = th.PatternCoupling(library, array) if case == "patterns" else None
    coupling = th.WireArray.parasitic().coupling(array).subset(states) if case == "ports" else coupling
    site = th.Site.of(sampler(100, Stream.SITE), array, library, system=system, coupling=coupling)
    truth, found = estimate(made(kind, site, 12, network), sampler(4), 40)
    assert error_db(truth, found, torch.tensor([0, 1, 2, 3, 2, 1])) < -15


fields = cache(lambda: th.parasitic_library("field"))


def test_untrained_it_is_bayes_and_every_parameter_gets_a_gradient():
    site, learned = beams_site(), made("learned", beams_site(), 3)
    found, expected = (estimate(one, SAMPLER(4), 10)[1].per_pattern for one in (learned, made("bayes", site, 3)))
    torch.testing.assert_close(found, expected)
    learned.temperature, truth = 1.0, link_of(site, SAMPLER(4).normalised(10))
    for correction in learned.corrections:
        torch.nn.init.normal_(correction.out.weight, std=0.1)
    chosen = link_of(site, learned(learned.pilots().heard(truth), 105)).with_states([4])
    truth.with_states([4]).sum_rate(th.DualPrecoder()(chosen)).sum().backward()
    assert all(weight.grad.isfinite().all() and weight.grad.any() for weight in learned.parameters())


@pytest.mark.parametrize("kind", ["omp", "bayes"])
def test_gradients_agree_with_finite_differences(kind):
    estimator = made(kind, beams_site(), 3)
    heard = estimator.pilots().heard(link_of(beams_site(), SAMPLER(1).normalised(10))).requires_grad_()
    assert torch.autograd.gradcheck(lambda y: estimator(y, 105).gain.sum(), heard, fast_mode=True)


def test_a_site_refuses_what_it_cannot_model():
    for paths, cause in [(th.PathSampler(near_field=True)(4), "near field"), (SAMPLER(4).normalised(10), "path loss")]:
        with pytest.raises(th.InputError, match=cause):
            th.Site.of(paths, ARRAY, beams_site().library)


def test_the_paths_follow_a_subclass_that_overrides_direction_gains():
    class Deaf(th.SparseBayes):
        def direction_gains(self, heard, snr_db, state=None):
            return 0 * super().direction_gains(heard, snr_db, state)

    array, library = th.PlanarArray((2, 2)), th.isotropic_library()
    site = th.Site.of(th.PathSampler(array, seed=1)(20), array, library)
    pilots = th.Pilots.sweep(site, th.HybridDecomposition(rf_chains=2), slots=3)
    heard = pilots.heard(th.Link(th.PathSampler(array)(2).normalised(10), library))
    assert th.SparseBayes(site, pilots)(heard, 105).gain.any()
    assert not Deaf(site, pilots)(heard, 105).gain.any()
