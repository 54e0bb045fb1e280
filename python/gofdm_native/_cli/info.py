"""The subcommand info, whose --check-gpu compares a GPU with the CPU on the kernels, on designs and on a sweep.

That flag runs all the checks in one process. scripts/gpu-report runs each in a process of its own.
"""

import argparse
import math
import platform
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._backend.cuda import cuda_status, describe_device
from .._backend.devices import check_device, choose_device
from .._backend.plan import Objective, Plan
from .._design.design import Design
from .._optimize.awsgnet import AWSGNet
from .._optimize.optimize import optimize
from .._scenario.existing import counted_links
from .._scenario.geometry import grid_shape
from .._scenario.scenario import Scenario, native
from .._score.scorer import LinkSearch
from .._studies.sweep import sweep
from .._tables import Table
from .output import DONE, FAILED, report

RIGHT, NEEDS_DASK = "right", "not run: it needs the extra [sweep]"
_KERNEL_ERRORS = {"complex64": 1e-3, "complex128": 1e-8}  # of the loss in dB, and of the gradient relative to its norm
_DESIGN_ERROR_DB = 1.5  # in the mean of the APSL and the CPSL; rounding sends two runs along different paths
_MISSED_LIMIT_DB = 100.0  # added to the level of a design that is not feasible
_SWEEP = "a sweep on Dask"

Job = Callable[[], NDArray[Any]]


class Case(NamedTuple):
    prepare: Callable[[str], Job]  # makes the job for a device; only the job is timed
    allowed: float  # the largest distance between the two devices' results


class Check(NamedTuple):
    """One check's result. The times are those of a second run, since the first also loads, plans and compiles."""

    name: str
    cpu_seconds: float = math.nan
    gpu_seconds: float = math.nan
    difference: float = math.nan
    verdict: str = RIGHT
    first_gpu_seconds: float = math.nan


def random_grid(scenario: Scenario) -> NDArray[np.complex128]:
    """A Gaussian grid. With symbols of equal power the two PAPRs would tie, and rounding would pick the gradient."""
    return np.random.default_rng(0).normal(size=(*grid_shape(scenario), 2)).view(np.complex128)[..., 0]


def _kernel(scenario: Scenario, dtype: str, norm: float | None, device: str) -> Job:
    plan, grid = Plan(scenario, dtype, device), random_grid(scenario).astype(dtype)

    def job() -> NDArray[Any]:
        loss, gradient = plan.loss_and_gradient(grid, Objective(norm=norm))
        return np.append(gradient / np.linalg.norm(gradient), loss)

    return job


def _links(scenario: Scenario, device: str) -> Job:
    index, grid = choose_device(device, scenario, need_cupy=False), random_grid(scenario)
    search = LinkSearch(native(scenario), counted_links(scenario), None, index)
    return lambda: 10 ** (search.run(grid, _core.Depth.glance).table[:, 0] / 20)


def _level_db(design: Design) -> float:
    return (design.metrics.apsl_db + design.metrics.cpsl_db) / 2 + _MISSED_LIMIT_DB * (not design.feasible)


def _design(scenario: Scenario, options: dict[str, Any], device: str) -> Job:
    return lambda: np.array(_level_db(optimize(scenario, device=device, progress=False, **options)))


def _sweep(scenario: Scenario, seeds: int, options: dict[str, Any], device: str) -> Job:
    def job() -> NDArray[Any]:
        with tempfile.TemporaryDirectory() as folder:
            study = sweep(scenario, {"seed": range(seeds)}, folder, device=device, progress=False, **options)
            for cause in study.failures.values():
                raise RuntimeError(f"a point failed: {cause}")
            return np.array(np.mean([_level_db(design) for design in study if design]))

    return job


