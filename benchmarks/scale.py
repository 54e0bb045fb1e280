"""How time and memory follow the sizes."""

import math
from functools import partial

import numpy as np

import gofdm_native as gofdm
from timing import best_times, peak_megabytes, random_grid, show

SIZES = {
    "reference": {},
    "D = 1": {"groups": 1},
    "D = 300": {"groups": 300},
    "N = 1536": {"fft_size": 1536},
    "N = 2039, a prime": {"fft_size": 2039},
    "NR carrier": {"subcarriers": 3276, "fft_size": 16384, "symbols": 14},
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
    times = best_times(calls, each=0.15)

    def unit_cost(name: str, with_log: bool) -> float:
        s = scenarios[name]
        return times[f"{name} 16"] / (
            s.groups**2 * s.doppler_bins * s.fft_size * (math.log2(s.fft_size) if with_log else 1)
        )

    rows = [
        [
            name,
            *(f"{1e3 * times[f'{name} {p}']:.2f}" for p in (None, 16)),
            *(f"{unit_cost(name, with_log) / unit_cost('reference', with_log):.2f}" for with_log in (False, True)),
            f"{peak_megabytes(_MEMORY.format(sizes)):.0f}",
            f"{errors[name]:.0e}",
        ]
        for name, sizes in SIZES.items()
    ]
    header = ["Scenario", "Hard, ms", "p-norm, ms", "Per point", "Per D²·J·N·log N", "Process, MB", "Error"]
    show(
        "Other sizes; the p-norm's unit costs are relative to the reference, and its error is against float64",
        header,
        rows,
    )
