"""Timing on a machine that other work may share."""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np

import gofdm_native as gofdm
from gofdm_native import _core
from gofdm_native._score.scorer import is_worth_a_gpu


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


def mean_time(call: Callable[[], object], duration: float) -> float:
    """Over one stretch of calls. Unlike a best time, it does not favour calls short enough to dodge the noise."""
    start, count = time.perf_counter(), 0
    while (spent := time.perf_counter() - start) < duration:
        call()
        count += 1
    return spent / count


@dataclass
class Clock:
    seconds: float = 0.0
    on_a_device: float = 0.0

    @property
    def host_share(self) -> str:
        return f"{1 - self.on_a_device / self.seconds:.0%}"


@contextmanager
def design_clock() -> Iterator[Clock]:
    """Times the block, and within it the work that a GPU would take over.

    That is the plans in single precision, the native inner loop and the maps of a large search. What a search
    takes to prepare stays on the CPU. It is found by a search with no link, whose own time is left out. The terms
    that a round computes with the array library count as the device's.
    """
    clock, evaluate, search = Clock(), _core.Plan.evaluate, _core.link_peaks

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            clock.on_a_device += time.perf_counter() - start
            return result

        return wrapper

    def evaluation(plan: _core.Plan, grids: Any, *rest: Any) -> None:
        in_double = getattr(grids, "dtype", None) == np.complex128
        (evaluate if in_double else timed_evaluation)(plan, grids, *rest)

    def maps(scenario: _core.Scenario, grid: np.ndarray, links: list[Any], classes: list[int], *rest: Any) -> Any:
        if not is_worth_a_gpu(scenario, len(links)):
            return search(scenario, grid, links, classes, *rest)
        preparing = seconds(lambda: search(scenario, grid, links, [-1] * len(links), *rest))
        clock.seconds -= preparing
        clock.on_a_device -= preparing
        return timed(search)(scenario, grid, links, classes, *rest)

    timed_evaluation = timed(evaluate)
    operations = [(_core.Descent, name) for name in ("forward", "adjoint", "run", "precondition")]
    with (
        patch.object(_core.Plan, "evaluate", evaluation),
        patch.object(_core, "link_peaks", maps),
        ExitStack() as stack,
    ):
        for owner, name in operations:
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        begun = time.perf_counter()
        yield clock
        clock.seconds += time.perf_counter() - begun


def random_grid(scenario: gofdm.Scenario) -> np.ndarray:
    shape = (scenario.groups, scenario.symbols, 2 * scenario.subcarriers)
    return np.random.default_rng(0).normal(size=shape).astype(np.float32).view(np.complex64)


def cross_flops(s: gofdm.Scenario, norm: int) -> float:
    """Of an even p-norm's cross-AF: 34 for each radix-4 butterfly, both ways, with the products and the powers."""
    rows, block = s.groups * (s.groups - 1) * (s.doppler_bins - 0.5), 1 << (s.subcarriers - 1).bit_length()
    degree = norm // 2 * (s.subcarriers - 1)
    points = block * (degree // block + 1) if degree < s.fft_size else s.fft_size  # those that the plan sums
    transforms = 2 * 34 / 4 * points * math.log2(block) / 2
    return rows * (transforms + points * (9 + math.log2(norm / 2)) + 3 * 8 * s.symbols * s.subcarriers)


def peak_megabytes(code: str) -> float:
    """The most memory that a fresh interpreter holds while it runs the code. Linux only."""
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    run = subprocess.run([sys.executable, "-c", f"{code}\n{report}"], capture_output=True, text=True, check=True)
    return int(run.stdout.split()[-1]) * 1024 / 1e6


def show(title: str, header: list[str], rows: list[list[object]]) -> None:
    """A Markdown table, as docs/performance.md has them."""
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n{title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n", flush=True)
