"""Computes jobs in batches on `dask.distributed`. Designs travel back to the driver, so workers need no shared disk."""

import math
import os
import queue
import subprocess
import sys
import time
from collections import defaultdict, deque
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from .. import _checks, _core
from .._backend import cuda
from .._backend.devices import cell_count, wants_gpu
from .._design.design import Design
from .._io.archive import key_of
from .._optimize.optimize import DESIGN_OPTIONS
from .._optimize.request import Request
from .methods import Call
from .points import Job, identity_of, user_functions
from .worker import Capacity, Placement, compute_with_notices, describe_worker

# On a CPU a batch spreads Python's cost over its designs. With this many cells in a step that cost is a few percent,
# and a larger batch would only leave the cache and lose more work when a sweep is killed.
_CPU_CELLS, _MAX_ON_CPU = 3e6, 48
# On a GPU it spreads the cost of the kernel launches. This is 64 designs of the reference scenario.
_GPU_CELLS, _MAX_ON_GPU = 1.1e9, 1024
_PLAN_BYTES_PER_DESIGN_BYTE = 5  # a GPU keeps each design's transforms for every stage's plan
_PER_DESIGN = {"init_sequences", *(name for name, each in DESIGN_OPTIONS.items() if each.option.per_design)}
_BATCHES_PER_GPU = 2  # one batch leaves its GPU idle while the host updates its multipliers
_QUEUED_PER_SLOT = 2  # a short queue keeps memory flat, and lets the batches follow a cluster that is still growing
_FIRST_NOTICE_SECONDS, _NOTICE_SECONDS = 5.0, 300.0


def _kind(job: Job) -> str:
    """Equal for jobs that can share a batch."""
    if isinstance(job, Call):
        return key_of(job.source())
    shared = {name: value for name, value in identity_of(job).items() if name not in _PER_DESIGN}
    return key_of({"kind": job.schedule_kind} | shared)


class Batches:
    """Hands out the jobs in batches that fit the memory, and that leave work for every worker."""

    def __init__(self, jobs: Mapping[str, Job]) -> None:
        kinds: dict[str, deque[str]] = defaultdict(deque)
        for key, job in jobs.items():
            kinds[_kind(job)].append(key)
        self._jobs, self._kinds, self.left = jobs, deque(kinds.values()), len(jobs)
        self._requests = sum(isinstance(job, Request) for job in jobs.values())

    def _size(self, first: Request, slots: int, on_gpu: bool, memory: float) -> int:
        cells, most = (_GPU_CELLS, _MAX_ON_GPU) if on_gpu else (_CPU_CELLS, _MAX_ON_CPU)
        each = first.design_bytes * (1 + on_gpu * _PLAN_BYTES_PER_DESIGN_BYTE)
        fitting = min(cells / cell_count(first.scenario), most, memory / each) / first.count
        # Equal batches, in a number that the slots share evenly, so that they all finish together.
        waves = math.ceil(self._requests / (slots * max(int(fitting), 1)))
        return math.ceil(self._requests / (slots * waves))

    def take(self, slots: int, on_gpu: bool, memory: float) -> dict[str, Job]:
        """The next batch, for a cluster that runs `slots` of them at once with `memory` bytes for each."""
        keys = self._kinds[0]
        first = self._jobs[keys[0]]
        size = self._size(first, slots, on_gpu, memory) if isinstance(first, Request) else len(keys)
        batch = {key: self._jobs[key] for key in (keys.popleft() for _ in range(min(size, len(keys))))}
        if not keys:
            self._kinds.popleft()
        self.left -= len(batch)
        return batch


def _distributed() -> Any:
    import distributed

    return distributed


def _local_gpus(jobs: Mapping[str, Job], device: str) -> tuple[str, ...]:
    """The GPUs for a local cluster, as CUDA_VISIBLE_DEVICES names them. This opens no CUDA context."""
    scenarios = [each.scenario for each in jobs.values() if isinstance(each, Request)]
    if not any(wants_gpu(device, scenario, len(scenarios), True) for scenario in set(scenarios)):
        return ()
    try:
        names = cuda.visible_devices()
    except RuntimeError as error:
        if device != "auto":
            raise RuntimeError(f"device={device!r} cannot be used: {error}") from None
        _checks.warn(f"using the CPU, because {error}")
        return ()
    if ":" in device and int(device[5:]) >= len(names):
        raise ValueError(f"there is no {device}; the devices are cuda:0 to cuda:{len(names) - 1}")
    return (names[int(device[5:])],) if ":" in device else names


