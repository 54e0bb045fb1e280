"""Runs a batch of requests with the method that they ask for, and keeps each request's best run."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._backend.arrays import Arrays
from .._backend.kernel import Sampling, plan_options
from .._design.design import Design, from_sequences
from .._limits.levels import LevelsTerm
from .._signal.waveform import PI2_BPSK, pi2_rotation, sequence_shape, with_pi2_rotation
from .awsgnet import FirstOrder
from .driver import Callback, drive
from .loss import Loss
from .method import Method
from .problem import Problem
from .pulses import Repetition
from .request import Request
from .staged import Staged
from .starts import Candidate
from .terms import check_gradient

if TYPE_CHECKING:
    from .._io.checkpoints import CheckpointFile

_RESULT_BYTES = 100  # for each element of a result's sequences: its grid, and their scoring
_DEEPEST_LINK_DB = 25.0  # below the strongest link's mean level; a weaker link is left out of the loss


def _method(problem: Problem) -> Method[Any]:
    if problem.options.method:
        return FirstOrder(problem, problem.options.method)
    if problem.phases:
        from .discrete.pipeline import Discrete

        return Discrete(problem, problem.phases)
    return Staged(problem)


def _require_memory(problem: Problem) -> None:
    sampling = Sampling(link_floor_db=problem.scorer.random_level_db - _DEEPEST_LINK_DB)
    plan = _core.plan_bytes(
        problem.scorer.native, plan_options(-1, problem.threads, sampling, existing=problem.existing)
    )
    tables = 0.0
    if problem.phases and not problem.options.method:
        from .discrete.annealing import table_bytes

        tables = table_bytes(problem.scenario, problem.shape[2])
    _core.require_memory(2 * plan + tables + problem.count * problem.first.design_bytes, "this design")


def _as_plain_bpsk(runs: list[Request]) -> tuple[list[Request], NDArray[np.complex128] | None]:
    """π/2-BPSK is searched as two phases under a waveform that has its rotation. The result must then be rotated."""
    first = runs[0]
    length = sequence_shape(first.options.waveform, first.scenario)[2]
    _core.require_memory(64.0 * length * length, "this design")
    waveform, rotation = with_pi2_rotation(first.options.waveform, first.scenario), pi2_rotation(length)
    plain = [replace(x.with_options(waveform=waveform), init_sequences=x.start().sequences / rotation) for x in runs]
    return plain, rotation


def best_run(problem: Problem, candidates: Sequence[Candidate]) -> int:
    """The index of the run with the lowest merit, among those of one request."""
    if len(candidates) == 1:
        return 0
    grids = np.stack([from_sequences(problem.scenario, problem.waveform, *each).grid for each in candidates])
    grids /= 1 if problem.options.terms else np.abs(grids).max((1, 2, 3), keepdims=True)
    with problem.arrays.active(), np.errstate(all="ignore"):
        loss = Loss(problem, LevelsTerm(problem, floors=not problem.first.limits_a_level))
        return int(loss.score(problem.arrays.from_host(grids)).merit.argmin())


def run(
    requests: Sequence[Request],
    arrays: Arrays,
    threads: int | None = None,
    bar: bool = False,
    callback: Callback | None = None,
    store: "CheckpointFile | None" = None,
) -> list[Design]:
    """Runs requests that differ only in their per-design options as one batch, and returns each one's best run."""
    if store:
        requests = [store.read()]
    first = requests[0]
    results = len(requests) * _RESULT_BYTES * math.prod(sequence_shape(first.options.waveform, first.scenario))
    _core.require_memory(results + sum(each.count * each.design_bytes for each in requests), "this design")
    for term in first.options.terms:
        with arrays.active():
            check_gradient(term, from_sequences(first.scenario, first.options.waveform, *first.start()).grid, arrays)
    runs = [run for request in requests for run in request.runs()]
    repetition = Repetition(first, arrays) if first.pulse_symbols else None
    runs = [repetition.pulse(run) for run in runs] if repetition else runs
    runs, rotation = _as_plain_bpsk(runs) if first.settings["phases"] == PI2_BPSK else (runs, None)
    problem = Problem(runs, arrays, threads)
    _require_memory(problem)
    candidates, histories, stopped_by = drive(partial(_method, problem), problem, bar, callback, store)
    more: dict[str, Any] = {"repeat_pulses": True} if repetition else {}
    more |= {"stopped_by": stopped_by} if stopped_by == "callback" else {}
    designs, end = [], 0
    for request in requests:
        own = slice(end, end := end + request.count)
        best = own.start + best_run(Problem(problem.runs[own], arrays, threads), candidates[own])
        found = repetition.frame(candidates[best]) if repetition else candidates[best]
        found = found if rotation is None else found._replace(sequences=found.sequences * rotation)
        records: dict[str, Any] = {
            "settings": {**request.settings, **more},
            "history": histories[best],
            "interrupted": bool(stopped_by),
        }
        designs.append(from_sequences(first.scenario, first.options.waveform, *found, **records))
    return designs
