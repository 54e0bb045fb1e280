"""What a sweep's worker does with a batch of jobs."""

import os
import socket
import threading
import time
import traceback
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np

from .. import _checks, _core
from .._backend import cuda
from .._backend.arrays import Arrays
from .._backend.devices import Notify, arrays_on, choose_device, is_gpu_fault, open_gpu, with_fallback
from .._design.design import Design, from_sequences, score
from .._optimize.request import Request
from .._optimize.running import run
from .._optimize.terms import check_gradient
from .._scenario.existing import existing_of
from .._score.scorer import Score, scorer_of
from .methods import Call
from .points import Job


class Placement(NamedTuple):
    """Where each batch runs on its worker."""

    device: str = "auto"
    threads: int | None = None
    gpus: tuple[str, ...] = ()  # the workers of a local cluster take one of these each


class Capacity(NamedTuple):
    """The resources of one worker."""

    address: str
    host: str
    cores: int  # how many it may use; it shares them with the host's other workers
    has_gpu: bool  # whether it was meant to use one
    on_gpu: bool  # whether it can
    batch_bytes: float


# A GPU's scores must be this close to the CPU's. They agree to 1e-6 dB, unless a search of links meets a tie.
_SAME_SCORE_DB = 0.1
_ROUNDING_LEVEL_DB = -200.0  # any lower level is rounding alone
_SHARE_OF_A_GPU = 0.3  # of its free memory for one batch, since two may be in flight beside the rows of their plans
_NOTICE_PREFIX = "a worker of the sweep is "
_per_thread = threading.local()


def _own_device(placement: Placement) -> str:
    """Hides all other GPUs from a local worker before it first calls CUDA, so that it opens no context on them."""
    if not placement.gpus:
        return placement.device
    from distributed import get_worker

    os.environ["CUDA_VISIBLE_DEVICES"] = placement.gpus[int(get_worker().name) % len(placement.gpus)]
    return placement.device.partition(":")[0]


def describe_worker(placement: Placement) -> tuple[Capacity, list[str]]:
    """This worker's capacity, and what the user must be told about it."""
    from distributed import get_worker

    device, cores, notices = _own_device(placement), _core.usable_threads(0), []
    has_gpu = device != "cpu" and (device != "auto" or cuda.seems_ready(need_cupy=True))
    found = Capacity(
        get_worker().address, socket.gethostname(), cores, has_gpu, False, _core.available_bytes() / cores / 2
    )
    if has_gpu:
        try:
            free = _core.cuda_free_bytes(open_gpu(device, need_cupy=True))
            found = found._replace(on_gpu=True, batch_bytes=free * _SHARE_OF_A_GPU)
        except (RuntimeError, ValueError, MemoryError) as error:  # a point that asks for this GPU reports it itself
            notices += [f"{_NOTICE_PREFIX}using the CPU, because {error}"] * (device == "auto")
    return found, notices


def _arrays(device: int, threads: int) -> tuple[Arrays, AbstractContextManager[Any]]:
    """This thread's arrays, which keep their plans from one batch to the next, and the stream that they work on."""
    if getattr(_per_thread, "place", None) != (device, threads):
        arrays = arrays_on(device)
        with arrays.active():
            # A stream of its own lets a batch overlap with the others on this worker.
            stream = nullcontext() if device < 0 else arrays.xp.cuda.Stream(non_blocking=True)
        _per_thread.place, _per_thread.arrays, _per_thread.stream = (device, threads), arrays, stream
    return _per_thread.arrays, _per_thread.stream


def _require_agreement(on_gpu: Score, on_cpu: Score, device: int) -> None:
    for name in ("apsl_db", "cpsl_db", "papr_db", "frame_papr_db"):
        found, expected = (np.maximum(getattr(each.metrics, name), _ROUNDING_LEVEL_DB) for each in (on_gpu, on_cpu))
        if not abs(found - expected) <= _SAME_SCORE_DB:
            raise _core.DeviceError(
                f"cuda:{device} gave a design's {name} as {found:.2f}, where the CPU finds {expected:.2f}"
            )


