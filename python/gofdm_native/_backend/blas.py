"""Holds BLAS to one thread during a run. Its threads would spin against the native pool, and make sums depend on them.

Some libraries, such as MKL, have a limit for each thread, and others, such as NumPy's OpenBLAS, one for the process.
Runs may overlap and end in any order, so each sets the first kind for itself, and together they hold the second.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _in_new_thread(action: Callable[[], None]) -> None:
    """A thread that ends at once changes only the process's limits, and threadpoolctl cannot reserve them for it."""
    thread = threading.Thread(target=action)
    thread.start()
    thread.join()


class _ProcessLimit:
    """The first run to start sets it, and the last to end restores it."""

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
    controller = _controller()
    with _PROCESS_LIMIT, controller.limit(limits=1, user_api="blas"):
        yield
