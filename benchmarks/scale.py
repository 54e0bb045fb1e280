"""How time and memory follow the sizes."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import gofdm_native as gofdm
from timing import cross_flops, mean_time, peak_megabytes, random_grid, show

SIZES = {
    "reference": {},
    "D = 1": {"groups": 1},
    "D = 300": {"groups": 300},
    "J = 91": {"doppler_bins": 91},
    "N = 16384, M = 1632": {"subcarriers": 1632, "fft_size": 16384},
    "N = 1536": {"fft_size": 1536},
    "N = 2039, a prime": {"fft_size": 2039},
    "NR carrier": {"subcarriers": 3276, "fft_size": 16384, "symbols": 14},
}
_WORK: dict[str, Callable[[gofdm.Scenario], float]] = {
    "Per point": lambda s: s.groups**2 * s.doppler_bins * s.fft_size,
    "Per D²·J·N·log N": lambda s: s.groups**2 * s.doppler_bins * s.fft_size * math.log2(s.fft_size),
    "Per operation": lambda s: cross_flops(s, 16),
}
_MEMORY = """
import numpy as np, gofdm_native as g
s = g.Scenario(**{})
g.Plan(s).loss_and_gradient(np.random.default_rng(0).random((s.groups, s.symbols, s.subcarriers)), g.Objective(norm=16))
"""


def run(device: str) -> None:
    scenarios = {name: gofdm.Scenario(**sizes) for name, sizes in SIZES.items()}
    calls, errors = {}, {}
    for name, s in scenarios.items():
        plan, grid = gofdm.Plan(s, device=device), random_grid(s)
        calls |= {f"{name} {p}": partial(plan.loss_and_gradient, grid, gofdm.Objective(norm=p)) for p in (None, 16)}
        exact = gofdm.Plan(s, "complex128").loss_and_gradient(grid, gofdm.Objective(norm=16))[1]
        errors[name] = np.linalg.norm(calls[f"{name} 16"]()[1] - exact) / np.linalg.norm(exact)
    # Each stretch of calls has one of the reference's beside it, which meets the same spell of the machine.
    turns = [
        {key: (mean_time(calls["reference 16"], 0.1), mean_time(call, 0.2)) for key, call in calls.items()}
        for _ in range(7)
    ]
    times = {key: np.median([turn[key][1] for turn in turns]) for key in calls}

    def unit_cost(name: str, work: Callable[[gofdm.Scenario], float]) -> str:
        amount = work(scenarios[name]) / work(scenarios["reference"])
        ratio = np.median([took / beside for beside, took in (turn[f"{name} 16"] for turn in turns)])
        return f"{ratio / amount:.2f}" if amount else ""

    rows = [
        [
            name,
            *(f"{1e3 * times[f'{name} {p}']:.2f}" for p in (None, 16)),
            *(unit_cost(name, work) for work in _WORK.values()),
            f"{peak_megabytes(_MEMORY.format(sizes)):.0f}",
            f"{errors[name]:.0e}",
        ]
        for name, sizes in SIZES.items()
    ]
    header = ["Scenario", "Hard, ms", "p-norm, ms", *_WORK, "Process, MB", "Error"]
    show(
        "Other sizes; the p-norm's unit costs are relative to the reference, and its error is against float64",
        header,
        rows,
    )
