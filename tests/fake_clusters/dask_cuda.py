"""dask-cuda needs a driver. This gives its cluster for one emulated GPU, on loopback."""

from distributed import LocalCluster


class LocalCUDACluster(LocalCluster):
    def __init__(self, threads_per_worker):
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
        super().__init__(n_workers=1, threads_per_worker=threads_per_worker, **loopback)
