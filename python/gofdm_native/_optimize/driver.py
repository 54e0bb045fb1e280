"""Runs a method to its end, with the history, the progress bar, the callback, checkpoints and Ctrl-C."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .. import _checks
from .._engine.arrays import Arrays
from .._model.design import HISTORY
from .method import Method, State, levels_of
from .problem import Candidate

_CHECKPOINT_SECONDS = 2.0


class Progress(NamedTuple):
    """What a callback gets after each step. The levels are the optimiser's own, on its own grids."""

    step: int
    loss: float
    apsl_db: float
    cpsl_db: float
    papr_db: float
    fraction: float


Callback = Callable[[Progress], object]


class Store(Protocol):
    """Where checkpoints go. States hold NumPy arrays here."""

    def read(self) -> tuple[State, NDArray[Any]] | None: ...

    def write(self, state: State, history: NDArray[Any]) -> None: ...


class Outcome(NamedTuple):
    candidate: Candidate
    history: NDArray[Any]
    interrupted: bool


class OneBlasThread:
    """BLAS threads would spin against the native pool, and make sums depend on their number. Runs may overlap."""

    _lock = threading.Lock()
    _users: ClassVar[int] = 0
    _limit: ClassVar[Any] = None

    @staticmethod
    @cache
    def _controller() -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if OneBlasThread._users == 0:
                OneBlasThread._limit = self._controller().limit(limits=1, user_api="blas")
            OneBlasThread._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            OneBlasThread._users -= 1
            if OneBlasThread._users == 0:
                OneBlasThread._limit.restore_original_limits()


def wants_bar(progress: bool | None) -> bool:
    """By default a bar shows in a terminal or a notebook, and not in a log."""
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or None, not {_checks.brief(progress)}; see also callback")
    return (
        bool(progress)
        if progress is not None
        else "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    )


@contextmanager
def _bar(shown: bool) -> Iterator[Callable[[Progress], None]]:
    if not shown:
        yield lambda progress: None
        return
    with tqdm(total=1000, bar_format="{percentage:3.0f}%|{bar:20}| {elapsed}<{remaining}  {desc}", miniters=0) as bar:

        def show(progress: Progress) -> None:
            levels = f"APSL {progress.apsl_db:.2f}  CPSL {progress.cpsl_db:.2f}  PAPR {progress.papr_db:.2f} dB"
            bar.set_description_str(levels, refresh=False)
            bar.update(max(round(1000 * progress.fraction) - bar.n, 0))

        yield show


def _report(method: Method, state: State, step: int, last: tuple[Any, ...] | None) -> Progress:
    levels = levels_of(state)
    figures = (levels.loss, levels.apsl_db, levels.cpsl_db)
    if last and levels.apsl_db == levels.cpsl_db == -math.inf:  # a step on the PAPR alone leaves the levels unmeasured
        figures = last[1:4]
    return Progress(step, *figures, levels.worst_papr_db, 1.0 if state["done"] else method.fraction(state))


def drive(
    make_method: Callable[[], Method],
    start: Candidate,
    arrays: Arrays,
    bar: bool,
    callback: Callback | None,
    store: Store | None,
) -> Outcome:
    saved = store.read() if store else None
    rows: list[tuple[Any, ...]] = saved[1].tolist() if saved else []
    # One name holds the state and its number of steps, so that Ctrl-C cannot come between the two.
    current: tuple[State, int] | None = None

    def history() -> NDArray[Any]:
        return np.array(rows[: current[1] if current else 0], dtype=HISTORY)

    def checkpoint() -> None:
        if store and current:
            host = {k: arrays.to_host(v) if hasattr(v, "dtype") and v.ndim else v for k, v in current[0].items()}
            try:
                store.write(host, history())
            except (OSError, ValueError) as error:  # a full disk must not cost the run
                _checks.warn(f"the checkpoint was not updated, and the run goes on: {error}")

    with arrays.active(), OneBlasThread():
        try:
            method = make_method()
            if saved:
                state = {k: arrays.xp.asarray(v) if isinstance(v, np.ndarray) else v for k, v in saved[0].items()}
            else:
                state = method.start()
            current, due = (state, len(rows)), time.monotonic()
            with _bar(bar) as show:
                while not state["done"]:
                    state = method.step(state)
                    progress = _report(method, state, len(rows) + 1, rows[-1] if rows else None)
                    rows.append(progress[:5])
                    current = state, len(rows)
                    show(progress)
                    if (now := time.monotonic()) >= due:
                        checkpoint()
                        due = now + max(_CHECKPOINT_SECONDS, 20 * (time.monotonic() - now))
                    answer = callback(progress) if callback else None
                    if answer is True or answer is np.True_:
                        break
        except KeyboardInterrupt:
            _checks.warn("interrupted; this is the best design so far")
        finally:
            checkpoint()
        if current is None:
            return Outcome(start, history(), True)
        return Outcome(method.result(current[0]), history(), not current[0]["done"])
