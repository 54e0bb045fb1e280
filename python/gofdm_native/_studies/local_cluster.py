"""The program that hosts a sweep's local cluster: python local_cluster.py WORKERS THREADS.

It prints the scheduler's address, and ends with its workers when its standard input closes, as it does when the sweep
ends or is killed. It is a process of its own because Dask changes the environment of the process that starts workers,
and has them import that process's main script again.
"""

import contextlib
import logging
import os
import sys
import tempfile

_SETTINGS = {"distributed.worker.profile.enabled": False}  # its sampling takes a twentieth of a core
_WORKERS_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"  # where Dask limits BLAS and OpenMP to one thread
# Dask's own setting makes malloc return every temporary array to the system, and fault its pages in again.
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": 2**27, "MALLOC_MMAP_THRESHOLD_": 2**25}


def main(workers: int, threads: int) -> None:
    import dask.config
    import distributed
    import psutil

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        environment = dask.config.get(_WORKERS_ENVIRONMENT) | _MALLOC
        dask.config.set(_SETTINGS | {"temporary-directory": scratch, _WORKERS_ENVIRONMENT: environment})
        cluster = distributed.LocalCluster(  # type: ignore[no-untyped-call, unused-ignore]
            n_workers=workers, threads_per_worker=threads, memory_limit=0, **loopback, **quiet
        )
        try:
            with contextlib.suppress(OSError):  # the sweep ended while the cluster started, and its pipes are closed
                print(cluster.scheduler_address, flush=True)
                sys.stdin.read()
        finally:
            # The workers hold no results, so nothing is lost by not waiting for the batches that they may be running.
            for nanny in cluster.workers.values():
                nanny.status = distributed.Status.closing  # or it would start another worker
            for child in psutil.Process().children(recursive=True):
                with contextlib.suppress(psutil.NoSuchProcess):
                    if "resource_tracker" not in " ".join(child.cmdline()):
                        child.kill()
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
