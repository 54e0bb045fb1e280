"""Hides the difference between NumPy and CuPy. The optimisers use only `Arrays` and the array API."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .. import _core

Array: TypeAlias = Any  # of any array API library
T = TypeVar("T")


class Arrays:
    """An array API namespace with arrays in host memory, and the operations that the standard lacks."""

    def __init__(self, xp: Any, device: int = -1) -> None:
        self.xp = xp
        self.device = device  # where the native plans run: a CUDA device, or −1 for the CPU
        self.plans: dict[object, _core.Plan] = {}  # cached between stages and between designs

    def active(self) -> AbstractContextManager[object]:
        """A context in which new arrays are allocated on this device."""
        return nullcontext()

    def stream(self) -> int:
        return 0

    def release(self) -> bool:
        """Frees the array library's pool of unused memory. Returns whether there was any."""
        return False

    def with_room(self, make: Callable[[], T]) -> T:
        """Calls `make`. On a MemoryError it frees the memory pool and the cached plans, and tries again."""
        while True:
            try:
                return make()
            except MemoryError:
                if not (self.release() or self.plans):
                    raise
                self.plans.clear()

    def dense(self, array: Array) -> Array:
        """`array` in C order, copied only if it is not."""
        return self.xp.asarray(np.ascontiguousarray(np.from_dlpack(array)))

    def for_core(self, dense: Array) -> Any:
        """What a native plan takes: an array on the host as it is, and one on a GPU by its address."""
        return dense

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.from_dlpack(array)

    def from_host(self, array: NDArray[Any]) -> Array:
        """A single-precision copy, which is what the optimisers work in."""
        kind = {"c": np.complex64, "f": np.float32}.get(array.dtype.kind, array.dtype.type)
        return self.xp.asarray(np.array(array, dtype=kind, order="C"))


class NumpyArrays(Arrays):
    """NumPy, or a library with the same functions."""

    def __init__(self, xp: Any = np, device: int = -1) -> None:
        super().__init__(xp, device)

    def dense(self, array: Array) -> Array:
        return self.xp.ascontiguousarray(array)


HOST = NumpyArrays()


def dense_host(array: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """`array` as the dense, aligned, native-endian array that the core reads."""
    with np.errstate(over="ignore"):  # the core reports a value that overflows to infinity
        return np.require(array, dtype=dtype, requirements=["C", "A"])
