"""Runs a method to its end, with the history, the progress bar, the callback, checkpoints and Ctrl-C."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured
from numpy.typing import NDArray
from tqdm import tqdm

from .. import _checks
from .._backend.blas import one_blas_thread
from .._backend.kernel import Levels
from .._score.design_like import HISTORY
from . import states
from .method import Method, Status
from .problem import Problem
from .starts import Candidate

_CHECKPOINT_SECONDS = 2.0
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


def _figures(status: Status, earlier: NDArray[np.float64] | None) -> NDArray[np.float64]:
    """For each design: whether it took the step, and its loss, APSL, CPSL and PAPR."""
    levels = Levels.of(status.reports)
    figures = np.array([status.stepped, levels.loss, levels.apsl_db, levels.cpsl_db, levels.worst_papr_db]).T
    if earlier is not None:  # a step on the PAPR alone leaves the levels unmeasured
        unmeasured = ~status.stepped | (np.maximum(levels.apsl_db, levels.cpsl_db) == -np.inf)
        figures[unmeasured, 1:4] = earlier[unmeasured, 1:4]
    return figures


def _as_history(steps: list[NDArray[np.float64]], count: int) -> NDArray[Any]:
    figures = np.array(steps).reshape(len(steps), count, len(HISTORY.names or ()))
    figures[..., 0] *= figures[..., 0].cumsum(axis=0)
    return np.asarray(unstructured_to_structured(figures, HISTORY))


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
    arrays = problem.arrays
    steps: list[NDArray[np.float64]] = []
    # One name holds the state and its number of steps, so that Ctrl-C cannot come between the two.
    current: tuple[Any, int] | None = None

    stopped_by = "keyboard"

    def history() -> NDArray[Any]:
        return _as_history(steps[: current[1] if current else 0], problem.count)

    def checkpoint() -> None:
        if write and current:
            host: dict[str, NDArray[Any]] = {}
            try:
                write(states.flatten(current[0], arrays, host), host, history())
            except (OSError, ValueError) as error:  # a full disk must not cost the run
                _checks.warn(f"the checkpoint was not updated, and the run goes on: {error}")

    def tell(state: Any, show: Callable[[Progress], None]) -> object:
        leader = np.argmin(np.where(state.status.stepped, steps[-1][:, 1], np.inf))
        progress = Progress._make(
            [len(steps), *steps[-1][leader, 1:].tolist(), 1.0 if state.status.done else method.fraction(state)]
        )
        show(progress)
        return callback(progress) if callback else None

    with arrays.active(), one_blas_thread():
        try:
            # The methods compute for all designs at once, and then select; what they leave unused may be NaN.
            with np.errstate(all="ignore"):
                method = make_method()
                state, earlier = resume(method) if resume else (method.start(), history())
            figures = structured_to_unstructured(earlier, np.float64)
            figures[..., 0] = figures[..., 0] > 0
            steps = list(figures)
            current, due = (state, len(steps)), time.monotonic()
            with _bar(bar and not state.status.done) as show:
                while not state.status.done:
                    with np.errstate(all="ignore"):
                        state = method.step(state)
                    steps.append(_figures(state.status, steps[-1] if steps else None))
                    current = state, len(steps)
                    if write and (now := time.monotonic()) >= due:
                        checkpoint()
                        due = now + max(_CHECKPOINT_SECONDS, _RUNNING_PER_WRITING * (time.monotonic() - now))
                    answer = tell(state, show) if bar or callback else None
                    if answer is True or answer is np.True_:
                        stopped_by = "callback"
                        break
        except KeyboardInterrupt:
            _checks.warn("interrupted; this is the best design so far")
        finally:
            checkpoint()
        histories = [records[records["step"] > 0] for records in history().T]
        if current is None:
            return Outcome([problem.rounded(start) for start in problem.starts], histories, stopped_by)
        return Outcome(method.results(current[0]), histories, None if current[0].status.done else stopped_by)
