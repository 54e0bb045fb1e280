"""Runs a method to its end, with the history, the progress bar, the callback, checkpoints and Ctrl-C."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .. import _checks
from .._backend.devices import one_blas_thread
from .._backend.kernel import Levels
from .._score.metrics import HISTORY
from .method import Method, Status
from .problem import Problem
from .starts import Candidate

if TYPE_CHECKING:
    from .._io.checkpoints import CheckpointFile

_CHECKPOINT_SECONDS = 2.0
_SECONDS_AT_ONCE = 0.5  # in one call of a method, which bounds the bar's lag and the work that Ctrl-C loses
_RUN_TO_WRITE_RATIO = 20  # a large checkpoint is written less often, so that it takes a twentieth of the time at most


class History:
    """Keeps each step's status, and turns those into records only when asked.

    `earlier` comes from a checkpoint. It has a record for each step and design, whose step is 0 where the
    design took no part.
    """

    def __init__(self, earlier: NDArray[Any]) -> None:
        self._earlier, self.steps = earlier, list[Status]()

    def records(self, steps: int) -> NDArray[Any]:
        """The records of `earlier`, followed by those of the first `steps` steps."""
        records = np.zeros((steps, self._earlier.shape[1]), HISTORY)
        if steps:
            levels = Levels(*np.moveaxis(np.array([status.reports for status in self.steps[:steps]]), -1, 0))
            records["step"] = [status.stepped for status in self.steps[:steps]]
            records["loss"], records["apsl_db"], records["cpsl_db"] = levels[:3]
            records["papr_db"] = levels.worst_papr_db
        records = np.concatenate([self._earlier, records])
        stepped = records["step"] > 0
        records["step"] = stepped * stepped.cumsum(axis=0)
        measured = stepped & _has_levels(records["apsl_db"], records["cpsl_db"])
        latest = np.maximum.accumulate(measured * np.arange(len(records))[:, None], axis=0)
        for name in ("loss", "apsl_db", "cpsl_db"):
            records[name] = np.take_along_axis(records[name], latest, 0)
        return records


def _has_levels(apsl_db: Any, cpsl_db: Any) -> Any:
    """False for a step on the PAPR alone. Such a step is shown with the loss and the levels of the step before."""
    return np.maximum(apsl_db, cpsl_db) != -np.inf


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
    """The result and the history of each design of the batch."""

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
    measured = status.stepped & _has_levels(levels.apsl_db, levels.cpsl_db) | np.isnan(earlier[:, 0])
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
    store: "CheckpointFile | None" = None,
) -> Outcome:
    """The bar and the callback follow the design with the lowest loss among those that took a step."""
    arrays, earlier = problem.arrays, np.zeros((0, problem.count), HISTORY)
    history, stopped_by = History(earlier), "keyboard"
    # The state and its number of steps are assigned together, so that Ctrl-C cannot separate them.
    current: tuple[Any, int] | None = None

    def checkpoint() -> None:
        if store and current:
            try:
                store.write(current[0], arrays, history.records(current[1]))
            except (OSError, ValueError) as error:  # a full disk must not end the run
                _checks.warn(f"the checkpoint was not updated, and the run goes on: {error}")

    with arrays.active(), one_blas_thread():
        try:
            # The methods compute for all designs at once, and then select; what they leave unused may be NaN.
            with np.errstate(all="ignore"):
                method = make_method()
                state, earlier = (store and store.resume(problem, method)) or (method.start(), earlier)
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
                    if store and (now := time.monotonic()) >= due:
                        checkpoint()
                        due = now + max(_CHECKPOINT_SECONDS, _RUN_TO_WRITE_RATIO * (time.monotonic() - now))
                    if not (bar or callback):
                        continue
                    fraction = 1.0 if state.status.done else method.fraction(state)
                    progress = _progress(state.status, shown, len(earlier) + current[1], fraction)
                    show(progress := progress._replace(papr_db=progress.papr_db + problem.fixed_papr_db))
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
