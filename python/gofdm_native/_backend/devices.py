"""Chooses between the CPU and a GPU, falls back to the CPU if the GPU fails, and limits BLAS's threads."""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .. import _checks, _core
from .._scenario.existing import ARRIVALS_PER_LINK, among_new
from .._scenario.geometry import doppler_cells
from .._scenario.patterns import oversampled
from .._scenario.scenario import Scenario, native
from . import cuda
from .arrays import Arrays, NumpyArrays
from .kernel import plan_options

# An optimiser's step launches about 25 kernels, and each takes some microseconds however small it is. An H100 takes 1.6
# times as long as two cores for a design of 4e4 delay-Doppler cells, and 0.4 to 0.7 times as long for one of 3e5.
_CELLS_WORTH_A_GPU = 2e5
# The first use of a GPU also opens a context and loads CuPy's kernels, which takes 0.7 s, or 2 to 3 s if they must be
# compiled. A few cores finish a design of up to this many cells, such as the reference scenario's, as soon as that.
_CELLS_WORTH_STARTING = 2e7
_GPU_MEMORY_FACTOR = 4  # relative to a CPU plan: a CUDA plan holds whole transforms and cuFFT's work areas
_ROWS_PER_DOPPLER_CELL = 4  # roughly the Doppler rows that a link's map has for each resolution cell
_LEAST_GPU_BYTES = 512e6  # for one batch of rows with its work area, and CuPy's pool

T = TypeVar("T")
Notify = Callable[[str], None]
# Why each failed device failed. After a sticky CUDA error every call in its context fails, so "auto" avoids it.
_faults: dict[int, str] = {}


def check_threads(threads: object) -> int | None:
    return None if threads is None else _checks.integer("threads", threads, 1)


def check_device(device: object) -> str:
    if isinstance(device, str) and re.fullmatch(r"cuda:\d{1,4}", device):
        return device
    return _checks.choice("device", device, ["auto", "cpu", "cuda", "cuda:0"])


def cell_count(scenario: Scenario) -> float:
    """Roughly how many delay-Doppler cells one evaluation of the loss computes."""
    s = oversampled(scenario)
    if s.links is not None:
        rows = min(s.doppler_bins, _ROWS_PER_DOPPLER_CELL * doppler_cells(s) + 5)
        return ARRIVALS_PER_LINK * (len(s.links) + s.groups) * (rows * s.fft_size + s.symbols * s.subcarriers)
    return float(s.groups * s.doppler_bins * (s.groups * s.fft_size + s.symbols * s.subcarriers))


def wants_gpu(device: str, scenario: Scenario, designs: int, need_cupy: bool) -> bool:
    """Whether a GPU should be tried. This opens no context on any."""
    if device != "auto":
        return device != "cpu"
    least = _CELLS_WORTH_A_GPU if cuda.is_started() else _CELLS_WORTH_STARTING
    return designs * cell_count(scenario) >= least and cuda.seems_ready(need_cupy)


def open_gpu(device: str, need_cupy: bool) -> int:
    """The index of a CUDA device once it has passed its checks."""
    if device == "auto" and _faults and (earlier := _faults.get(_core.cuda_current_device())):
        raise RuntimeError(earlier)
    return cuda.open_device(int(device[5:]) if ":" in device else None, need_cupy)


def choose_device(
    device: object, scenario: Scenario, designs: int = 1, *, need_cupy: bool, notify: Notify = _checks.warn
) -> int:
    """A CUDA device that has passed its checks, or −1 for the CPU. If "auto" finds its GPU unusable, it says why."""
    name = check_device(device)
    if not wants_gpu(name, scenario, designs, need_cupy):
        return -1
    try:
        index = open_gpu(name, need_cupy)
        needed = _LEAST_GPU_BYTES + _GPU_MEMORY_FACTOR * _core.plan_bytes(
            native(among_new(oversampled(scenario))), plan_options(threads=1)
        )
        if name == "auto" and (free := _core.cuda_free_bytes(index)) < needed:
            raise MemoryError(f"cuda:{index} has {free / 1e9:.2f} GB free, and this needs about {needed / 1e9:.2f} GB")
    except (RuntimeError, MemoryError) as error:
        if name != "auto":
            raise type(error)(f"device={name!r} cannot be used: {error}") from None
        notify(f"using the CPU, because {error}")
        return -1
    return index


def is_gpu_fault(error: Exception) -> bool:
    """Whether the device itself failed, and did not merely run out of memory. CuPy's errors have no common base."""
    from_cupy = type(error).__module__.partition(".")[0] in ("cupy", "cupy_backends")
    return isinstance(error, _core.DeviceError) or (from_cupy and not isinstance(error, MemoryError))


def with_fallback(work: Callable[[int], T], index: int, device: str, notify: Notify = _checks.warn) -> T:
    """Calls work(index) with the index from `choose_device`. If the GPU fails under "auto", it calls work(−1)."""
    if index < 0 or device != "auto":
        return work(index)
    if index not in _faults:
        try:
            return work(index)
        except Exception as error:
            cause = f"cuda:{index} failed during a run ({type(error).__name__}: {error})"
            if is_gpu_fault(error):
                _faults[index] = cause
            elif not isinstance(error, MemoryError):
                raise
        notify(f"using the CPU, because {cause}")
    return work(-1)


def arrays_on(index: int) -> Arrays:
    return NumpyArrays() if index < 0 else cuda.CupyArrays(index)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _in_new_thread(action: Callable[[], None]) -> None:
    """Runs `action` in a short-lived thread, so that only its process-wide effects remain.

    threadpoolctl sets the per-thread and the process-wide limits together, and has no way to set the latter alone.
    """
    thread = threading.Thread(target=action)
    thread.start()
    thread.join()


class _ProcessLimit:
    """The process-wide BLAS limit. The first run to start sets it, and the last to end restores it."""

    def __init__(self) -> None:
        self._lock, self._runs = threading.Lock(), 0
        self._limit: Any = None

    def _set(self) -> None:
        self._limit = _controller().limit(limits=1, user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if self._runs == 0:
                _in_new_thread(self._set)
            self._runs += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._runs -= 1
            if self._runs == 0:
                _in_new_thread(self._limit.restore_original_limits)


_PROCESS_LIMIT = _ProcessLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limits BLAS to one thread. Its threads would spin against the core's pool, and change the order of sums.

    Some libraries, such as MKL, have a limit for each thread, and others, such as NumPy's OpenBLAS, one for the
    process. Runs may overlap and end in any order, which `threadpool_limits` alone does not allow for. So each run sets
    the first kind for its own thread, and all runs share the second.
    """
    controller = _controller()
    with _PROCESS_LIMIT, controller.limit(limits=1, user_api="blas"):
        yield