def _kill_tree(pid: int) -> None:
    """Kills a cluster that is still starting, which would otherwise exit only after it had started."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        (host := psutil.Process(pid)).suspend()
        for process in (*host.children(recursive=True), host):
            with suppress(psutil.NoSuchProcess):
                process.kill()


@contextmanager
def _local(jobs: Mapping[str, Job], workers: int | None, placement: Placement) -> Iterator[tuple[str, Placement]]:
    cores = _core.usable_threads(0)
    threads = min(placement.threads or 1, cores)
    most, slots = max(1, min(workers or cores, cores // threads, len(jobs))), 1
    if gpus := _local_gpus(jobs, placement.device):
        most = min(most, len(gpus))
        slots, placement = max(1, min(_BATCHES_PER_GPU, cores // threads // most)), placement._replace(gpus=gpus)
    else:
        placement = placement._replace(device="cpu", threads=placement.threads or (1 if workers else cores // most))
    # -P keeps the program's own folder off the path, and the workers must find what this process has found.
    command = [
        sys.executable,
        "-P",
        "-W",
        "ignore",
        str(Path(__file__).with_name("local_cluster.py")),
        str(most),
        str(slots),
    ]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(path).absolute()) for path in sys.path)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    # The cluster gets its own session, or on Windows its own group. Ctrl-C then reaches only this process.
    group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    with subprocess.Popen(command, env=environment, start_new_session=True, creationflags=group, **pipes) as host:
        try:
            _distributed()  # the import takes a while, so it overlaps with the cluster's start
            address = host.stdout.readline().strip()  # type: ignore[union-attr]
        except KeyboardInterrupt:
            _kill_tree(host.pid)
            raise
        if not address:
            raise RuntimeError("the local cluster did not start; its error is above. Pass a client of your own instead")
        yield address, placement


def check_client(client: object, workers: int | None) -> None:
    if client is not None and not isinstance(client, str) and not hasattr(client, "submit"):
        raise TypeError(f"client must be a distributed.Client or a scheduler's address, not {_checks.brief(client)}")
    if client is not None and workers is not None:
        raise ValueError("workers applies only to the local cluster, and not with a client")


@contextmanager
def _connected(
    client: Any, jobs: Mapping[str, Job], workers: int | None, placement: Placement
) -> Iterator[tuple[Any, Placement]]:
    if not find_spec("distributed"):
        raise ImportError('sweeps need Dask; install it with pip install ".[sweep]"')
    for function in (function for job in jobs.values() for function in user_functions(job)):
        function.pickled()  # which refuses one that cannot be sent
    if client is None:
        with (
            _local(jobs, workers, placement) as (address, placed),
            _connected(address, jobs, None, placed) as both,
        ):
            yield both
    elif isinstance(client, str):
        with _distributed().Client(client, set_as_default=False) as own:
            yield own, placement
    else:
        yield client, placement


class _Task(NamedTuple):
    worker: str | None  # the preferred one; another takes the task if that one dies or falls behind
    batch: dict[str, Job] | None = None  # None asks the worker for its `Capacity`
    anywhere: bool = False  # whether all the workers suit it equally, so that Dask need not know of a preference


class _Futures:
    """Hands back a client's futures as they finish, and says so when there is no worker to finish them."""

    def __init__(self, client: Any) -> None:
        self._client, self._finished = client, queue.SimpleQueue[Any]()
        self.running: dict[Any, _Task] = {}
        self._calls: dict[Any, tuple[Any, ...]] = {}
        self._checked = set[str]()
        self._next_notice = time.monotonic() + _FIRST_NOTICE_SECONDS

    def slots(self) -> dict[str, int]:
        """The threads of each worker, by its address."""
        return dict(self._client.nthreads())

    def check_versions(self) -> None:
        """Refuses a worker of another release, which would store a different design under the same key."""
        if not (new := [address for address in self._client.nthreads() if address not in self._checked]):
            return

        def version() -> str:  # a local function is pickled by value, so a worker of any release can run it
            try:
                import gofdm_native
            except ImportError:
                return "none"
            return gofdm_native.__version__

        for address, found in self._client.run(version, workers=new, on_error="ignore").items():
            if found != _core.version:
                raise RuntimeError(
                    f"the Dask worker {address} has version {found} of gofdm-native, "
                    f"and this process has {_core.version}; "
                    "install the same release on every worker"
                )
        self._checked.update(new)

    def submit(self, task: _Task, *call: Any) -> None:
        self.check_versions()
        prefers = task.worker and not task.anywhere
        preference = {"workers": [task.worker], "allow_other_workers": True} if prefers else {}
        future = self._client.submit(*call, pure=False, **preference)
        self.running[future], self._calls[future] = task, call
        future.add_done_callback(self._finished.put)

    def _resubmit_stranded(self) -> None:
        """If all workers die at once, Dask leaves a task waiting for its preferred worker, although others may join."""
        alive = self.slots()
        if alive and (
            orphans := [future for future, task in self.running.items() if task.worker not in (None, *alive)]
        ):
            started = {key for keys in self._client.processing().values() for key in keys}
            for future in (each for each in orphans if each.key not in started and not each.done()):
                self.submit(self.running.pop(future)._replace(worker=None), *self._calls.pop(future))
                future.cancel()

    def next(self) -> tuple[_Task, Any]:
        while True:
            try:
                future = self._finished.get(timeout=1)
                self.check_versions()
                if self._calls.pop(future, None):  # or else it was submitted again
                    return self.running.pop(future), future
            except queue.Empty:
                self._resubmit_stranded()
                if time.monotonic() >= self._next_notice and not self.slots():
                    self._next_notice = time.monotonic() + _NOTICE_SECONDS
                    address = self._client.scheduler.address
                    print(
                        f"gofdm: waiting for a worker: the scheduler at {address} has none. Start one, or wait for "
                        "the queued jobs",
                        file=sys.stderr,
                        flush=True,
                    )

    def cancel(self) -> None:
        if self.running:
            self._client.cancel(list(self.running))


