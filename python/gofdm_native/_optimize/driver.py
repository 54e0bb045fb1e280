"""Runs a method to its end, with the history, the progress bar, the callback, checkpoints and Ctrl-C."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .. import _checks
from .._backend.devices import one_blas_thread
from .._backend.kernel import Levels
from .._score.metrics import HISTORY
from . import states
from .history import History, has_levels
from .method import Method, Status
from .problem import Problem
from .starts import Candidate

_CHECKPOINT_SECONDS = 2.0
_SECONDS_AT_ONCE = 0.5  # of steps in one call of a method: the most that the bar lags behind, and that Ctrl-C loses
_RUNNING_PER_WRITING = 20  # a large checkpoint is written less often, so that it takes a twentieth of the time at most


class Progress(NamedTuple):
    """What a callback gets after each step. The levels are the optimiser's own, on its own grids."""

    step: int
    loss: float
    apsl_db: float
    cpsl_db: float
    papr_db: float
    fraction: float


Callback = Callable[[Progress], object]


class Outcome(NamedTuple):
    """For each design of the batch."""

    candidates: list[Candidate]
    histories: list[NDArray[Any]]
    stopped_by: str | None  # "keyboard" or "callback", if the method had not ended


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


def _progress(status: Status, earlier: NDArray[np.float64], step: int, fraction: float) -> Progress:
    """`earlier` holds each design's last loss and levels, and is brought up to date."""
    levels = Levels.of(status.reports)
    measured = status.stepped & has_levels(levels.apsl_db, levels.cpsl_db) | np.isnan(earlier[:, 0])
    earlier[measured] = status.reports[measured, :3]
    leader = np.argmin(np.where(status.stepped, earlier[:, 0], np.inf))
    return Progress._make([step, *earlier[leader].tolist(), float(levels.worst_papr_db[leader]), fraction])


def _steps_at_once(seconds_each: float) -> int:
    return max(int(_SECONDS_AT_ONCE / (seconds_each + 1e-9)), 1)


def drive(
    make_method: Callable[[], Method[Any]],
    problem: Problem,
    bar: bool = False,
    callback: Callback | None = None,
    write: Callable[[Any, dict[str, NDArray[Any]], NDArray[Any]], None] | None = None,
    resume: Callable[[Method[Any]], tuple[Any, NDArray[Any]]] | None = None,
) -> Outcome:
    """`write` takes a checkpoint's state, arrays and history. `resume` gives the state and the history to go on from.

    The bar and the callback follow the design with the lowest loss among those that took a step.
    """
    arrays, earlier = problem.arrays, np.zeros((0, problem.count), HISTORY)
    history, stopped_by = History(earlier), "keyboard"
    # One name holds the state and its number of steps, so that Ctrl-C cannot come between the two.
    current: tuple[Any, int] | None = None

    def checkpoint() -> None:
        if write and current:
            host: dict[str, NDArray[Any]] = {}
            try:
                write(states.flatten(current[0], arrays, host), host, history.records(current[1]))
            except (OSError, ValueError) as error:  # a full disk must not cost the run
                _checks.warn(f"the checkpoint was not updated, and the run goes on: {error}")

    with arrays.active(), one_blas_thread():
        try:
            # The methods compute for all designs at once, and then select; what they leave unused may be NaN.
            with np.errstate(all="ignore"):
                method = make_method()
                state, earlier = resume(method) if resume else (method.start(), earlier)
            history, shown = History(earlier), np.full((problem.count, 3), np.nan)
            if len(earlier):
                shown[:] = earlier[-1][["loss", "apsl_db", "cpsl_db"]].tolist()
            current, due, most = (state, 0), time.monotonic(), 1
            with _bar(bar and not state.status.done) as show:
                while not state.status.done:
                    began = time.monotonic()
                    with np.errstate(all="ignore"):
                        state, before = method.step(state, most)
                    history.steps += [*(Status(reports, state.status.stepped) for reports in before), state.status]
                    current = state, len(history.steps)
                    most = 1 if callback else _steps_at_once((time.monotonic() - began) / (len(before) + 1))
                    if write and (now := time.monotonic()) >= due:
                        checkpoint()
                        due = now + max(_CHECKPOINT_SECONDS, _RUNNING_PER_WRITING * (time.monotonic() - now))
                    if not (bar or callback):
                        continue
                    fraction = 1.0 if state.status.done else method.fraction(state)
                    show(progress := _progress(state.status, shown, len(earlier) + current[1], fraction))
                    if callback and ((answer := callback(progress)) is True or answer is np.True_):
                        stopped_by = "callback"
                        break
        except KeyboardInterrupt:
            _checks.warn("interrupted; this is the best design so far")
        finally:
            checkpoint()
        histories = [records[records["step"] > 0] for records in history.records(current[1] if current else 0).T]
        if current is None:
            return Outcome([problem.rounded(start) for start in problem.starts], histories, stopped_by)
        with np.errstate(all="ignore"):
            return Outcome(method.results(current[0]), histories, None if current[0].status.done else stopped_by)
