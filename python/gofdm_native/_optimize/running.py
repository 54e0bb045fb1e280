"""From requests to designs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._engine.arrays import Arrays
from .._model.design import Design, from_sequences
from .driver import Callback, Saved, Store, drive
from .loss import Loss
from .loss.levels import LevelsTerm
from .problem import Problem
from .request import Request, problem_of
from .rungs import ORTHOGONAL_DB

_FIRST_VERSION_WITH_RUNGS = 3  # of the checkpoint


def _best(problem: Problem, request: Request, designs: list[Design]) -> Design:
    """Among the runs of one request. `problem` has that request's own goal for each of them."""
    grids = np.stack([design.grid / np.abs(design.grid).max() for design in designs])
    with problem.arrays.active(), np.errstate(all="ignore"):
        score = Loss(problem, LevelsTerm(problem, floors=not request.rungs_db)).score(problem.arrays.from_host(grids))
    # A limit between two rungs has a run of its own. Its luck must not lift it above the looser limits, which lack it.
    on_rung = np.resize([limit in request.rungs_db for limit in request.run_limits_db], len(designs))
    orthogonal = on_rung & score.feasible & (score.levels.cpsl_db < problem.random_level_db - ORTHOGONAL_DB)
    only_rungs = orthogonal.any() and "apsl_limit_db" in request.settings
    return designs[int(np.where(on_rung | (not only_rungs), score.merit, np.inf).argmin())]


def run(
    requests: Sequence[Request],
    arrays: Arrays,
    threads: int | None = None,
    bar: bool = False,
    callback: Callback | None = None,
    store: Store | None = None,
) -> list[Design]:
    """Runs requests that differ in nothing but `PER_DESIGN` as one batch, and returns each one's best start."""
    found = Saved(*contents) if store and (contents := store.read()) else None
    if found and found.version < _FIRST_VERSION_WITH_RUNGS:
        requests = [replace(requests[0], rungs_db=())]
    problem, first = problem_of(requests, arrays, threads), requests[0]
    candidates, histories, stopped_by = drive(lambda: first.method(problem), problem, bar, callback, store, found)
    interrupted, more = stopped_by is not None, {"stopped_by": stopped_by} if stopped_by == "callback" else {}
    settings = [request.settings | more for request in requests for _ in range(request.count)]
    designs = [
        from_sequences(
            first.scenario, first.waveform, *candidate, settings=own, history=history, interrupted=interrupted
        )
        for candidate, own, history in zip(candidates, settings, histories, strict=True)
    ]
    kept, end = [], 0
    for request in requests:
        end += request.count
        runs, own = designs[end - request.count : end], problem.goals[end - 1 : end]
        kept.append(_best(replace(problem, goals=own * len(runs)), request, runs) if len(runs) > 1 else runs[0])
    return kept
