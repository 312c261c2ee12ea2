import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from trihybrid_torch.precoding.wmmse.sphere import SphereProblem

RADIUS = 1.5


def problem(rank, pull):
    """A = B' B and d = B' t, as in step 4. A small pull and a low rank make the hard case."""
    factor, target = torch.randn(rank, 6, dtype=torch.float64), pull * torch.randn(rank, dtype=torch.float64)
    previous = torch.randn(6, dtype=torch.float64)
    return factor, target, RADIUS * previous / previous.norm()


def solve(factor, target, previous):
    return SphereProblem.of(factor.T @ factor, previous, torch.ones_like(previous)).solve(target @ factor, RADIUS)


@pytest.mark.parametrize(("rank", "pull"), [(3, 20.0), (3, 0.1), (1, 0.1), (3, 0.0), (8, 0.1), (8, 20.0), (8, 0.0)])
def test_matches_a_general_optimiser(rank, pull):
    factor, target, previous = problem(rank, pull)

    def objective(y):
        return np.sum((factor.numpy() @ (RADIUS * y / np.linalg.norm(y)) + target.numpy()) ** 2)

    best = min(minimize(objective, guess).fun for guess in np.random.default_rng(0).normal(size=(10, 6)))
    x = solve(factor, target, previous)
    assert x.norm() == pytest.approx(RADIUS, rel=1e-10)
    assert objective(x.numpy()) == pytest.approx(best, abs=1e-6)


def test_hard_case_fills_the_norm_along_the_previous_iterate():
    factor, target, previous = problem(3, 0.1)
    pseudo = torch.linalg.pinv(factor)
    fill, wanted = solve(factor, target, previous) + pseudo @ target, previous - pseudo @ factor @ previous
    assert fill.norm() > 1
    torch.testing.assert_close(fill / fill.norm(), wanted / wanted.norm())


@pytest.mark.parametrize(("rank", "pull"), [(3, 20.0), (3, 0.1), (8, 1.0)])
def test_implicit_gradient(rank, pull):
    assert torch.autograd.gradcheck(solve, [value.requires_grad_() for value in problem(rank, pull)])


def test_gradient_at_repeated_eigenvalues():
    _, target, previous = problem(3, 20.0)
    factor = torch.eye(3, 6, dtype=torch.float64)
    assert torch.autograd.gradcheck(solve, [value.requires_grad_() for value in (factor, target, previous)])
