"""A stand-in for CUDA. It computes on the CPU, and fails where CUDA would: if devices mix."""

import weakref
from contextlib import contextmanager
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

CUDA = torch.device("cuda", 0)
# What CUDA allows with operands on both devices.
_MAY_MIX = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "view_as", "expand_as"}


class FakeCuda(TorchFunctionMode):
    """A tensor is on the device if its storage is marked, so that its views are too."""

    def __init__(self):
        super().__init__()
        self.marked = weakref.WeakSet()
        self.peak = 0
        self.pending = 0  # Operations since the last synchronisation.

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = getattr(function, "__name__", ""), dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, Tensor)]
        here = any(map(self.holds, tensors))
        if name == "__get__" and here:
            answers = {"device": CUDA, "is_cuda": True, "is_cpu": False}
            if (attribute := getattr(function.__self__, "__name__", "")) in answers:
                return answers[attribute]
        if name in ("numpy", "__array__") and here:
            raise TypeError("can't convert cuda:0 device type tensor to numpy.")
        if name in ("to", "cpu", "cuda"):
            return self._move(name, args[0], args[1:], kwargs)
        if kwargs.get("device") is not None and name != "_parse_to":
            here, kwargs["device"] = torch.device(kwargs["device"]).type == "cuda", "cpu"
            return self._place(function(*args, **kwargs), here)
        if here and name not in _MAY_MIX:
            # A device's tensor may be indexed from the CPU, and a 0-d tensor counts as a number.
            if name in ("__getitem__", "__setitem__"):
                tensors = [args[0]]
            if any(tensor.ndim and not self.holds(tensor) for tensor in tensors):
                raise RuntimeError(f"{name}: expected all tensors to be on the same device.")
        result = function(*args, **kwargs)
        if here and name not in _MAY_MIX:
            self.pending += 1
            for leaf in tree_leaves(result):
                if isinstance(leaf, Tensor):
                    self._mark(leaf)
        return result

    def holds(self, tensor):
        return tensor.layout is torch.strided and tensor.untyped_storage() in self.marked

    def _mark(self, tensor):
        storage = tensor.untyped_storage()
        if storage not in self.marked:
            self.marked.add(storage)
            self.peak = max(self.peak, sum(each.nbytes() for each in self.marked))

    def _place(self, tensor, here):
        if isinstance(tensor, Tensor) and self.holds(tensor) != here:
            tensor = tensor.clone()
            if here:
                self._mark(tensor)
        return tensor

    def _move(self, name, tensor, args, kwargs):
        here, dtype = self.holds(tensor) if name == "to" else name == "cuda", None
        for value in (*args, *kwargs.values()):
            if isinstance(value, Tensor):
                here, dtype = self.holds(value), value.dtype
            elif isinstance(value, torch.dtype):
                dtype = value
            elif isinstance(value, str | torch.device):
                here = torch.device(value).type == "cuda"
        return self._place(tensor.to(dtype or tensor.dtype, copy=kwargs.get("copy", False)), here)


@contextmanager
def fake_cuda():
    """Within it, "cuda" is a device with a queue of work and a record of its peak memory."""
    device = FakeCuda()
    with (
        mock.patch.multiple(
            torch.cuda,
            synchronize=lambda _=None: setattr(device, "pending", 0),
            reset_peak_memory_stats=lambda _=None: setattr(device, "peak", 0),
            max_memory_allocated=lambda _=None: device.peak,
            memory_allocated=lambda _=None: 0,
            memory_reserved=lambda _=None: 0,
            mem_get_info=lambda _=None: (2**34, 2**34),
            get_device_name=lambda _=None: "Fake",
        ),
        device,
    ):
        yield device
