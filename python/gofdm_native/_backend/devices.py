"""Chooses where a computation runs."""

import re

from .. import _checks, _core
from .._scenario.existing import ARRIVALS_PER_LINK, among_new
from .._scenario.scenario import Scenario, native
from . import cuda
from .arrays import Arrays
from .kernel import plan_options
from .native_arrays import NativeArrays

# An optimiser's step costs a GPU about a hundred launches, which NVIDIA puts at 5 to 10 µs each. In that time two CPU
# cores evaluate about this many cells, so "auto" leaves smaller problems on the CPU.
_CELLS_WORTH_A_GPU = 1e6
# A first use also opens a context and compiles CuPy's kernels, which takes seconds. Two cores end a design of up to
# this many cells, such as the reference scenario's, in less.
_CELLS_WORTH_STARTING = 2e7
_GPU_MEMORY_FACTOR = 4  # a CUDA plan holds whole transforms and cuFFT's work areas, where the CPU's holds tiles
_LEAST_GPU_BYTES = 512e6  # for one batch of rows with its work area, and CuPy's pool


def check_threads(threads: object) -> int | None:
    return None if threads is None else _checks.integer("threads", threads, 1)


def check_device(device: object) -> str:
    if isinstance(device, str) and re.fullmatch(r"cuda:\d{1,4}", device):
        return device
    return _checks.choice("device", device, ["auto", "cpu", "cuda", "cuda:0"])


def cell_count(scenario: Scenario) -> float:
    """About how much work one evaluation is."""
    s = scenario
    if s.links is not None:
        return float(
            ARRIVALS_PER_LINK * (len(s.links) + s.groups) * (s.doppler_bins * s.fft_size + s.symbols * s.subcarriers)
        )
    return float(s.groups * s.doppler_bins * (s.groups * s.fft_size + s.symbols * s.subcarriers))


def wants_gpu(device: str, scenario: Scenario, designs: int, need_cupy: bool) -> bool:
    """Whether a GPU should be tried. This opens no context on any."""
    if device != "auto":
        return device != "cpu"
    least = _CELLS_WORTH_A_GPU if cuda.is_started() else _CELLS_WORTH_STARTING
    return designs * cell_count(scenario) >= least and cuda.seems_ready(need_cupy)


def _open_or_fall_back(index: int | None, automatic: bool, scenario: Scenario, need_cupy: bool) -> int:
    """The CUDA device once it has passed its checks. If it fails them, −1 with a warning when `automatic`."""
    try:
        index = cuda.open_device(index, need_cupy)
        needed = _LEAST_GPU_BYTES + _GPU_MEMORY_FACTOR * _core.plan_bytes(
            native(among_new(scenario)), plan_options(threads=1)
        )
        if automatic and (free := _core.cuda_free_bytes(index)) < needed:
            raise MemoryError(f"cuda:{index} has {free / 1e9:.2f} GB free, and this needs about {needed / 1e9:.2f} GB")
    except (RuntimeError, MemoryError) as error:
        if not automatic:
            name = "cuda" if index is None else f"cuda:{index}"
            raise type(error)(f"device={name!r} cannot be used: {error}") from None
        _checks.warn(f"using the CPU, because {error}")
        return -1
    return index


def choose_device(device: object, scenario: Scenario, designs: int = 1, *, need_cupy: bool) -> int:
    """A CUDA device that has passed its self-check, or −1 for the CPU."""
    name = check_device(device)
    if not wants_gpu(name, scenario, designs, need_cupy):
        return -1
    return _open_or_fall_back(int(name[5:]) if ":" in name else None, name == "auto", scenario, need_cupy)


def arrays_on(index: int, threads: int | None) -> Arrays:
    return NativeArrays(threads) if index < 0 else cuda.CupyArrays(index)


def choose_arrays(device: object, threads: int | None, scenario: Scenario, designs: int = 1) -> Arrays:
    return arrays_on(choose_device(device, scenario, designs, need_cupy=True), threads)
