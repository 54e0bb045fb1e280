"""The little of CuPy that the library uses, over the stand-in's device memory. For tests alone.

An array wraps a NumPy view of that memory. Like CuPy's, it never converts to NumPy by itself, and it refuses to
mix with NumPy arrays.
"""

import ctypes
import os
import threading
import weakref
from types import SimpleNamespace

import numpy as np

runtime = ctypes.CDLL(os.environ["STAND_IN_LIBRARY"])
complex64, float32, float64 = np.complex64, np.float32, np.float64
_local = threading.local()


def empty(shape, dtype):
    size, pointer = max(int(np.prod(shape)) * np.dtype(dtype).itemsize, 1), ctypes.c_void_p()
    assert runtime.cudaMalloc(ctypes.byref(pointer), ctypes.c_size_t(size)) == 0
    memory = (ctypes.c_char * size).from_address(pointer.value)
    weakref.finalize(memory, runtime.cudaFree, pointer)
    return ndarray(np.ndarray(shape, dtype, memory))


def _upload(values):
    result = empty(np.shape(values), values.dtype)
    result.host[...] = values
    return result


def _unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a NumPy array was mixed with device arrays")
    if isinstance(value, list):
        return [_unwrap(item) for item in value]
    return value.host if isinstance(value, ndarray) else value


def _computed(function):
    return lambda *values, **options: _upload(function(*map(_unwrap, values), **options))


class ndarray:
    __array_ufunc__ = None

    def __init__(self, host):
        self.host, self.shape, self.dtype, self.ndim = host, host.shape, host.dtype, host.ndim
        self.data = SimpleNamespace(ptr=host.ctypes.data)
        self.__cuda_array_interface__ = host.__array_interface__

    def __array__(self, *arguments, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getitem__(self, key):
        return ndarray(self.host[key])

    def __setitem__(self, key, value):
        self.host[key] = _unwrap(value)

    def __float__(self):
        return float(self.host)

    def view(self, dtype):
        return ndarray(self.host.view(dtype))

    T, mT = property(lambda self: ndarray(self.host.T)), property(lambda self: ndarray(self.host.mT))
    real = property(fset=lambda self, value: np.copyto(self.host.real, _unwrap(value)))
    imag = property(fset=lambda self, value: np.copyto(self.host.imag, _unwrap(value)))


for _name in ("add", "radd", "sub", "rsub", "mul", "rmul", "truediv", "pow", "matmul", "neg"):
    setattr(ndarray, f"__{_name}__", _computed(getattr(np.ndarray, f"__{_name}__")))


def asarray(values, dtype=None, order=None):
    if isinstance(values, ndarray) and dtype in (None, values.dtype) and (not order or values.host.flags.c_contiguous):
        return values
    return _upload(np.asarray(values.host if isinstance(values, ndarray) else values, dtype))


def ascontiguousarray(values):
    _unwrap(values)
    return asarray(values, order="C")


def asnumpy(values):
    return np.array(values.host)


def __getattr__(name):
    if name.startswith("_"):
        raise AttributeError(name)
    return _computed(getattr(np, name))


class _Scope:
    def __enter__(self):
        self._previous = self._swap(self.ptr)
        return self

    def __exit__(self, *error):
        self._swap(self._previous)


class _Device(_Scope):
    def __init__(self, number):
        self.ptr = number

    def _swap(self, number):
        previous = ctypes.c_int()
        runtime.cudaGetDevice(ctypes.byref(previous))
        assert runtime.cudaSetDevice(number) == 0
        return previous.value


class _Stream(_Scope):
    def __init__(self, non_blocking=False):
        self.ptr = id(self)

    def _swap(self, pointer):
        previous, _local.stream = getattr(_local, "stream", 0), pointer
        return previous


cuda = SimpleNamespace(
    Device=_Device, Stream=_Stream, get_current_stream=lambda: SimpleNamespace(ptr=getattr(_local, "stream", 0))
)
fft = SimpleNamespace(fft=_computed(np.fft.fft), ifft=_computed(np.fft.ifft))
