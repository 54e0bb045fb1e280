"""Finds a GPU, and passes CuPy's and PyTorch's arrays to the core. Importing this module does not load CUDA."""

import ctypes
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .arrays import Array, NumpyArrays

_INSTALL = 'GOFDM_CUDA=ON pip install ".[cuda12]" or ".[cuda13]", to match nvcc'
_OLDEST_CUPY = 14  # the first with NumPy 2's functions of the array API, such as `concat` and `astype`


def _cupy() -> Any:
    try:
        import cupy
    except Exception as error:  # a CuPy for another CUDA raises ImportError, OSError or its own errors
        raise RuntimeError(f"CuPy is missing or broken ({error}); install it with {_INSTALL}") from None
    if int(cupy.__version__.split(".")[0]) < _OLDEST_CUPY:
        raise RuntimeError(f"CuPy {cupy.__version__} is older than {_OLDEST_CUPY}; upgrade it with {_INSTALL}")
    return cupy


@contextmanager
def _current(device: int) -> Iterator[None]:
    """Makes a device current. CuPy's `Device` would open a context on the previous one; see src/cuda/context.cuh."""
    previous = _core.cuda_enter(device)
    try:
        yield
    finally:
        _core.cuda_leave(previous)


def _check_cupy(device: int) -> None:
    """Runs an FFT, an elementwise kernel and a matrix product, since CuPy loads and compiles each on first use."""
    xp = _cupy()
    try:
        with _current(device):
            values = xp.fft.fft(xp.ones((2, 2), dtype=xp.complex64))
            xp.asnumpy(values @ (values + 1))
    except Exception as error:  # its errors have no common base
        raise RuntimeError(
            f"CuPy cannot compute on cuda:{device} ({type(error).__name__}: {error}). If the GPU's memory is not full, "
            f"CuPy may be built for another CUDA; install it with {_INSTALL}"
        ) from None


def packaged_cufft(name: str, folders: Iterable[str]) -> Path | None:
    """The cuFFT of that file name among PyPI's packages, which CUDA 12 and CUDA 13 lay out differently."""
    found = (path for folder in folders for path in sorted(Path(folder).glob(f"nvidia/*/lib/{name}")))
    return next(found, None)


@cache
def _load_cufft() -> None:
    """Preloads cuFFT from its wheel, which is not on the loader's path.

    The build records the file name that it was linked with, which includes cuFFT's major version. If there is no such
    file, the error comes when the back end is loaded.
    """
    record = Path(_core.cuda_library_path()).with_name("cufft_name.txt")
    if record.exists() and (path := packaged_cufft(record.read_text().strip(), sys.path)):
        with suppress(OSError):
            ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL)


def _device_count() -> int:
    if not _core.cuda_library_path():
        record = Path(_core.__file__).with_name("without_cuda.txt")
        reason = f" ({record.read_text(encoding='utf-8')})" if record.exists() else ""
        raise RuntimeError(f"this build has no CUDA back end{reason}; with nvcc on the PATH, run {_INSTALL}")
    _load_cufft()
    return _core.cuda_device_count()


def visible_devices() -> tuple[str, ...]:
    """The GPUs that this process sees, as CUDA_VISIBLE_DEVICES names them. It raises if they cannot be used."""
    count, listed = _device_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
    _cupy()
    return tuple(name.strip() for name in listed.split(","))[:count] if listed else tuple(map(str, range(count)))


@cache
def _driver_has_a_gpu() -> bool:
    count = ctypes.c_int(0)
    with suppress(OSError):
        driver = ctypes.CDLL("libcuda.so.1")
        return driver.cuInit(0) == 0 and driver.cuDeviceGetCount(ctypes.byref(count)) == 0 and count.value > 0
    return False


def seems_ready(need_cupy: bool) -> bool:
    """Whether "auto" should try a GPU. It asks only the driver, since cuFFT is large and slow to load."""
    if not _core.cuda_library_path() or (need_cupy and "cupy" not in sys.modules and not find_spec("cupy")):
        return False
    return bool(os.environ.get("GOFDM_CUDA_LIBRARY")) or _driver_has_a_gpu()


def is_started() -> bool:
    """Whether this process has already loaded cuFFT, so that using a GPU has no more start-up cost."""
    return _load_cufft.cache_info().currsize > 0


def open_device(index: int | None, need_cupy: bool) -> int:
    """The given device or the current one, once it has passed its self-check."""
    count = _device_count()
    if need_cupy:
        _cupy()
    index = _core.cuda_current_device() if index is None else index
    if 0 <= index < count:
        release_pool(index)
    _core.verify_device(index)
    if need_cupy:
        _check_cupy(index)
    return index


def cuda_status() -> dict[str, Any]:
    status: dict[str, Any] = {"built": bool(_core.cuda_library_path()), "devices": 0, "problem": None}
    try:
        status["devices"] = _device_count()
        open_device(None, need_cupy=True)
    except (RuntimeError, MemoryError) as error:
        status["problem"] = str(error)
    return status


def describe_device(device: str) -> str:
    """The GPU's name and the versions of its driver, the runtime and CuPy."""
    xp, index = _cupy(), open_device(int(device[5:]) if ":" in device else None, need_cupy=True)
    runtime = xp.cuda.runtime
    name = runtime.getDeviceProperties(index)["name"].decode()
    return f"{name}, driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}, CuPy {xp.__version__}"


def release_pool(device: int) -> bool:
    """Frees CuPy's pool of unused memory, which a native plan cannot use. Returns whether it held any."""
    if (xp := sys.modules.get("cupy")) is None:
        return False
    with _current(device):
        held = (pool := xp.get_default_memory_pool()).free_bytes()
        pool.free_all_blocks()
        return bool(pool.free_bytes() < held)


class CupyArrays(NumpyArrays):
    def __init__(self, device: int) -> None:
        super().__init__(_cupy(), device)

    def active(self) -> AbstractContextManager[object]:
        return _current(self.device)

    def stream(self) -> int:
        return int(self.xp.cuda.get_current_stream().ptr)

    def release(self) -> bool:
        return release_pool(self.device)

    def for_core(self, dense: Array) -> int:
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
        # PyTorch conjugates and negates lazily, by a flag on a view, so resolve both before taking the address.
        values = grid.detach().to(getattr(torch, dtype.name)).resolve_conj().resolve_neg().contiguous()
        gradient = torch.empty_like(values)
        yield values.data_ptr(), gradient, gradient.data_ptr(), torch.cuda.current_stream(values.device).cuda_stream
        return
    arrays = CupyArrays(device)
    with arrays.active():
        # For another library's array, asarray also waits for the stream that its interface names.
        values = arrays.xp.asarray(grid, dtype=dtype, order="C")
        gradient = arrays.xp.empty_like(values)
        yield arrays.for_core(values), gradient, arrays.for_core(gradient), arrays.stream()
