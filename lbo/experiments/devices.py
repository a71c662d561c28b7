"""Time and memory on a device that works asynchronously, as a GPU does."""

from collections.abc import Callable
from time import perf_counter
from typing import TypeVar

import torch

T = TypeVar("T")


def timed(work: Callable[[], T], device: str = "cpu") -> tuple[T, float]:
    """The result, and the seconds from an idle device until it has finished that work."""
    _synchronize(device)
    began = perf_counter()
    result = work()
    _synchronize(device)
    return result, perf_counter() - began


def reset_peak_memory(device: str) -> None:
    """Start a new measurement for `peak_memory_mb`."""
    if not is_cpu(device):
        torch.get_device_module(device).reset_peak_memory_stats(device)


def peak_memory_mb(device: str) -> float | None:
    """The most that the device's tensors have taken since the reset; None for the CPU."""
    if is_cpu(device):
        return None
    return torch.get_device_module(device).max_memory_allocated(device) / 1e6


def name_of(device: str) -> str:
    """The device, with its model if torch knows that."""
    model = getattr(torch.get_device_module(device), "get_device_name", None)
    return f"{device}: {model(device)}" if model else device


def is_cpu(device: str) -> bool:
    return torch.device(device).type == "cpu"


def _synchronize(device: str) -> None:
    if not is_cpu(device):
        torch.get_device_module(device).synchronize(device)
