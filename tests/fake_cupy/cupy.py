"""The part of CuPy that the library uses, over the stand-in's device memory. For tests alone.

It has only the names and the arguments that are written out here, and test_cuda.py checks them against the real CuPy.
An array wraps a NumPy view of device memory. Like CuPy's, it never converts to NumPy by itself, and it refuses to mix
with NumPy arrays. `costs` counts what the real library would ask of a GPU, rounded up where CuPy has several ways.
"""

import collections
import ctypes
import os
import threading
import weakref
from functools import partial
from types import SimpleNamespace

import numpy as np

__version__ = os.environ.get("FAKE_CUPY_VERSION", "14.0.0")
complex64, float32, float64 = np.complex64, np.float32, np.float64
_runtime = ctypes.CDLL(os.environ["STAND_IN_LIBRARY"])
_local, _own = threading.local(), collections.Counter()


class CUDARuntimeError(RuntimeError):
    pass


class _Counters(ctypes.Structure):
    _fields_ = tuple((f"n{i}", ctypes.c_int64) for i in range(12))


_runtime.stand_in_counters.restype = _Counters


def costs():
    """Since the process began, for the native plans and this module together. A copy to the device is a launch."""
    counters = np.frombuffer(_runtime.stand_in_counters(), np.int64).tolist()
    launches, transforms, waits, _, plans, _, _, size, _, _, _, contexts = counters
    return {
        "launches": launches + transforms + _own["launches"],
        "waits": waits - _own["drains"] + _own["waits"],
        "plans": plans,
        "bytes": size,
        "contexts": contexts,
    }


def _in_turn(launches=0):
    """NumPy computes at once, so the work that is queued on the stream must run first. A GPU would not wait here."""
    _own.update(launches=launches, drains=1)
    # CuPy binds a context once for each thread, and then launches through the driver, which fails without one.
    _runtime.cuCtxGetCurrent(ctypes.byref(context := ctypes.c_void_p()))
    if launches and getattr(_local, "bound", False) and not context.value:
        raise RuntimeError("CUDA_ERROR_INVALID_CONTEXT")
    _local.bound = True
    if status := _runtime.cudaStreamSynchronize(ctypes.c_void_p(getattr(_local, "stream", 0))):
        raise CUDARuntimeError(status)


def empty(shape, dtype=float):
    size, pointer = int(np.prod(shape)) * np.dtype(dtype).itemsize or 1, ctypes.c_void_p()
    while status := _runtime.cudaMalloc(ctypes.byref(pointer), ctypes.c_size_t(size)):
        if status != 2:  # which is a full memory
            raise CUDARuntimeError(status)
        get_default_memory_pool().give(size)
    memory = (ctypes.c_char * size).from_address(pointer.value)
    weakref.finalize(memory, _runtime.stand_in_release, pointer)
    return ndarray(np.ndarray(shape, dtype, memory))


def _unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a NumPy array was mixed with device arrays")
    if isinstance(value, list):
        return [_unwrap(item) for item in value]
    return value.host if isinstance(value, ndarray) else value


def _run(launches, function, *values, **options):
    if os.environ.get("FAKE_CUPY_BROKEN"):
        raise OSError("libnvrtc.so.12: cannot open shared object file")
    _in_turn(launches)
    found = np.asarray(function(*map(_unwrap, values), **options))
    result = empty(found.shape, found.dtype)
    result.host[...] = found
    return result


def _elementwise(function):
    return lambda *values: _run(1, function, *values)


