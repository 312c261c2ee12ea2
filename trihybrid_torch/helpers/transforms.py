"""Working under ``torch.func`` and ``torch.compile``, where no code may branch on a tensor's values."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from trihybrid_torch.helpers.batches import each
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.matrices import is_transformed, needs_gradient

Result = TypeVar("Result")


def untraced(solve: Callable[..., Result], *records: Any) -> Result:
    """``solve(*records)``, for a search that branches on values and needs no gradient.

    Every tensor of the records and of the result has the drops on its first axis. Under ``vmap``, the mapped axis
    joins that one. ``torch.compile`` breaks its graph here.
    """
    require(not torch.compiler.is_exporting(), "torch.export cannot take a solver whose loop ends on the data")
    if torch.compiler.is_compiling():
        return torch.compiler.disable(untraced)(solve, *records)
    tensors, shells = _tensors(records), []
    if not is_transformed(*tensors):
        return solve(*records)

    def on_tensors(*plain: Tensor) -> tuple[Tensor, ...]:
        given = iter(plain)
        shells.append(solve(*each(lambda _: next(given), records)))
        return tuple(tensor.clone() for tensor in _tensors(shells[0]))

    found = iter(_Untraced.apply(on_tensors, *(tensor.detach() for tensor in tensors)))
    return each(lambda _: next(found), shells[0])


def with_refused_gradient(value: Tensor, source: Tensor, is_refused: Tensor, message: str) -> Tensor:
    """``value``, which depends on ``source``. A backward pass through an entry that ``is_refused`` is an error."""
    return _RefusedGradient.apply(value, source, is_refused, message) if needs_gradient(source) else value


class _RefusedGradient(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(value: Tensor, source: Tensor, is_refused: Tensor, message: str) -> Tensor:
        return value.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        _, _, is_refused, ctx.message = inputs
        ctx.save_for_backward(is_refused)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        (is_refused,) = ctx.saved_tensors
        is_asked_for = torch.func.debug_unwrap(is_refused & (gradient != 0))  # under vmap, in any of its slices
        require(not is_asked_for.any(), ctx.message)
        return gradient, None, None, None


def _tensors(record: Any) -> list[Tensor]:
    return [leaf for leaf in tree_leaves(record) if isinstance(leaf, Tensor)]


class _Untraced(torch.autograd.Function):
    @staticmethod
    def forward(function: Callable[..., tuple[Tensor, ...]], *tensors: Tensor) -> tuple[Tensor, ...]:
        return function(*tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: tuple[Tensor, ...]) -> None:
        ctx.mark_non_differentiable(*output)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[int | None, ...], function: Any, *tensors: Tensor) -> tuple[Any, Any]:
        mapped = [
            tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
            for tensor, axis in zip(tensors, in_dims[1:], strict=True)
        ]
        found = _Untraced.apply(function, *(tensor.flatten(0, 1) for tensor in mapped))
        return tuple(tensor.unflatten(0, (info.batch_size, -1)) for tensor in found), (0,) * len(found)