class _Dispatcher:
    """Gives each worker batches of the size that suits its own device and memory."""

    def __init__(self, futures: _Futures, batches: Batches, placement: Placement) -> None:
        self._futures, self._batches, self._placement = futures, batches, placement
        self._capacities, self._warned = dict[str, Capacity](), set[str]()

    def _placed(self, own: Capacity, slots: dict[str, int]) -> Placement:
        """A worker for a GPU has few threads, so each of its batches gets a share of the host's cores.

        They prepare the GPU's work, and do all of it if the GPU fails.
        """
        if self._placement.threads or not own.has_gpu:
            return self._placement
        sharing = sum(slots.get(address, 0) for address, each in self._capacities.items() if each.host == own.host)
        return self._placement._replace(threads=-(-own.cores // sharing))

    def _submit(self) -> None:
        slots, running = self._futures.slots(), self._futures.running
        if not slots and not running:  # a task that waits is what makes an adaptive cluster start a worker
            self._futures.submit(_Task(None), describe_worker, self._placement)
        known = [self._capacities.get(address) for address in slots]
        alike = all(each and not each.has_gpu for each in known) and len({each and each.host for each in known}) == 1
        for address, threads in slots.items():
            queued = [task for task in running.values() if task.worker == address]
            if (own := self._capacities.get(address)) is None:
                if _Task(address) not in queued:
                    self._futures.submit(_Task(address), describe_worker, self._placement)
                continue
            for _ in range(len(queued), _QUEUED_PER_SLOT * threads):
                if self._batches.left:
                    batch = self._batches.take(sum(slots.values()), own.on_gpu, own.batch_bytes)
                    call = compute_with_notices, list(batch.values()), self._placed(own, slots)
                    self._futures.submit(_Task(address, batch, alike), *call)

    def _warn_once(self, notices: list[str]) -> None:
        for notice in notices:
            if notice not in self._warned:
                self._warned.add(notice)
                self._capacities.clear()  # a worker may have fallen back to the CPU, so the workers are asked again
                _checks.warn(notice)

    def outcomes(self) -> Iterator[tuple[str, Design | str]]:
        while self._batches.left or any(task.batch for task in self._futures.running.values()):
            if self._batches.left:
                self._submit()
            (_, batch, _), future = self._futures.next()
            try:
                found, notices = future.result()
            except Exception as error:  # such as a worker that dies each time; each point is then retried alone
                if batch is None:
                    raise
                if len(batch) == 1:
                    yield next(iter(batch)), f"{type(error).__name__}: {error}"
                for key, job in batch.items() if len(batch) > 1 else ():
                    self._futures.submit(_Task(None, {key: job}), compute_with_notices, [job], self._placement)
                continue
            finally:
                future.release()
            yield from zip(batch, found, strict=True) if batch else ()
            self._warn_once(notices)
            if batch is None:
                self._capacities[found.address] = found


def compute_all(
    jobs: Mapping[str, Job], client: Any, workers: int | None, placement: Placement
) -> Generator[tuple[str, Design | str], None, None]:
    """Each key with its design, or with the cause of its failure, as they finish."""
    if not jobs:
        return
    with _connected(client, jobs, workers, placement) as (connection, placement):
        futures = _Futures(connection)
        try:
            yield from _Dispatcher(futures, Batches(jobs), placement).outcomes()
        finally:
            futures.cancel()
