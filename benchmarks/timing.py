"""Timing on a machine that other work may share."""

import subprocess
import sys
import time
from collections.abc import Callable, Mapping

import numpy as np

import gofdm_native as gofdm


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def best_times(calls: Mapping[str, Callable[[], object]], rounds: int = 3, each: float = 0.3) -> dict[str, float]:
    """The shortest time of each call. They take turns, for `each` seconds a turn, so a slow spell hits them all."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            spent = 0.0
            while spent < each:
                took = seconds(call)
                best[name], spent = min(best[name], took), spent + took
    return best


def random_grid(scenario: gofdm.Scenario) -> np.ndarray:
    shape = (scenario.groups, scenario.symbols, 2 * scenario.subcarriers)
    return np.random.default_rng(0).normal(size=shape).astype(np.float32).view(np.complex64)


def peak_megabytes(code: str) -> float:
    """The most memory that a fresh interpreter holds while it runs the code. Linux only."""
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    run = subprocess.run([sys.executable, "-c", f"{code}\n{report}"], capture_output=True, text=True, check=True)
    return int(run.stdout.split()[-1]) * 1024 / 1e6


def show(title: str, header: list[str], rows: list[list[object]]) -> None:
    """A Markdown table, as docs/performance.md has them."""
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n{title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n", flush=True)
