"""The receiver on a 100 MHz comb, beside the bare transforms of its map in SciPy."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import fft

import gofdm_native as gofdm
from gofdm_native import radar
from timing import best_times, show

_SENT = {"framing": "nr", "fft_size": 4096}
_CARRIER = 3.5e9
_FEW, _MANY = 2, 34  # the further frames must take about as long as the start-up, or its jitter sets their figure


def run(device: str) -> None:
    """A further frame's time is the difference between a long capture and a short one, each read from a file."""
    design, rng = (
        gofdm.baseline("nr-prs", gofdm.Scenario.for_nr(30e3, 273, 2, pulses=64, groups=1)),
        np.random.default_rng(0),
    )
    parts = [
        rng.normal(size=(rows, 2 * size)).astype("f4").view("c8")
        for rows, size in ((128, 4096), (64, 8192), (576, 128))
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rate = design.save(folder / "sent.cf32", carrier_frequency=_CARRIER, **_SENT)["sample_rate"]
        sent = np.fromfile(folder / "sent.cf32", np.complex64)
        echo = 0.03 * np.roll(sent, 80) * np.exp(2j * np.pi * 10 * np.arange(len(sent)) / len(sent))
        frame = (sent + echo + rng.normal(0, 0.002, 2 * len(sent)).view(complex)).astype(np.complex64)
        calls = {"SciPy": lambda: [fft.fft(part) for part in parts]}
        for count in (_FEW, _MANY):
            with (path := folder / f"{count}.cf32").open("wb") as file:
                file.writelines([frame.data] * count)
            calls[count] = lambda path=path: radar.receive(design, path, _CARRIER, progress=False, **_SENT)
            assert [len(each.detections) for each in calls[count]()].count(2) == count
        best = best_times(calls, rounds=10)
    each, lasts = (best[_MANY] - best[_FEW]) / (_MANY - _FEW), len(sent) / rate
    row = [f"{1e3 * value:.1f}" for value in (lasts, best["SciPy"], each)]
    header = ["The frame lasts, ms", "SciPy's transforms, ms", "Each further frame, ms", "Times SciPy's", "Start-up, s"]
    show("The receiver", header, [[*row, f"{each / best['SciPy']:.1f}", f"{best[_FEW] - _FEW * each:.2f}"]])
