"""Runs a batch of requests with the method that they ask for, and keeps each request's best run."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._backend.arrays import Arrays
from .._backend.kernel import Sampling, plan_options
from .._design.design import Design, from_sequences
from .._limits.levels import levels_term
from .._limits.papr import PAPR
from .._signal.waveform import PI2_BPSK, pi2_rotation, sequence_shape, with_pi2_rotation
from .awsgnet import FirstOrder
from .driver import Callback, drive
from .loss import Loss, Merit
from .method import Method
from .problem import Problem, baselines_of_its_kind
from .pulses import Repetition, as_repeated
from .request import Request
from .staged import Staged
from .starts import Candidate
from .terms import check_gradient

if TYPE_CHECKING:
    from .._io.checkpoints import CheckpointFile

_RESULT_BYTES = 100  # for each element of a result's sequences: its grid, and their scoring
# A baseline is also a start if it is this much better than a random start, in its objective or in its CPSL. That is
# about half of what optimising gains, and a set of short sequences then reaches lower levels from Zadoff-Chu than from
# any random start.
_BETTER_START_DB = 3.0
# Over the limit; a baseline that is further over loses its advantage while its PAPR is lowered.
_NEARLY_FEASIBLE_PAPR_DB = 0.5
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


def _rotation(request: Request) -> Any:
    """What the sequences that are searched are multiplied by to give the design's."""
    length = sequence_shape(request.options.waveform, request.scenario)[2]
    return pi2_rotation(length) if request.settings["phases"] == PI2_BPSK else 1


def _without_pi2_rotation(runs: list[Request]) -> list[Request]:
    """π/2-BPSK is searched as two phases under a waveform that has its rotation. The result must then be rotated."""
    if (first := runs[0]).settings["phases"] != PI2_BPSK:
        return runs
    length = sequence_shape(first.options.waveform, first.scenario)[2]
    _core.require_memory(64.0 * length * length, "this design")
    waveform, rotation = with_pi2_rotation(first.options.waveform, first.scenario), _rotation(first)
    return [replace(x.with_options(waveform=waveform), init_sequences=x.start().sequences / rotation) for x in runs]


def _scores(run: Request, candidates: Sequence[Candidate], batch: Problem, depth: _core.Depth) -> Merit:
    problem = Problem([run] * len(candidates), batch.arrays, batch.threads)
    grids = np.stack([from_sequences(problem.scenario, problem.waveform, *each).grid for each in candidates])
    grids /= 1 if problem.options.terms else np.abs(grids).max((1, 2, 3), keepdims=True)
    with problem.arrays.active(), np.errstate(all="ignore"):
        loss = Loss(problem, levels_term(problem, floors=not run.limits_a_level))
        return loss.score(problem.arrays.from_host(grids), depth)


def _best_baseline(problem: Problem) -> tuple[Candidate | None, bool]:
    """The best baseline that could be a result of this problem of one run, and whether to start a run from it."""
    run = problem.first
    if run.options.method or not (
        found := baselines_of_its_kind(problem, run.limit_db(PAPR) + _NEARLY_FEASIBLE_PAPR_DB)
    ):
        return None, False
    scores = _scores(run, [problem.rounded(run.start()), *found], problem, _core.Depth.coarse)
    best = 1 + int(scores.merit[1:].argmin())
    gain_db = max(
        scores.cost[0] - scores.cost[best],
        np.nan_to_num(scores.levels.cpsl_db[0]) - np.nan_to_num(scores.levels.cpsl_db[best]),
    )
    return found[best - 1], bool(gain_db > _BETTER_START_DB) and run.start_kind == "random"


def run(
    requests: Sequence[Request],
    arrays: Arrays,
    threads: int | None = None,
    bar: bool = False,
    callback: Callback | None = None,
    store: "CheckpointFile | None" = None,
) -> list[Design]:
    """Runs requests that differ only in their per-design options as one batch, and returns each one's best run."""
    resumed = store and store.read()
    if resumed:
        requests = [resumed]
    elif all(repeating := [as_repeated(request) for request in requests]):
        starts = run([each for each in repeating if each], arrays, threads, bar)
        if starts[0].interrupted:
            return starts
        repeated = [Candidate(start.sequences / _rotation(requests[0]), start.fdss) for start in starts]
        requests = [
            replace(request, restarts=1, start_kind="given", last_start=start)
            for request, start in zip(requests, repeated, strict=True)
        ]
    first = requests[0]
    results = len(requests) * _RESULT_BYTES * math.prod(sequence_shape(first.options.waveform, first.scenario))
    _core.require_memory(results + sum(each.count * each.design_bytes for each in requests), "this design")
    for term in first.options.terms:
        with arrays.active():
            check_gradient(term, from_sequences(first.scenario, first.options.waveform, *first.start()).grid, arrays)
    repetition = Repetition(first, arrays) if first.pulse_symbols else None
    requests, baselines, runs = list(requests), [], []
    for index, request in enumerate(requests):
        part = repetition.pulse(request) if repetition else request
        baseline, is_good_start = _best_baseline(Problem(_without_pi2_rotation(part.runs()[:1]), arrays, threads))
        if is_good_start and not resumed:
            requests[index] = replace(request, restarts=request.restarts + 1)
            part = replace(part, restarts=request.restarts + 1, last_start=baseline)
        baselines.append([baseline] if baseline else [])
        runs += _without_pi2_rotation(part.runs())
    if store:
        store.set_layout(requests[0])
    problem = Problem(runs, arrays, threads)
    _require_memory(problem)
    candidates, histories, stopped_by = drive(partial(_method, problem), problem, bar, callback, store)
    more: dict[str, Any] = {"repeat_pulses": True} if repetition else {}
    more |= {"stopped_by": stopped_by} if stopped_by == "callback" else {}
    designs, end = [], 0
    for request, competing in zip(requests, baselines, strict=True):
        own = slice(end, end := end + request.count)
        choices, best = [*candidates[own], *([] if stopped_by else competing)], 0
        if len(choices) > 1:
            best = int(_scores(runs[own.start], choices, problem, _core.Depth.thorough).merit.argmin())
        found = repetition.frame(choices[best]) if repetition else choices[best]
        found = found._replace(sequences=found.sequences * _rotation(first))
        records: dict[str, Any] = {
            "settings": {**request.settings, **more},
            "history": histories[min(own.start + best, own.stop - 1)],
            "interrupted": bool(stopped_by),
        }
        designs.append(from_sequences(first.scenario, first.options.waveform, *found, **records))
    return designs
