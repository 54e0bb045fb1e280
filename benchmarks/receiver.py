"""The receiver on a 100 MHz comb, beside the bare transforms of its map in SciPy."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

import gofdm_native as gofdm
from gofdm_native import radar
from timing import best_times, show

_SENT = {"framing": "nr", "fft_size": 4096}
_CARRIER, _RATE = 3.5e9, 4096 * 30e3
_NOISE_SECONDS = 0.2
# The baseline, its neighbours, the antennas, and the frames of the long capture. Those must take about as long as the
# start-up, or its jitter sets their figure.
_CASES = {
    "Pilots that do not repeat, alone": ("nr-prs", 0, 1, 26),
    "Repeated pulses, with 3 neighbours rejected": ("prs-repeated", 3, 1, 26),
    "The same with 8 antennas": ("prs-repeated", 3, 8, 8),
    "The same with 16 antennas": ("prs-repeated", 3, 16, 5),
}
_FEW = 2


def _frame(design: gofdm.Design, neighbours: int, antennas: int, folder: Path) -> NDArray[np.complex64]:
    """The leakage, a target 50 dB under it, and neighbours that are 10 dB under it."""
    paths = [(0, 0, 0, 1.0, 0.0), (0, 80, 10, 0.003, 0.3)]  # group, delay, turns in the frame, amplitude, sine
    paths += [(n, 60 * n, 3 * n, 0.3, 0.8 - 0.45 * n) for n in range(1, neighbours + 1)]
    frame: Any = 0
    for group, delay, turns, amplitude, sine in paths:
        design.save(folder / "sent.cf32", group=group, carrier_frequency=_CARRIER, **_SENT)
        sent = np.roll(np.fromfile(folder / "sent.cf32", np.complex64), delay)
        sent *= amplitude * np.exp(2j * np.pi * turns * np.arange(len(sent)) / len(sent))
        frame = frame + np.outer(sent, np.exp(1j * np.pi * sine * np.arange(antennas)).astype(np.complex64))
    return frame + 0.002 * np.random.default_rng(0).standard_normal((len(frame), 2 * antennas), "f4").view("c8")


def _refused(call: Callable[[], object]) -> None:
    with suppress(ValueError):
        call()


def _on_one_core(call: Callable[[], object]) -> None:
    """The receiver uses the cores that its thread may run on."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        call()
    finally:
        os.sched_setaffinity(0, cores)


def run(device: str) -> None:
    """A further frame's time is the difference between a long capture and a short one, each read from a file."""
    scenario, rng = gofdm.Scenario.for_nr(30e3, 273, 2, pulses=64, groups=4), np.random.default_rng(0)
    parts = [rng.standard_normal((rows, 2 * n), "f4").view("c8") for rows, n in ((128, 4096), (64, 8192), (576, 128))]
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for label, (baseline, neighbours, antennas, many) in _CASES.items():
            design = gofdm.baseline(baseline, scenario)
            frame = _frame(design, neighbours, antennas, folder)
            receive = partial(radar.receive, design, carrier_frequency=_CARRIER, progress=False, **_SENT)
            calls: dict[object, Any] = {"SciPy": lambda: [fft.fft(part) for part in parts]}
            for count in (_FEW, many):
                with (path := folder / f"{count}.cf32").open("wb") as file:
                    file.writelines([frame.data] * count)
                calls[count] = partial(receive, path, channels=antennas, array=antennas > 1)
                if hasattr(os, "sched_setaffinity"):
                    calls[-count] = partial(_on_one_core, calls[count])
                assert (
                    sum(abs(each["range"] - 97.6) < 1 and each["velocity"] < -10 for each in calls[count]().records())
                    == count
                )
            best = best_times(calls, rounds=5)
            each = (best[many] - best[_FEW]) / (many - _FEW)
            alone = (best.get(-many, np.nan) - best.get(-_FEW, np.nan)) / (many - _FEW)
            times = (f"{1e3 * value:.1f}" for value in (len(frame) / _RATE, best["SciPy"], each, alone))
            rows.append([label, *times, f"{each / best['SciPy']:.1f}", f"{best[_FEW] - _FEW * each:.2f}"])
        rng.standard_normal(int(2 * _NOISE_SECONDS * _RATE), "f4").tofile(folder / "noise.cf32")
        searched = best_times({0: partial(_refused, partial(receive, folder / "noise.cf32"))}, rounds=3)[0]
    header = [
        "The frame lasts, ms",
        "SciPy's transforms, ms",
        "Each further frame, ms",
        "On one core, ms",
        "Times SciPy's",
        "Start-up, s",
    ]
    show("The receiver", ["", *header], rows)
    show("Searching noise", ["Air, s", "Searched and refused in, s"], [[_NOISE_SECONDS, f"{searched:.2f}"]])
