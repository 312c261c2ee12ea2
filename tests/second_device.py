"""A device that is not the CPU, for machines that have none.

Its tensors report the device ``meta`` and keep their numbers on the CPU. As on a GPU, they do not mix with the CPU's
tensors, other than numbers and indices, and do not become NumPy arrays. Whatever would make the host wait is counted.
"""

import sys
from collections import Counter
from contextlib import contextmanager

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

DEVICE, CPU, aten = torch.device("meta"), torch.device("cpu"), torch.ops.aten
_READS = {"_local_scalar_dense", "item", "is_nonzero", "nonzero", "masked_select", "equal", "allclose", "bincount"}
_READS |= {"_unique2", "unique_dim", "unique_consecutive", "_linalg_check_errors", "linalg_inv", "linalg_solve"}
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_DOUBLE = (torch.float64, torch.complex128)


class Elsewhere(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        tensor = torch.Tensor._make_wrapper_subclass(cls, held.shape, device=DEVICE, **layout)
        tensor.held = held
        return tensor

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        raise RuntimeError("a tensor of the second device was used outside second_device()")

    def __repr__(self):
        return f"Elsewhere({self.held})"

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, force=False):
        if not force:
            raise TypeError("can't convert a tensor of the second device to numpy")
        return self.detach().cpu().numpy(force=True)


class Kernels(TorchDispatchMode):
    """``reads`` counts by the line of the package that waits."""

    def __init__(self, has_double):
        super().__init__()
        self.has_double, self.reads = has_double, Counter()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), func.overloadpacket.__name__
        target = kwargs.get("device") or next((arg for arg in args if isinstance(arg, torch.device)), None)
        if Elsewhere not in types and target != DEVICE:
            return func(*args, **kwargs)
        if func.has_kernel_for_dispatch_key(torch._C.DispatchKey.CompositeImplicitAutograd):  # in inference mode
            with self:
                return func.decompose(*args, **kwargs)
        operands = [one for arg in args[: 1 if name in _INDEXING else None] for one in _listed(arg)]
        if name != "copy_" and target is None and any(type(one) is torch.Tensor and one.ndim for one in operands):
            raise RuntimeError(f"{func}: expected all tensors to be on the same device")
        if name in _INDEXING and not isinstance(args[0], Elsewhere):
            raise RuntimeError(f"{func}: a tensor on the CPU cannot take indices from another device")
        masks = name in _INDEXING and any(isinstance(at, Elsewhere) and at.dtype == torch.bool for at in args[1])
        to_host = target == CPU or (name == "copy_" and not isinstance(args[0], Elsewhere))
        if name in _READS or masks or (to_host and name in ("_to_copy", "copy_")):
            self._count()
        func = {aten._conj.default: aten._conj_physical.default, aten._neg_view.default: aten.neg.default}.get(
            func, func
        )
        kwargs = {key: _held(value) for key, value in kwargs.items()}
        with torch._C._SetExcludeDispatchKeyGuard(torch._C.DispatchKey.Conjugate, False):  # which some kernels use
            found = func(*map(_held, args), **kwargs)
        if func._schema.is_mutable and name.endswith("_"):
            assert args[0].shape == found.shape, f"{func} changes a shape in place"
            return args[0]
        if func.is_view and args[0].is_inference() != torch.is_inference_mode_enabled():
            with torch.inference_mode(args[0].is_inference()):
                return self._placed(found)
        return found if to_host else self._placed(found)

    def _placed(self, found):
        if isinstance(found, list | tuple):
            return type(found)(map(self._placed, found)) if isinstance(found, list) else tuple(map(self._placed, found))
        if isinstance(found, torch.Tensor) and found.dtype in _DOUBLE and not self.has_double and found.ndim:
            raise TypeError("this device has no double precision")
        return Elsewhere(found) if isinstance(found, torch.Tensor) else found

    def _count(self):
        frame = sys._getframe()
        while frame and ("trihybrid_torch" not in frame.f_code.co_filename or frame.f_code.co_name == "require"):
            frame = frame.f_back
        self.reads[
            f"{frame.f_code.co_filename.rpartition('trihybrid_torch/')[2]}:{frame.f_lineno}" if frame else ""
        ] += 1


class Literals(TorchFunctionMode):
    """Torch would drop the numbers of a list or an array that it puts on ``meta``, so they go by way of the CPU."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if func is torch.Tensor.new_tensor:
            func, kwargs, args = torch.tensor, {"dtype": args[0].dtype, "device": args[0].device} | kwargs, args[1:]
        if func in (torch.tensor, torch.as_tensor) and str(kwargs.get("device")) == "meta":
            if isinstance(args[0], torch.Tensor):
                return args[0].to(DEVICE, kwargs.get("dtype"))
            return func(*args, **kwargs | {"device": CPU}).to(DEVICE)
        if func in (torch.Tensor.__getitem__, torch.Tensor.__setitem__) and isinstance(args[0], Elsewhere):
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            args = args[0], tuple(torch.tensor(at) if isinstance(at, list | range) else at for at in index), *args[2:]
        return func(*args, **kwargs)


@contextmanager
def second_device(has_double=True):
    """Gives the counter of reads."""
    with Literals(), Kernels(has_double) as kernels:
        yield kernels.reads


def _listed(arg):
    return arg if isinstance(arg, list | tuple) else [arg]


def _held(arg):
    if isinstance(arg, list | tuple):
        return [_held(one) for one in arg]
    return arg.held if isinstance(arg, Elsewhere) else CPU if isinstance(arg, torch.device) else arg
