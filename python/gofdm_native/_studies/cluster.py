"""Computes requests on `dask.distributed`. Designs travel back to the driver, so workers need no shared disk."""

import logging
import sys
import types
from collections.abc import Generator, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

from .. import _checks, _core
from .._api import run
from .._engine.devices import choose_arrays, choose_device
from .._model.design import Design, score
from .._optimize.request import Request

_DESIGNS_PER_GPU = 4  # one design leaves a GPU idle between its launches
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,  # its sampling takes a twentieth of a core
    # Dask's own setting makes malloc return every temporary array to the system, and fault its pages in again.
    "distributed.nanny.pre-spawn-environ": {
        "MALLOC_TRIM_THRESHOLD_": 2**27,
        "MALLOC_MMAP_THRESHOLD_": 2**25,
        "OPENBLAS_NUM_THREADS": 1,
    },
}


class Placement(NamedTuple):
    """Where each design runs on its worker."""

    device: str = "auto"
    threads: int | None = None
    gpus: int = 0  # if not 0, the workers of a local cluster take one of that many each


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise ImportError('sweeps need Dask; install it with pip install ".[sweep]"') from None
    return distributed


def compute(request: Request, placement: Placement) -> Design:
    device, threads = placement.device, placement.threads or 1
    if placement.gpus:
        device = f"cuda:{int(_distributed().get_worker().name) % placement.gpus}"
    arrays = choose_arrays(device, threads)
    with arrays.active():
        # A stream of its own lets the design overlap with the others on this worker.
        stream: AbstractContextManager[object] = (
            nullcontext() if arrays.device < 0 else arrays.xp.cuda.Stream(non_blocking=True)
        )
        with stream:
            return score(run(request, arrays, threads), threads)


@contextmanager
def _without_main() -> Iterator[None]:
    """New workers would run the user's script again, unless it guards itself. They need nothing from it."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _local(count: int, workers: int | None, placement: Placement) -> Iterator[tuple[Any, Placement]]:
    distributed, cores = _distributed(), _core.usable_threads(0)
    import dask.config

    threads = min(placement.threads or 1, cores)
    most, slots = max(1, min(workers or cores, cores // threads, count)), 1
    if choose_device(placement.device, need_cupy=True) >= 0:
        gpus = 1 if ":" in placement.device else _core.cuda_device_count()
        most = min(most, gpus)
        slots, placement = (
            max(1, min(_DESIGNS_PER_GPU, cores // threads // most)),
            placement._replace(gpus=gpus * (gpus > 1)),
        )
    else:
        placement = placement._replace(device="cpu", threads=placement.threads or (1 if workers else cores // most))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    with (
        _without_main(),
        dask.config.set(_LOCAL_SETTINGS),
        distributed.LocalCluster(
            n_workers=most, threads_per_worker=slots, memory_limit=0, **loopback, **quiet
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client, placement


def check_client(client: object, workers: int | None) -> None:
    if client is not None and not isinstance(client, str) and not hasattr(client, "submit"):
        raise TypeError(f"client must be a distributed.Client or a scheduler's address, not {_checks.brief(client)}")
    if client is not None and workers is not None:
        raise ValueError("workers applies only to the local cluster, and not with a client")


@contextmanager
def _connected(client: Any, count: int, workers: int | None, placement: Placement) -> Iterator[tuple[Any, Placement]]:
    if client is None:
        with _local(count, workers, placement) as local:
            yield local
    elif isinstance(client, str):
        with _distributed().Client(client, set_as_default=False) as own:
            yield own, placement
    else:
        yield client, placement


def compute_all(
    requests: Mapping[str, Request], client: Any, workers: int | None, placement: Placement
) -> Generator[tuple[str, Design | str], None, None]:
    """Each key with its design, or with the cause of its failure, as they finish."""
    if not requests:
        return
    with _connected(client, len(requests), workers, placement) as (connection, placement):
        waiting, running = iter(requests.items()), dict[Any, str]()
        finished = _distributed().as_completed(loop=connection.loop)

        def top_up() -> None:
            # A short queue keeps memory flat. It follows the cluster, which may still be growing.
            room = max(3 * sum(connection.nthreads().values()), 32) - len(running)
            for _, (key, request) in zip(range(room), waiting, strict=False):
                future = connection.submit(compute, request, placement, pure=False)
                running[future] = key
                finished.add(future)

        try:
            top_up()
            for count, future in enumerate(finished):
                try:
                    outcome = future.result()
                except Exception as error:  # whatever one point raises, the rest go on
                    outcome = f"{type(error).__name__}: {error}"
                yield running.pop(future), outcome
                future.release()
                if count % 8 == 0 or len(running) < 16:
                    top_up()
        finally:
            if running:
                connection.cancel(list(running))
