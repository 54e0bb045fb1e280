"""Where arrays live. The optimisers see only this and the array API, so one code runs on NumPy and on CuPy."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .. import _core

Array: TypeAlias = Any  # of any array API library


class Arrays:
    """An array API namespace whose arrays are in host memory, and what the standard leaves open about it."""

    def __init__(self, xp: Any, device: int = -1) -> None:
        self.xp = xp
        self.device = device  # of the native plans: a CUDA device, or −1 for the CPU
        self.plans: dict[object, _core.Plan] = {}  # that the optimisers keep between stages and between designs

    def active(self) -> AbstractContextManager[object]:
        """Makes new arrays land on this device."""
        return nullcontext()

    def stream(self) -> int:
        return 0

    def release(self) -> bool:
        """Gives back the memory that the library keeps for later arrays. Returns whether there was any."""
        return False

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

    def as_complex(self, pairs: Array) -> Array:
        """A real array (..., 2n) as a complex one (..., n)."""
        xp = self.xp
        return xp.astype(pairs[..., 0::2], xp.complex64) + xp.astype(pairs[..., 1::2], xp.complex64) * 1j

    def as_pairs(self, values: Array) -> Array:
        """The inverse of `as_complex`."""
        xp = self.xp
        return xp.reshape(xp.stack([xp.real(values), xp.imag(values)], axis=-1), (*values.shape[:-1], -1))

    def join(self, real: Array, imaginary: Array) -> Array:
        return self.as_complex(self.xp.reshape(self.xp.stack([real, imaginary], axis=-1), (*real.shape[:-1], -1)))

    # The steps of an optimiser's inner loop, which a library may have faster ways to take.

    def phasors(self, phases: Array) -> Array:
        """exp(j·phases)."""
        return self.join(self.xp.cos(phases), self.xp.sin(phases))

    def turning(self, gradient: Array, values: Array) -> Array:
        """Im(gradient·conj(values)): the gradient by the phases of `values`."""
        return self.xp.imag(gradient * self.xp.conj(values))

    def sines(self, angles: Array, scale: float) -> Array:
        return self.xp.sin(angles) * scale

    def times_cosines(self, values: Array, angles: Array, scale: float) -> Array:
        """The adjoint of `sines`."""
        return values * self.xp.cos(angles) * scale

    def dft(self, values: Array, size: int, outputs: int, inverse: bool) -> Array:
        """The first `outputs` bins of the unitary DFT of `size` points along the last axis, padded with zeros."""
        transform = self.xp.fft.ifft if inverse else self.xp.fft.fft
        return transform(values, n=size, axis=-1, norm="ortho")[..., :outputs]

    def dots(self, rows: Array, vectors: Array) -> Array:
        """(B, R, n) rows times (B, n) vectors, as (B, R) in double precision."""
        return self.xp.astype((rows @ vectors[..., None])[..., 0], self.xp.float64)

    def combine(self, base: Array, scales: Array, weights: Array, rows: Array) -> Array:
        """scales·base + weights·rows, for the shapes (B,), (B, n), (B, R) and (B, R, n). The factors are double."""
        xp = self.xp
        return (
            base * xp.astype(scales, xp.float32)[:, None] + (xp.astype(weights, xp.float32)[:, None, :] @ rows)[:, 0, :]
        )

    def choose(self, chosen: Array, these: Array, others: Array) -> Array:
        """For (B, n) arrays: the rows of `these` where `chosen` is true, and elsewhere those of `others`."""
        return self.xp.where(chosen[:, None], these, others)


class ViewingArrays(Arrays):
    """A library with NumPy's `view`, which turns real pairs into complex numbers without a copy."""

    def dense(self, array: Array) -> Array:
        return self.xp.ascontiguousarray(array)

    def as_complex(self, pairs: Array) -> Array:
        return self.dense(pairs).view(np.complex64)

    def as_pairs(self, values: Array) -> Array:
        return self.dense(values).view(np.float32)

    def join(self, real: Array, imaginary: Array) -> Array:
        values = self.xp.empty(real.shape, dtype=np.complex64)
        values.real, values.imag = real, imaginary
        return values


HOST = ViewingArrays(np)


def dense_host(array: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """`array` as the dense, aligned, native-endian array that the core reads."""
    with np.errstate(over="ignore"):  # the core names the value that became infinite
        return np.require(array, dtype=dtype, requirements=["C", "A"])
