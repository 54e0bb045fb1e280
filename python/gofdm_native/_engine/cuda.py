"""Finds a GPU, and reaches the arrays of CuPy and PyTorch. Nothing here loads CUDA until it is called."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .arrays import Array, ViewingArrays

_INSTALL = 'GOFDM_CUDA=ON pip install ".[cuda]"'


def _cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise RuntimeError(f"CuPy is missing or broken ({error}); install it with {_INSTALL}") from None
    return cupy


@cache
def _load_cufft() -> None:
    """A wheel's cuFFT is not on the loader's path. If it cannot be found, loading the back end says so."""
    with suppress(ImportError, RuntimeError):
        from cuda.pathfinder import load_nvidia_dynamic_lib

        load_nvidia_dynamic_lib("cufft")


def _device_count() -> int:
    if not _core.cuda_library_path():
        raise RuntimeError(f"this build has no CUDA back end; with nvcc on the PATH, run {_INSTALL}")
    _load_cufft()
    return _core.cuda_device_count()


@cache
def _driver_has_a_gpu() -> bool:
    count = ctypes.c_int(0)
    with suppress(OSError):
        driver = ctypes.CDLL("libcuda.so.1")
        return driver.cuInit(0) == 0 and driver.cuDeviceGetCount(ctypes.byref(count)) == 0 and count.value > 0
    return False


def seems_ready(need_cupy: bool) -> bool:
    """Whether "auto" should try a GPU. It asks the driver alone, as cuFFT takes long to load and much memory."""
    if not _core.cuda_library_path() or (need_cupy and "cupy" not in sys.modules and not find_spec("cupy")):
        return False
    return bool(os.environ.get("GOFDM_CUDA_LIBRARY")) or _driver_has_a_gpu()


def open_device(index: int | None, need_cupy: bool) -> int:
    """The given device or the current one, once it has passed its self-check."""
    _device_count()
    if need_cupy:
        _cupy()
    index = _core.cuda_current_device() if index is None else index
    _core.verify_device(index)
    return index


def cuda_status() -> dict[str, Any]:
    status: dict[str, Any] = {"built": bool(_core.cuda_library_path()), "devices": 0, "problem": None}
    try:
        status["devices"] = _device_count()
        open_device(None, need_cupy=True)
    except RuntimeError as error:
        status["problem"] = str(error)
    return status


class CupyArrays(ViewingArrays):
    def __init__(self, device: int) -> None:
        super().__init__(_cupy(), device)

    def active(self) -> AbstractContextManager[object]:
        return self.xp.cuda.Device(self.device)  # type: ignore[no-any-return]

    def stream(self) -> int:
        return int(self.xp.cuda.get_current_stream().ptr)

    def address(self, dense: Array) -> int:
        return int(dense.data.ptr)

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(self.xp.asnumpy(array))


def _is_tensor(value: object) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def is_on_device(value: Any) -> bool:
    # A tensor that requires a gradient raises an error when asked for the interface.
    return bool(value.is_cuda) if _is_tensor(value) else hasattr(value, "__cuda_array_interface__")


@contextmanager
def device_arrays(grid: Any, dtype: np.dtype[Any], device: int) -> Iterator[tuple[int, Array, int, int]]:
    """The address of the grid as a dense array of `dtype`, a new gradient with its address, and the current stream."""
    if _is_tensor(grid):
        torch = sys.modules["torch"]
        # A conjugated or negated tensor may be only a flag on the memory of another.
        values = grid.detach().to(getattr(torch, dtype.name)).resolve_conj().resolve_neg().contiguous()
        gradient = torch.empty_like(values)
        yield values.data_ptr(), gradient, gradient.data_ptr(), torch.cuda.current_stream(values.device).cuda_stream
        return
    arrays = CupyArrays(device)
    with arrays.active():
        # For another library's array, asarray also waits for the stream that its interface names.
        values = arrays.xp.asarray(grid, dtype=dtype, order="C")
        gradient = arrays.xp.empty_like(values)
        yield arrays.address(values), gradient, arrays.address(gradient), arrays.stream()
