"""One loss and gradient, against PyTorch and JAX, and against the processor's peak."""

import os
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

import gofdm_native as gofdm
from gofdm_native import _core
from peers import Step, Torch, jax_smooth
from timing import best_times, cross_flops, mean_time, random_grid, show

NORM = 16
_VECTORS = {"avx512": (64, ["-mavx512f"]), "avx2": (32, ["-mavx2", "-mfma"])}


def _ours(plan: gofdm.Plan, norm: float | None) -> Step:
    return partial(plan.loss_and_gradient, objective=gofdm.Objective(norm=norm))


def _compare(title: str, grid: np.ndarray, steps: dict[str, Step], exact: Step) -> list[list[object]]:
    times = best_times({name: partial(step, grid) for name, step in steps.items()}, rounds=5)
    loss, gradient = exact(grid)
    rows = []
    for name, step in steps.items():
        found_loss, found = step(grid)
        errors = f"{abs(found_loss - loss):.0e} / {np.linalg.norm(found - gradient) / np.linalg.norm(gradient):.0e}"
        rows.append([title, name, f"{1e3 * times[name]:.1f}", f"{times[name] / times['gofdm']:.1f}", errors])
    return rows


def against_peers(device: str) -> None:
    s = gofdm.Scenario()
    plan, peer, exact = gofdm.Plan(s, device=device), Torch(s), Torch(s, torch.complex128)
    if device != "cpu" and torch.cuda.is_available():
        peer = Torch(s, device=device)
    grid, optimized = random_grid(s), gofdm.optimize(device=device).grid.astype(np.complex64)
    hard = {"gofdm": _ours(plan, None), "PyTorch, tuned": peer.tuned}
    smooth = {"gofdm": _ours(plan, NORM), "PyTorch": peer.smooth(NORM), "JAX, jitted": jax_smooth(s, NORM)}
    rows = _compare("hard, random grid", grid, hard | {"PyTorch, plain": peer.plain}, exact.tuned)
    rows += _compare("hard, optimised grid", optimized, hard, exact.tuned)
    rows += _compare(f"p = {NORM}, random grid", grid, smooth, exact.smooth(NORM))
    header = ["Loss", "By", "ms", "Times ours", "Error: dB / gradient"]
    show(f"One loss and gradient in float32 on {device}; errors against PyTorch in float64", header, rows)


def _peak_gflops(name: str) -> float:
    size, flags = _VECTORS[name]
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("fma_peak.c"), Path(folder, "peak")
        subprocess.run(
            ["cc", "-O3", "-ffp-contract=fast", f"-DBYTES={size}", *flags, source, "-o", program], check=True
        )
        return float(subprocess.run([program], capture_output=True, check=True).stdout)


def _speed_up_of_copies(steps: list[Callable[[], object]], duration: float) -> float:
    """How much more gets done by independent one-thread plans at once than by one: what the machine has to give."""
    with ThreadPoolExecutor(len(steps)) as pool:
        rate = sum(1 / took for took in pool.map(partial(mean_time, duration=duration), steps))
    return rate * mean_time(steps[0], duration)


def by_instruction_set() -> None:
    s, rows, cores = gofdm.Scenario(), [], _core.usable_threads(0)
    grid = random_grid(s)
    for name in _core.available_instruction_sets():
        with patch.dict(os.environ, GOFDM_ISA=name):
            plans = {threads: gofdm.Plan(s, threads=threads) for threads in (1, cores)}
            copies = [partial(_ours(gofdm.Plan(s, threads=1), NORM), grid) for _ in range(cores)]
        calls = {f"{norm} {t}": partial(_ours(plan, norm), grid) for norm in (None, NORM) for t, plan in plans.items()}
        # A speed-up is the median over short turns side by side, since two cores are seldom both at their best.
        turns, limits, peaks = [], [], []
        for number in range(40):
            turns.append(best_times(calls, rounds=1, each=0.08))
            limits.append(_speed_up_of_copies(copies, 0.1))
            if number % 5 == 0 and name in _VECTORS:  # the best times get the best peak of the same span
                peaks.append(_peak_gflops(name))
        times = {key: min(turn[key] for turn in turns) for key in calls}
        rate, peak = cross_flops(s, NORM) / times[f"{NORM} 1"] / 1e9, max(peaks, default=None)
        row: list[object] = [name]
        for norm in (None, NORM):
            gain = np.median([turn[f"{norm} 1"] / turn[f"{norm} {cores}"] for turn in turns])
            row += [f"{1e3 * times[f'{norm} 1']:.1f}", f"{gain:.2f}"]
        share = f"{rate / peak:.0%} of {peak:.0f}" if peak else "no FMA"
        rows.append([*row, f"{np.median(limits):.2f}", f"{rate:.0f}", share])
    speed_up, control = f"{cores} threads, speed-up", f"{cores} separate plans, speed-up"
    header = ["Kernels", "Hard, ms", speed_up, "p-norm, ms", speed_up, control, "GFLOP/s", "Share of the FMA peak"]
    show("One thread, by instruction set", header, rows)