class ndarray:
    __array_ufunc__ = None

    def __init__(self, host):
        self.host, self.shape, self.dtype, self.ndim = host, host.shape, host.dtype, host.ndim
        self.data = SimpleNamespace(ptr=host.ctypes.data)
        self.__cuda_array_interface__ = host.__array_interface__

    def __array__(self, *arguments, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        return bool(asnumpy(self))

    def __getitem__(self, key):
        return ndarray(self.host[key])

    def __setitem__(self, key, value):
        _in_turn(1)
        self.host[key] = _unwrap(value)

    def view(self, dtype):
        return ndarray(self.host.view(dtype))

    T, mT = property(lambda self: ndarray(self.host.T)), property(lambda self: ndarray(self.host.mT))


for _name in ("add", "sub", "mul", "truediv", "pow", "matmul", "and", "or"):
    for _side in ("", "r"):
        setattr(ndarray, f"__{_side}{_name}__", _elementwise(getattr(np.ndarray, f"__{_side}{_name}__")))
for _name in ("neg", "lt", "gt", "eq"):
    setattr(ndarray, f"__{_name}__", _elementwise(getattr(np.ndarray, f"__{_name}__")))
sin, cos, exp, sqrt, log, floor, conj = map(_elementwise, (np.sin, np.cos, np.exp, np.sqrt, np.log, np.floor, np.conj))
minimum, maximum, where, abs = map(_elementwise, (np.minimum, np.maximum, np.where, np.abs))


def asarray(a, dtype=None, order=None):
    if isinstance(a, ndarray) and dtype in (None, a.dtype) and (not order or a.host.flags.c_contiguous):
        return a
    return _run(1, lambda: np.asarray(a.host if isinstance(a, ndarray) else a, dtype))


def ascontiguousarray(a):
    _unwrap(a)
    return asarray(a, order="C")


def asnumpy(a):
    _in_turn(not a.host.flags.c_contiguous)
    _own.update(waits=1)
    return np.array(a.host)


def astype(x, dtype, /, *, copy=True):
    return x if not copy and x.dtype == dtype else _run(1, np.astype, x, dtype)


def reshape(a, shape, /):
    view = a.host.reshape(shape)
    return ndarray(view) if np.may_share_memory(view, a.host) else _run(1, np.reshape, a, shape)


def real(val):
    return ndarray(val.host.real)


def imag(val):
    return ndarray(val.host.imag)


def full(shape, fill_value, dtype=None):
    return _run(1, np.full, shape, fill_value, dtype)


def zeros(shape, dtype=float):
    return full(shape, 0, dtype)


def ones(shape, dtype=float):
    return full(shape, 1, dtype)


def zeros_like(a):
    return zeros(a.shape, a.dtype)


def empty_like(prototype):
    return empty(prototype.shape, prototype.dtype)


def eye(N, *, dtype=float):
    return _run(2, np.eye, N, dtype=dtype)


def clip(a, a_min, a_max):
    return _run(1, np.clip, a, a_min, a_max)


def take(a, indices, axis=None):
    return _run(1, np.take, a, indices, axis=axis)


def sum(a, axis=None):
    return _run(2, np.sum, a, axis=axis)


def max(a, axis=None):
    return _run(2, np.max, a, axis=axis)


def argmax(a, axis=None):
    return _run(2, np.argmax, a, axis=axis)


def mean(a, axis=None):
    return _run(3, np.mean, a, axis=axis)


def concat(tup, axis=0):
    return _run(len(tup), np.concatenate, tup, axis=axis)


def stack(tup, axis=0):
    return _run(len(tup), np.stack, tup, axis=axis)


class _Pool:
    """It holds only what a test gives it with `hold`, which stands for arrays that were freed."""

    def __init__(self):
        self.held = []

    def hold(self, size):
        self.held.append((pointer := ctypes.c_void_p(), size))
        assert _runtime.cudaMalloc(ctypes.byref(pointer), ctypes.c_size_t(size)) == 0

    def give(self, size):
        """CuPy's own arrays come out of the pool."""
        if self.free_bytes() <= size:
            raise MemoryError(f"Out of memory allocating {size} bytes")
        rest = self.free_bytes() - size
        self.free_all_blocks()
        self.hold(rest)

    def free_bytes(self):
        return np.sum([size for _, size in self.held], dtype=int)

    def free_all_blocks(self):
        while self.held:
            _runtime.cudaFree(self.held.pop()[0])


get_default_memory_pool = partial(getattr, SimpleNamespace(pool=_Pool()), "pool")


def _transform(function):
    # CuPy pads with a fill and a copy, and scales the result with another kernel.
    return lambda a, n=None, axis=-1, norm=None: _run(4, function, a, n=n, axis=axis, norm=norm)


class _Stream:
    def __init__(self, non_blocking=False):
        self.ptr = id(self)

    def __enter__(self):
        self._previous = self._swap(self.ptr)
        return self

    def __exit__(self, *error):
        self._swap(self._previous)

    def _swap(self, pointer):
        _in_turn()
        previous, _local.stream = getattr(_local, "stream", 0), pointer
        return previous


cuda = SimpleNamespace(Stream=_Stream, get_current_stream=lambda: SimpleNamespace(ptr=getattr(_local, "stream", 0)))
cuda.runtime = SimpleNamespace(
    getDeviceProperties=lambda device: {"name": b"stand-in"}, driverGetVersion=lambda: 0, runtimeGetVersion=lambda: 0
)
fft = SimpleNamespace(fft=_transform(np.fft.fft), ifft=_transform(np.fft.ifft))
