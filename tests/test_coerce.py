"""What callers pass to the public API."""

import numpy as np
import pytest
import torch

import trihybrid_torch as th
from tests.drops import sample

pytestmark = pytest.mark.filterwarnings("error::trihybrid_torch.InputWarning")


def test_arrays_and_numbers_give_what_tensors_give(library, start):
    paths = sample(2)
    per_state, per_harmonic = th.Channel(library)(paths), th.Channel(th.SphericalHarmonics())(paths)
    state, distance = per_state.abs().sum(1).argmax(-1), -per_state.abs().sum(1)
    channel, weights = th.select(per_state, state), torch.tensor([1.0, 2.0], dtype=torch.float64)
    precoder, angle = th.DualPrecoder()(channel).precoder, torch.tensor(1.0, dtype=torch.float64)
    calls = [
        (th.select, per_state, state.int()),
        (th.combine, per_harmonic, start[None]),
        (th.sum_rate, channel, precoder, weights),
        (th.unit_vector, angle, weights),
        (lambda vector: th.angles_of(vector)[0], distance[0, 0, :3]),
        (library.field, angle, weights),
        (library.vector, angle, angle),
        (th.SphericalHarmonics(), angle, angle),
        (th.PlanarArray(), angle, angle),
        (lambda *a: th.Paths(*a).gain, paths.gain, paths.theta_rad, paths.phi_rad),
        (lambda *a: th.WMMSE(3)(*a).rate, channel, weights, precoder),
        (lambda *a: th.TriHybridWMMSE(iterations=2)(*a).rate, per_harmonic, start, weights),
        (lambda *a: th.RelaxedAscent(steps=2)(*a).rate, per_harmonic, start),
        (lambda *a: th.HybridDecomposition(4).refit(*a).f_bb, channel),
        (lambda *a: th.SohrabiYu(2, iterations=1)(*a).f_bb, channel),
        (lambda c: th.HardProjection(library)(paths, c), start[None]),
        (th.SoftProjection(), distance),
        (th.SparsemaxProjection(), distance),
        (th.SoftAscent(steps=2), per_state, distance),
        (th.CoordinateSearch(), per_state, weights),
        (th.SelectionBound(boxes=2), per_state),
        (th.load_head(), per_state, weights),
    ]
    for function, *tensors in calls:
        for given in ([t.numpy() for t in tensors], [t.tolist() for t in tensors]):
            torch.testing.assert_close(function(*given), function(*tensors))


def test_precisions_mix(library, start):
    single, double = sample().to(torch.float32), sample()
    channel = th.Channel(library)(single)[..., 0]
    assert channel.dtype == torch.complex64
    solution = th.DualPrecoder()(th.Channel(library)(double)[..., 0])
    torch.testing.assert_close(th.sum_rate(channel, solution.precoder), solution.rate, rtol=1e-4, atol=0)
    distances = (th.pattern_distance(paths, start[None], library).double() for paths in (single, double))
    torch.testing.assert_close(*distances, atol=1e-3, rtol=1e-3)
    assert th.Paths(single.gain, double.theta_rad, single.phi_rad).gain.dtype == torch.complex128


def test_states_are_found_by_name_and_never_wrap(library):
    assert library.subset(["010_010", np.int32(3), -1]).names == ("010_010", "000_011", "111_111")
    for state in (64, "000010", "nine"):
        with pytest.raises(th.InputError, match="there is no state"):
            library.subset([state])
    for state in (64, -1, 0.5):
        with pytest.raises(th.InputError, match=r"there is no state|integers"):
            th.select(th.Channel(library)(sample()), np.full((4, 9), state))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda library: th.PlanarArray(frequency_ghz=28000), "MHz"),
        (lambda library: th.PathSampler()(1).normalised(10, noise_dbm=1e-12), "watts"),
        (lambda library: library.field(90, 0), "degrees"),
        (lambda library: sample().normalised(10), "normalised already"),
        (lambda library: th.WMMSE()(th.Channel(library)(th.PathSampler()(50))[..., 0]), "call Paths.normalised"),
    ],
)
def test_a_likely_mistake_gets_a_warning(library, call, message):
    with pytest.warns(th.InputWarning, match=message):
        call(library)


def test_a_head_may_have_ordinary_layers(library):
    class Own(th.Head):
        def __init__(self):
            super().__init__()
            self.layer = torch.nn.Linear(1, 1)

        def cost(self, channel, weights, distance):
            return -self.refine(self.layer(channel.abs().mean(1)[..., None])[..., 0], channel, weights)

    head, per_state = Own(), th.Channel(library)(sample())
    head(per_state).square().sum().backward()
    assert head.layer.weight.grad.abs() > 0
    torch.testing.assert_close(head(per_state), head.double()(per_state), atol=1e-2, rtol=0)
