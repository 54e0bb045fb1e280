"""Whole designs, in units of the plain PyTorch step, of which the paper takes 5,000."""

from functools import partial
from typing import Any

import gofdm_native as gofdm
from peers import Torch
from timing import best_times, design_clock, peak_megabytes, random_grid, show

_FOUR = {"sequence": "discrete", "papr_limit_db": 3.5, "waveform": gofdm.Waveform("ftn-s-ofdm", alpha=0.3)}
_WIDE = gofdm.Scenario(sidelobe_start=14)

CONTINUOUS: dict[str, dict[str, Any]] = {
    "default": {},
    "quick": {"effort": "quick"},
    "thorough, free": {"effort": "thorough", "sequence": "free"},
    "free": {"sequence": "free"},
    "weight 0.65": {"apsl_weight": 0.65},
    "sloped mask": {"sidelobe_mask_db": "sloped"},
}
DISCRETE: dict[str, dict[str, Any]] = {
    "4 phases, α = 0.3, limit 3.5": _FOUR,
    "the same, weight 0.7": _FOUR | {"apsl_weight": 0.7},
    "the same, FDSS, start 14, limit 2.6": _FOUR | {"scenario": _WIDE, "fdss": "optimize", "papr_limit_db": 2.6},
    "4 phases, dft-s-ofdm, limit 3.5": _FOUR | {"waveform": "dft-s-ofdm"},
    "64 phases, limit 2": {"sequence": "discrete", "phases": 64},
}


def whole_designs(cases: dict[str, dict[str, Any]], device: str) -> None:
    scenario, rows = gofdm.Scenario(), []
    step = best_times({"plain": partial(Torch(scenario).plain, random_grid(scenario))})["plain"]
    for name, arguments in cases.items():
        with design_clock() as clock:
            m = gofdm.optimize(device=device, progress=False, **arguments).metrics
        levels = [m.apsl_db, m.cpsl_db, (m.apsl_db + m.cpsl_db) / 2, max(m.papr_db, m.frame_papr_db), m.mainlobe_width]
        figures = [f"{value:.2f}".replace("-", "−") for value in levels]
        rows.append([name, *figures, f"{clock.seconds:.1f}", f"{clock.seconds / step:.1f}", clock.host_share])
    header = ["Design", "APSL", "CPSL", "Mean", "PAPR", "W1", "Seconds", "Plain steps", "Host's share"]
    show(f"Whole designs on {device}, levels in dB; a plain step on the CPU took {step:.2f} s", header, rows)


def continuous(device: str) -> None:
    whole_designs(CONTINUOUS, device)
    megabytes = peak_megabytes("import gofdm_native as g; g.optimize()")
    print(f"\nPeak memory of a process that runs optimize(): {megabytes:.0f} MB")


def discrete(device: str) -> None:
    whole_designs(DISCRETE, device)