def cases(small: bool) -> dict[str, Case]:
    """The checks by name. With `small`, their sizes are small enough for an emulated GPU.

    No design may have orthogonal groups, since rounding would then choose between minima that are several dB apart.
    """
    plain = Scenario(groups=3, symbols=2, subcarriers=4, fft_size=16, doppler_bins=1) if small else Scenario()
    linked = Scenario.for_nr(30e3, 1 if small else 24, groups=3 if small else 6, neighbours=(100, 400))
    found = {
        f"{name}, {dtype}": Case(partial(_kernel, scenario, dtype, norm), error)
        for dtype, error in _KERNEL_ERRORS.items()
        for name, scenario, norm in (("maximum", plain, None), ("16-norm", plain, 16), ("with links", linked, 16))
    }
    found["the search of the links"] = Case(partial(_links, linked), _KERNEL_ERRORS["complex128"])
    batch, light = (3, {"effort": "quick", "papr_limit_db": 5}) if small else (64, {})
    steps = {"method": AWSGNet(steps=20 if small else 300), "effort": "standard", "papr_limit_db": None}
    limits = {"aclr_limit_db": 12 if small else 40, "apsl_limit_db": -6 if small else -20}
    designs: dict[str, tuple[Scenario, dict[str, Any]]] = {
        "the default design": (plain, {}),
        f"a batch of {batch}": (plain, {"starts": batch}),
        "free sequences": (plain, {"sequence": "free"}),
        "OTFS with optimised shaping": (plain, {"waveform": "dftn-s-otfs", "fdss": "optimize"}),
        "limits on the APSL and the ACLR": (
            replace(plain, groups=max(plain.groups, 5), cyclic_prefix=plain.fft_size // 16),
            limits,
        ),
        "four phases": (plain, {"sequence": "discrete", "papr_limit_db": 5 if small else 3.5}),
        "the paper's method": (plain, steps),
        "a design with links": (
            replace(plain, links=linked.links) if small else linked,
            {"waveform": "cp-ofdm", "papr_limit_db": 5},
        ),
    }
    for name, (scenario, options) in designs.items():
        found[name] = Case(partial(_design, scenario, light | options), _DESIGN_ERROR_DB)
    return found | {_SWEEP: Case(partial(_sweep, plain, batch, light), _DESIGN_ERROR_DB)}


def _two_rounds(job: Job) -> tuple[NDArray[Any], float, float]:
    times = []
    for _ in range(2):
        began, found = time.perf_counter(), job()
        times.append(time.perf_counter() - began)
    return found, times[0], times[1]


def run_check(name: str, case: Case, device: str) -> Check:
    if name == _SWEEP and not find_spec("distributed"):
        return Check(name, verdict=NEEDS_DASK)
    with warnings.catch_warnings(action="ignore"):
        expected, _, cpu_seconds = _two_rounds(case.prepare("cpu"))
        try:
            found, first_seconds, gpu_seconds = _two_rounds(case.prepare(device))
        except Exception as fault:  # whatever it is belongs in the report
            return Check(name, cpu_seconds, verdict=f"{type(fault).__name__}: {fault}")
    difference = float(np.linalg.norm(found - expected))
    verdict = RIGHT if difference <= case.allowed else f"WRONG: {case.allowed:g} is allowed"
    return Check(name, cpu_seconds, gpu_seconds, difference, verdict, first_seconds)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--check-gpu",
        nargs="?",
        const="cuda",
        metavar="DEVICE",
        help="compare a GPU with the CPU on the kernels and on designs, time both, and print a report to send us",
    )
    parser.add_argument("--small", action="store_true", help="with --check-gpu, on tiny sizes")


def run(options: argparse.Namespace) -> int:
    values: dict[str, Any] = {
        "version": _core.version,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "instruction_set": _core.instruction_set(),
        "available_instruction_sets": _core.available_instruction_sets(),
        "threads": _core.usable_threads(0),
    }
    cuda = cuda_status()
    lines = [f"{name.replace('_', ' ')}: {', '.join(v) if isinstance(v, list) else v}" for name, v in values.items()]
    verdict = f"cuda: {cuda['devices']} device(s)" + (f"; {cuda['problem']}" if cuda["problem"] else ", ready")
    if not options.check_gpu:
        report(options, values | {"cuda": cuda}, *lines, verdict)
        return DONE
    if cuda["problem"]:
        raise RuntimeError(f"there is no GPU to check: {cuda['problem']}")
    about = describe_device(check_device(options.check_gpu))
    found = [run_check(name, case, options.check_gpu) for name, case in cases(options.small).items()]
    rows = [
        [
            each.name,
            1e3 * each.cpu_seconds,
            1e3 * each.gpu_seconds,
            each.cpu_seconds / each.gpu_seconds,
            f"{each.difference:.1e}",
            each.verdict,
        ]
        for each in found
    ]
    table = Table(["", "CPU ms", "GPU ms", "speed-up", "difference", ""], rows)
    values |= {
        "cuda": cuda | {"device": about},
        "platform": platform.platform(),
        "checks": [each._asdict() for each in found],
    }
    report(options, values, *lines, f"platform: {platform.platform()}", verdict, about, table)
    return DONE if all(each.verdict in (RIGHT, NEEDS_DASK) for each in found) else FAILED