def _scored(designs: list[Design], arrays: Arrays, threads: int) -> list[Design | str]:
    scenario, existing = designs[0].scenario, existing_of(designs[0].settings)
    scores = scorer_of(scenario, existing, threads, arrays.device).scores([each.grid for each in designs], arrays)
    if arrays.device >= 0:  # check the last design, since an error in the batch's strides would not affect the first
        _require_agreement(scores[-1], scorer_of(scenario, existing, threads).score(designs[-1].grid), arrays.device)
    for design, found in zip(designs, scores, strict=True):
        vars(design)["_score"] = found
    return list(designs)


def timed(designs: list[Design], start: float) -> list[Design]:
    """Gives each design an equal share of the time since `start`, which `DesignStore.save` records."""
    seconds = (time.perf_counter() - start) / len(designs)
    for design in designs:
        vars(design)["_seconds"] = seconds
    return designs


def _called(calls: Sequence[Call], threads: int) -> list[Design | str]:
    """Runs calls that differ only in their limits, and so share one grid."""
    try:
        start = time.perf_counter()
        (made,) = timed([calls[0].made()], start)
        designs = [call.judged(made) for call in calls]
        scored = score(designs[0], threads)
    except Exception as error:  # whatever one point raises, the rest go on
        frames = [each for each in traceback.extract_tb(error.__traceback__) if each.name == calls[0].name]
        return [f"{type(error).__name__}: {error}" + (f" (line {frames[0].lineno})" if frames else "")] * len(calls)
    for design in designs:
        vars(design).update(_score=scored._score, _seconds=vars(made)["_seconds"])
    return list(designs)


def _outcomes(requests: Sequence[Request], arrays: Arrays, threads: int) -> list[Design | str]:
    """A batch that fails is run again in halves, so that a bad point or a lack of memory loses no other point."""
    try:
        start = time.perf_counter()
        return _scored(timed(run(requests, arrays, threads), start), arrays, threads)
    except Exception as error:  # whatever one point raises, the rest go on
        if is_gpu_fault(error):
            raise
        if len(requests) == 1:
            return [f"{type(error).__name__}: {error}"]
    middle = len(requests) // 2
    return _outcomes(requests[:middle], arrays, threads) + _outcomes(requests[middle:], arrays, threads)


def compute(
    requests: Sequence[Request], placement: Placement, notify: Notify = _checks.warn, of_terms: Notify | None = None
) -> list[Design | str]:
    """Each request's design, or the cause of its failure. `of_terms` is told of a term whose gradient is wrong."""
    threads, device, first = placement.threads or 1, _own_device(placement), requests[0]

    def on(index: int) -> list[Design | str]:
        arrays, stream = _arrays(index, threads)
        with arrays.active(), stream:
            for term in first.options.terms if of_terms else ():
                with suppress(Exception):  # the run reports it, as the cause of each point's failure
                    grid = from_sequences(first.scenario, first.options.waveform, *first.start()).grid
                    check_gradient(term, grid, arrays, of_terms or notify)
            return _outcomes(requests, arrays, threads)

    designs = sum(request.count for request in requests)
    try:
        index = choose_device(device, first.scenario, designs, need_cupy=True, notify=notify)
        return with_fallback(on, index, device, notify)
    except Exception as error:
        if not is_gpu_fault(error):
            raise
        return [f"{type(error).__name__}: {error}"] * len(requests)


def compute_with_notices(jobs: Sequence[Job], placement: Placement) -> tuple[list[Design | str], list[str]]:
    """A batch's outcomes, with its warnings returned as text, since a worker's own are never shown."""
    if calls := [job for job in jobs if isinstance(job, Call)]:
        return _called(calls, placement.threads or 1), []
    requests, notices = [job for job in jobs if isinstance(job, Request)], list[str]()
    return compute(requests, placement, lambda notice: notices.append(_NOTICE_PREFIX + notice), notices.append), notices
