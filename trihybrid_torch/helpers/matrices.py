"""Small batched matrix helpers."""

import torch
from torch import Tensor

from trihybrid_torch.helpers.shapes import ChannelMatrix, Gram

TINY = 1e-30
"""Stands in for zero under a division, in single precision too."""


def tolerance_for_dtype(tolerance: float, like: Tensor, roundings: float = 8) -> float:
    """A relative tolerance, or so many roundings in the precision of ``like`` if those are more."""
    return max(tolerance, roundings * torch.finfo(like.dtype).eps)


def placed(value: Tensor, like: Tensor) -> Tensor:
    """On the device and in the precision of ``like``, and still real, complex or whole."""
    if not (value.is_floating_point() or value.is_complex()):
        return value.to(like.device)
    return value.to(like.device, like.dtype.to_complex() if value.is_complex() else like.dtype.to_real())


def abs2(value: Tensor) -> Tensor:
    """|value|^2, smooth at zero."""
    return torch.addcmul(value.real.square(), value.imag, value.imag)


def diagonal(matrix: Tensor) -> Tensor:
    return matrix.diagonal(0, -2, -1)


def identity(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)


def gram(channel: ChannelMatrix) -> Gram:
    """G = H H^H."""
    return channel @ channel.mH


def inverse(matrix: Tensor) -> Tensor:
    """The matrix inverse. Two users are the common case, and there the adjugate is far quicker than LAPACK."""
    if matrix.shape[-1] == 1:
        return matrix.reciprocal()
    if matrix.shape[-1] != 2:
        return torch.linalg.inv_ex(matrix).inverse
    a, b, c, d = matrix.flatten(-2).unbind(-1)
    determinant = torch.addcmul(a * d, b, c, value=-1)
    return (torch.stack([d, -b, -c, a], -1) / determinant.unsqueeze(-1)).view(matrix.shape)


def cholesky(matrix: Tensor) -> Tensor:
    """L with L L^H = matrix, which is positive definite. A single number needs no LAPACK."""
    return matrix.real.sqrt().to(matrix.dtype) if matrix.shape[-1] == 1 else torch.linalg.cholesky_ex(matrix).L


def log_det(matrix: Tensor) -> Tensor:
    """Of a positive definite matrix."""
    if matrix.shape[-1] == 2:
        return (matrix[..., 0, 0].real * matrix[..., 1, 1].real - abs2(matrix[..., 0, 1])).log()
    return 2 * diagonal(torch.linalg.cholesky_ex(matrix).L).real.log().sum(-1)


def blocks(matrix: Tensor, count: int) -> Tensor:
    """The ``count`` blocks on the diagonal, along a new third-last axis."""
    return matrix.unflatten(-1, (count, -1)).unflatten(-3, (count, -1)).diagonal(dim1=-4, dim2=-2).movedim(-1, -3)


def block_diagonal(parts: Tensor) -> Tensor:
    """The inverse of ``blocks``."""
    return torch.diag_embed(parts.movedim(-3, -1), dim1=-4, dim2=-2).flatten(-2).flatten(-3, -2)


def apply(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix @ vector[..., None])[..., 0]


def times(rows: Tensor, matrix: Tensor) -> Tensor:
    """``rows @ matrix``. But where several drops share one matrix, that would first copy it for each."""
    return torch.einsum("...rn,...nc->...rc", rows, matrix)


def energy(matrix: Tensor) -> Tensor:
    """The squared Frobenius norm, with both matrix axes kept."""
    return abs2(matrix).sum((-2, -1), keepdim=True)


def inner(left: Tensor, right: Tensor) -> Tensor:
    """Re(x^H y) of each pair of columns."""
    return (torch.view_as_real(left.resolve_conj()) * torch.view_as_real(right.resolve_conj())).sum(-3).sum(-1)


def quadratic(matrix: Tensor, columns: Tensor) -> Tensor:
    """trace(X^H A X), for a Hermitian A."""
    return (columns.conj() * (matrix @ columns)).real.sum((-2, -1))


def unit_power(precoder: Tensor) -> Tensor:
    """Scale to unit Frobenius norm. Zero stays zero."""
    power = energy(precoder)
    return precoder * torch.where(power > TINY, power, 1).rsqrt()


def unit_rows(matrix: Tensor) -> Tensor:
    """Scale each row to unit norm. Zero stays zero."""
    return unit_power(matrix[..., None])[..., 0]


def unit_columns(matrix: Tensor) -> Tensor:
    return unit_rows(matrix.mT).mT


def zero_with_gradient(value: Tensor) -> Tensor:
    """Zero, with the gradient of ``value``: how implicit derivatives attach to a solution found without them."""
    return value - value.detach()


def is_transformed(*values: Tensor) -> bool:
    """Whether ``torch.func`` or ``torch.compile`` is tracing any of them, so that their values cannot be read."""
    return torch.compiler.is_compiling() or any(torch.func.debug_unwrap(value) is not value for value in values)


def needs_gradient(*values: Tensor) -> bool:
    """Under ``vmap`` a tensor does not tell, so it is taken to."""
    return torch.is_grad_enabled() and (any(value.requires_grad for value in values) or is_transformed(*values))


def is_on_host(*values: Tensor) -> bool:
    """Whether reading them is free, and NumPy may stand in: they are plain tensors on the CPU, without gradients."""
    is_plain = all(type(value) is Tensor and value.is_cpu for value in values)
    return is_plain and not (needs_gradient(*values) or is_transformed(*values))
