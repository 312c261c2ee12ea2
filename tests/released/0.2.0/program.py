"""A user's program with tensors and ``system=``. ``program.npz`` holds what release 0.2.0 gave for it."""

import torch

import trihybrid_torch as th

SYSTEMS = {
    "paper": th.System(),
    "band": th.System(subcarriers=4, width_mhz=400),
    "all": th.System(2, 2, "per_antenna", 2, 100),
}


def results(name):
    system, library, harmonics = SYSTEMS[name], th.load_library("library.npz"), th.SphericalHarmonics(9)
    paths = th.PathSampler(user_array=th.PlanarArray((system.receivers, 1)))(2).normalised(20)
    per_state, per_harmonic = (th.Channel(patterns, system=system)(paths) for patterns in (library, harmonics))
    weights, start = torch.tensor([1.0, 2.0]), harmonics.fit(library.field)[0]
    relaxed = th.RelaxedAscent(steps=5)(per_harmonic, start, weights, system=system)
    distance = th.pattern_distance(paths, relaxed.coefficients, library)
    state = th.CoordinateSearch()(per_state, weights, system=system)
    channel, stage = th.select(per_state, state), th.HybridDecomposition(5, steps=6)
    digital = th.DualPrecoder()(channel, weights, system=system)
    hybrids = {
        "split": stage(digital.precoder, system=system),
        "refit": stage.refit(channel, weights, system=system),
        "ascend": stage.ascend(channel, digital.precoder, weights, system),
    }
    found = {
        "relaxed": relaxed.rate,
        "search": state,
        "soft": th.SoftAscent(steps=8)(per_state, distance, weights, system=system),
        "head": th.load_head().double()(per_state, weights, system=system),
        "dual": digital.rate,
        "wmmse": th.WMMSE(5, 0)(channel, weights, system=system).rate,
        "user_rates": th.user_rates(channel, digital.precoder, system=system),
        "first_user": th.sum_rate(channel, digital.precoder, [1, 0], system),
        "mixed": th.combine(per_state, th.SoftProjection()(distance)),
    }
    if system.per_antenna:
        found["alternating"] = th.AlternatingSelection(3)(per_state, state, weights, system)[1]
    if system.is_papers:
        hybrids["sohrabi"] = th.SohrabiYu(4)(channel, weights)
        found["algorithm_1"] = th.TriHybridWMMSE(iterations=4)(per_harmonic, start, weights).rate
        found["bound"] = th.SelectionBound()(per_state, weights)
    found |= {key: th.sum_rate(channel, f_rf @ f_bb, weights, system) for key, (f_rf, f_bb) in hybrids.items()}
    return {f"{name}.{key}": value.detach().numpy() for key, value in found.items()}
