"""What a sweep costs beyond its designs."""

import tempfile
import threading
from pathlib import Path

import psutil

import gofdm_native as gofdm
from timing import seconds, show

_DESIGNS, _POINTS = 16, 1000


def _memory_by_progress(folder: Path) -> list[list[object]]:
    small = gofdm.Scenario(groups=2, symbols=1, subcarriers=8, fft_size=32, doppler_bins=1)
    arguments = {"method": gofdm.AWSGNet(steps=50), "papr_limit_db": None, "progress": False}
    worker = threading.Thread(target=gofdm.sweep, args=(small, {"seed": range(_POINTS)}, folder), kwargs=arguments)
    worker.start()
    rows, process, marks = [], psutil.Process(), [100, 400, 700, 950]
    while worker.is_alive() and marks:
        worker.join(0.05)
        if len(list(folder.glob("designs/*.npz"))) >= marks[0]:
            others = sum(child.memory_info().rss for child in process.children(recursive=True))
            rows.append([marks.pop(0), f"{process.memory_info().rss / 1e6:.0f}", f"{others / 1e6:.0f}"])
    worker.join()
    return rows


def run(device: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bare = seconds(lambda: [gofdm.optimize(seed=seed, device=device, progress=False) for seed in range(_DESIGNS)])
        swept = seconds(lambda: gofdm.sweep(None, {"seed": range(_DESIGNS)}, folder, device=device, progress=False))
        row = [f"{bare:.1f}", f"{swept:.1f}", f"{bare / swept:.0%}"]
        show(f"{_DESIGNS} default designs", ["Bare calls, s", "Sweep with its start-up, s", "Throughput"], [row])
        rows = _memory_by_progress(Path(folder, "many"))
        show(f"Memory over {_POINTS} small points", ["Points done", "Driver, MB", "Workers, MB"], rows)
