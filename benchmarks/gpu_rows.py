"""One row of the GPU report: a check of `gofdm info --check-gpu`, or one that needs the repository."""

import argparse
import json
import math
import platform
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gofdm_native as gofdm
import scorecard
from gofdm_native import _core
from gofdm_native._backend.cuda import describe_device
from gofdm_native._cli.info import RIGHT, cases, random_grid, run_check
from timing import best_times

Row = dict[str, Any]

_SCORECARD = "small", "waveform of two matrices", "APSL limit", "3 phases", "range window", "network, 9 sectors"
_GRADIENT_ERROR = 1e-3  # of its length, in single precision
# The self-check has every kernel of the plan and of the links' maps. The design adds those of a plain chain.
_SMALL_JOB = """
import gofdm_native as gofdm
scenario = gofdm.Scenario(groups=2, symbols=2, subcarriers=12, fft_size=64, doppler_bins=2)
gofdm.optimize(scenario, device="cuda", papr_limit_db=None, callback=lambda progress: progress.step == 12)
"""


def _command(*words: str) -> Row:
    subprocess.run(words, check=True)
    return {"verdict": RIGHT}


def _sanitized(tool: str) -> Row:
    sanitizer = ["compute-sanitizer", "--tool", tool, "--error-exitcode", "1", "--report-api-errors", "no"]
    return _command(*sanitizer, sys.executable, "-c", _SMALL_JOB)


def _in_pytorch(small: bool) -> Row:
    """The hard loss and its gradient through autograd, beside tuned PyTorch on the same device.

    Both start from a grid on the host and end with the gradient there. The stand-in has no PyTorch of its own.
    """
    import torch

    from gofdm_native.torch import loss
    from peers import Torch

    scenario = gofdm.Scenario(groups=3, symbols=2, subcarriers=8, fft_size=32) if small else gofdm.Scenario()
    grid, place = random_grid(scenario).astype(np.complex64), "cpu" if small else "cuda"

    def ours(plan: gofdm.Plan, device: str) -> np.ndarray:
        loss(leaf := torch.tensor(grid, device=device, requires_grad=True), plan).backward()
        return leaf.grad.cpu().numpy()

    peer = Torch(scenario, device=place)
    calls = {
        "cpu_seconds": partial(ours, gofdm.Plan(scenario, device="cpu"), "cpu"),
        "gpu_seconds": partial(ours, gofdm.Plan(scenario, device="cuda"), place),
        "tuned_pytorch_seconds": lambda: peer.tuned(grid)[1],
    }
    found, expected = calls["gpu_seconds"](), calls["tuned_pytorch_seconds"]()
    difference = float(np.linalg.norm(found - expected) / np.linalg.norm(expected))
    return best_times(calls) | {"difference": difference, "verdict": RIGHT if difference < _GRADIENT_ERROR else "WRONG"}


def _scored(name: str, seeds: int) -> Row:
    scorecard.score(name, 1, "cuda")  # the first round
    cpu, gpu = (scorecard.score(name, seeds, device) for device in ("cpu", "cuda"))
    verdict = f"WRONG: {gpu} is behind the CPU's {cpu}" if scorecard.is_behind(gpu, cpu) else RIGHT
    times = {"cpu_seconds": cpu.seconds, "gpu_seconds": gpu.seconds}
    return times | {"cpu_level_db": cpu.level_db, "gpu_level_db": gpu.level_db, "verdict": verdict}


def rows(small: bool) -> dict[str, Callable[[], Row]]:
    """The most telling come first, in case the time runs out."""
    tests = "-m", "pytest", "-q", "-p", "no:cacheprovider", "-m", "gpu"
    found: dict[str, Callable[[], Row]] = {"the GPU tests": partial(_command, sys.executable, *tests)}
    for name, case in cases(small).items():
        found[name] = lambda name=name, case=case: run_check(name, case, "cuda")._asdict()
    found["the loss in PyTorch"] = partial(_in_pytorch, small)
    for name in ["one group"] if small else _SCORECARD:
        found[f"scorecard: {name}"] = partial(_scored, name, 1 if small else scorecard.SEEDS)
    if small:
        return found | {
            "the sanitizer's job, without the sanitizer": partial(_command, sys.executable, "-c", _SMALL_JOB)
        }
    return found | {f"compute-sanitizer: {tool}": partial(_sanitized, tool) for tool in ("memcheck", "racecheck")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("answer", type=Path, help="the JSON file to write")
    parser.add_argument("--row", help="without it, the answer describes the machine and lists the rows")
    parser.add_argument("--small", action="store_true", help="the sizes for the stand-in")
    options = parser.parse_args()
    if options.row:
        row = rows(options.small)[options.row]()
        answer = {name: value for name, value in row.items() if not isinstance(value, float) or math.isfinite(value)}
    else:
        cpu = f"{_core.usable_threads(0)} threads, {_core.instruction_set()}"
        machine = {"gofdm": gofdm.__version__, "platform": platform.platform(), "cpu": cpu}
        answer = {"machine": machine | {"gpu": describe_device("cuda")}, "rows": list(rows(options.small))}
    options.answer.write_text(json.dumps(answer), encoding="utf-8")


if __name__ == "__main__":
    main()
