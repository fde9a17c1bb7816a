"""A stand-in for a GPU. Its tensors report the meta device, and hold real values on the CPU.

As on a GPU, they mix with no CPU tensor but a single number. Whatever would cross to or from the
host is counted, by the line of filterbench that asked for it.
"""

import sys
from collections import Counter
from contextlib import contextmanager

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from filterbench.bench.core import hardware, runtime

DEVICE, CPU = torch.device("meta"), torch.device("cpu")

_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}  # CUDA uploads their indices
_READING = {"_local_scalar_dense", "item", "is_nonzero", "equal", "allclose"}
_SIZED_BY_VALUES = {"nonzero", "masked_select", "_unique2", "unique_consecutive"}
_CHECKING = {"_linalg_check_errors", "_linalg_eigh", "_linalg_svd"}
_FROM_DATA = (torch.tensor, torch.as_tensor, torch.Tensor.new_tensor)


class Resident(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        with torch.inference_mode(False):  # or it could not be a view of an ordinary tensor
            made = cls._make_wrapper_subclass(
                cls,
                held.shape,
                held.stride(),
                held.storage_offset(),
                None,
                held.dtype,
                device=DEVICE,
            )
        made.held = held
        return made

    def __repr__(self):
        return f"Resident({self.held})"

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        raise AssertionError(f"{operation}: a tensor was left on the device after the job")


class Traffic:
    def __init__(self):
        self.operations = 0
        self.uploads, self.waits = Counter(), Counter()  # a download is a wait

    @property
    def crossings(self):
        return self.uploads + self.waits


def _caller():
    frame = sys._getframe()
    while frame and not frame.f_globals.get("__name__", "").startswith("filterbench."):
        frame = frame.f_back
    return f"{frame.f_globals['__name__']}:{frame.f_lineno}" if frame else "the test"


def _mapped(function, value):
    if isinstance(value, list | tuple):
        return type(value)([_mapped(function, part) for part in value])
    return function(value) if isinstance(value, torch.Tensor) else value


class _Operations(TorchDispatchMode):
    def __init__(self, traffic):
        super().__init__()
        self.traffic = traffic

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs, name, given = dict(kwargs or {}), operation.overloadpacket.__name__, []
        _mapped(given.append, (args, list(kwargs.values())))
        resident = [each for each in given if isinstance(each, Resident)]
        target = kwargs.get("device")
        if not resident and DEVICE not in (target, *(a for a in args if type(a) is torch.device)):
            return operation(*args, **kwargs)
        if operation.has_kernel_for_dispatch_key(torch._C.DispatchKey.CompositeImplicitAutograd):
            with self:  # as autograd would have done, but for inference mode
                return operation._op_dk(
                    torch._C.DispatchKey.CompositeImplicitAutograd, *args, **kwargs
                )
        assert all(isinstance(t, Resident) or t.is_cpu for t in given), f"{name} lost its values"
        self._count(name, args, given, target)
        if target == DEVICE:
            assert kwargs.get("generator") is None, f"{name} uses a CPU generator on the device"
            kwargs["device"] = CPU

        def held(tensor):
            return tensor.held if isinstance(tensor, Resident) else tensor

        result = operation(*_mapped(held, args), **{k: _mapped(held, v) for k, v in kwargs.items()})
        if target == CPU:
            return result
        in_place = {id(held(tensor)): tensor for tensor in given if operation._schema.is_mutable}
        return _mapped(lambda t: in_place[id(t)] if id(t) in in_place else Resident(t), result)

    def _count(self, name, args, given, target):
        traffic = self.traffic
        traffic.operations += 1
        on_host = [each for each in given if not isinstance(each, Resident)]
        if name in ("copy_", "_to_copy"):
            source = args[name == "copy_"]
            target = args[0].device if name == "copy_" else target or source.device
            if source.device != target and source.numel():
                (traffic.waits if target == CPU else traffic.uploads)[_caller()] += 1
        elif name in _INDEXING and isinstance(args[0], Resident):
            assert all(v.is_meta or not v.ndim for v in args[2:3]), f"{name} mixes devices"
            indices = [index for index in args[1] if index is not None]
            if any(index.dtype == torch.bool for index in indices):
                traffic.waits[_caller()] += 1
            elif any(index.is_cpu for index in indices):
                traffic.uploads[_caller()] += 1
        elif name in _READING | _SIZED_BY_VALUES | _CHECKING:
            traffic.waits[_caller()] += 1
        if name not in ("copy_", "_to_copy") and not name.endswith("_like"):
            allowed = name in _INDEXING and isinstance(args[0], Resident)
            assert allowed or not any(each.ndim for each in on_host), f"{name} mixes devices"
            is_written = name.endswith("_") and not isinstance(args[0], Resident | list)
            assert not is_written, f"{name} writes from the device into a CPU tensor"


class _PythonValues(TorchFunctionMode):
    """Torch drops numbers that are bound for the meta device, so these go by way of the CPU."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        is_resident = bool(args) and isinstance(args[0], Resident)
        if function is torch.Tensor.new_tensor and is_resident:
            return torch.tensor(args[1], **{"dtype": args[0].dtype} | kwargs).to(DEVICE)
        if function in _FROM_DATA and str(kwargs.get("device")) == "meta" and not is_resident:
            return function(*args, **kwargs | {"device": CPU}).to(DEVICE)
        if function is torch.Tensor.tolist and is_resident:
            return args[0].cpu().tolist()
        if function in (torch.Tensor.__getitem__, torch.Tensor.__setitem__) and is_resident:
            parts = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(torch.tensor(p) if isinstance(p, list | range) else p for p in parts)
            values = (
                v if isinstance(v, torch.Tensor) else args[0].new_full((), v) for v in args[2:]
            )
            return function(args[0], index, *values)
        return function(*args, **kwargs)


@contextmanager
def gpu(free_bytes=2**33):
    """Inside, `device="cuda"` is the stand-in, and `device="auto"` may choose it."""
    traffic = Traffic()
    with pytest.MonkeyPatch.context() as patch, _PythonValues(), _Operations(traffic):
        patch.setattr(runtime, "_device", lambda name: CPU if name == "cpu" else DEVICE)
        patch.setattr(hardware, "free_memory", lambda device: free_bytes)
        yield traffic
