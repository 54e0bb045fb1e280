"""Chooses where a computation runs."""

import re

from .. import _checks
from . import cuda
from .arrays import Arrays
from .native_arrays import NativeArrays


def check_threads(threads: object) -> int | None:
    return None if threads is None else _checks.integer("threads", threads, 1)


def check_device(device: object) -> str:
    if isinstance(device, str) and re.fullmatch(r"cuda:\d{1,4}", device):
        return device
    return _checks.choice("device", device, ["auto", "cpu", "cuda", "cuda:0"])


def choose_device(device: object, need_cupy: bool) -> int:
    """A CUDA device that has passed its self-check, or −1 for the CPU."""
    name = check_device(device)
    if name == "cpu" or (name == "auto" and not cuda.seems_ready(need_cupy)):
        return -1
    try:
        return cuda.open_device(int(name[5:]) if ":" in name else None, need_cupy)
    except RuntimeError as error:
        if name != "auto":
            raise RuntimeError(f"device={name!r} cannot be used: {error}") from None
        _checks.warn(f"using the CPU, because {error}")
        return -1


def choose_arrays(device: object, threads: int | None) -> Arrays:
    index = choose_device(device, need_cupy=True)
    return NativeArrays(threads) if index < 0 else cuda.CupyArrays(index)
