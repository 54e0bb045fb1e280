"""What a sweep's worker does with a batch of requests."""

import os
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, NamedTuple

from .. import _core
from .._backend import cuda
from .._backend.arrays import Arrays
from .._backend.devices import arrays_on, choose_device
from .._design.design import Design
from .._optimize.request import Request
from .._optimize.running import run
from .._scenario.existing import existing_of
from .._score.scorer import scorer_of


class Placement(NamedTuple):
    """Where each batch runs on its worker."""

    device: str = "auto"
    threads: int | None = None
    gpus: tuple[str, ...] = ()  # the workers of a local cluster take one of these each


_SHARE_OF_A_GPU = 0.3  # of its free memory for one batch, since two may be in flight beside the rows of their plans
_kept = threading.local()


def _own_device(placement: Placement) -> str:
    """A local worker is shown its own GPU alone, before it first calls CUDA. It then opens no context on any other."""
    if not placement.gpus:
        return placement.device
    from distributed import get_worker

    os.environ["CUDA_VISIBLE_DEVICES"] = placement.gpus[int(get_worker().name) % len(placement.gpus)]
    return placement.device.partition(":")[0]


def describe_worker(placement: Placement) -> tuple[bool, float]:
    """Whether this worker's batches can run on a GPU, and the bytes that each may take."""
    device = _own_device(placement)
    if device != "cpu" and (device != "auto" or cuda.seems_ready(need_cupy=True)):
        with suppress(RuntimeError, ValueError, MemoryError):  # which each point then reports, or falls back from
            index = cuda.open_device(int(device[5:]) if ":" in device else None, need_cupy=True)
            return True, _core.cuda_free_bytes(index) * _SHARE_OF_A_GPU
    return False, _core.available_bytes() / (2 * _core.usable_threads(0))


def _arrays(device: int, threads: int) -> tuple[Arrays, AbstractContextManager[Any]]:
    """This thread's arrays, which keep their plans from one batch to the next, and the stream that they work on."""
    if getattr(_kept, "place", None) != (device, threads):
        arrays = arrays_on(device, threads)
        with arrays.active():
            # A stream of its own lets a batch overlap with the others on this worker.
            stream = nullcontext() if device < 0 else arrays.xp.cuda.Stream(non_blocking=True)
        _kept.place, _kept.arrays, _kept.stream = (device, threads), arrays, stream
    return _kept.arrays, _kept.stream


def _scored(designs: list[Design], arrays: Arrays, threads: int) -> list[Design | str]:
    scorer = scorer_of(designs[0].scenario, existing_of(designs[0].settings), threads, arrays.device)
    for design, found in zip(designs, scorer.scores([design.grid for design in designs], arrays), strict=True):
        vars(design)["_score"] = found
    return list(designs)


def _outcomes(requests: Sequence[Request], arrays: Arrays, threads: int) -> list[Design | str]:
    """A batch that fails is run again in halves, so that one bad point, or too little memory, spares the rest."""
    try:
        return _scored(run(requests, arrays, threads), arrays, threads)
    except Exception as error:  # whatever one point raises, the rest go on
        if len(requests) == 1:
            return [f"{type(error).__name__}: {error}"]
    middle = len(requests) // 2
    return _outcomes(requests[:middle], arrays, threads) + _outcomes(requests[middle:], arrays, threads)


def compute(requests: Sequence[Request], placement: Placement) -> list[Design | str]:
    """Each request's design, or the cause of its failure."""
    threads, designs = placement.threads or 1, sum(request.count for request in requests)
    arrays, stream = _arrays(
        choose_device(_own_device(placement), requests[0].scenario, designs, need_cupy=True), threads
    )
    with arrays.active(), stream:
        return _outcomes(requests, arrays, threads)
