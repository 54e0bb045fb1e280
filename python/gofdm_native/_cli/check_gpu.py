"""Compares a GPU with the CPU on the kernels and on a few designs, and times both."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._backend.devices import choose_device
from .._backend.objective import Objective
from .._backend.plan import Plan
from .._optimize.optimize import optimize
from .._scenario.existing import counted_links
from .._scenario.geometry import grid_shape
from .._scenario.scenario import Scenario, native
from .._score.link_search import LinkSearch

_KERNEL_ERRORS = {"complex64": 1e-3, "complex128": 1e-8}  # of the loss in dB, and of the gradient over its length
_DESIGN_ERROR_DB = 1.5  # of the mean level; rounding sends two runs along different paths


class Check(NamedTuple):
    name: str
    cpu_seconds: float
    gpu_seconds: float
    difference: float
    verdict: str


def _timed(call: Callable[[], Any], rounds: int) -> tuple[Any, float]:
    """The first of several calls loads and plans, and so is not the one that counts."""
    times = []
    for _ in range(rounds):
        began, found = time.perf_counter(), call()
        times.append(time.perf_counter() - began)
    return found, min(times)


def _kernel(scenario: Scenario, dtype: str, norm: float | None, device: str) -> tuple[Any, float]:
    # Symbols of equal power would tie the two PAPRs, and rounding would then choose between two gradients.
    grid = np.random.default_rng(0).normal(size=(*grid_shape(scenario), 2)).view(np.complex128)[..., 0]
    plan = Plan(scenario, dtype, device)
    (loss, gradient), seconds = _timed(lambda: plan.loss_and_gradient(grid, Objective(norm=norm)), 3)
    return np.r_[loss, gradient.ravel() / np.linalg.norm(gradient)], seconds


def _links(scenario: Scenario, device: str) -> tuple[Any, float]:
    grid = np.random.default_rng(0).normal(size=(*grid_shape(scenario), 2)).view(np.complex128)[..., 0]
    search = LinkSearch(
        native(scenario), counted_links(scenario), None, choose_device(device, scenario, need_cupy=False)
    )
    found, seconds = _timed(lambda: search.run(grid, _core.Depth.glance), 2)
    return 10 ** (found.table[:, 0] / 20), seconds


def _design(scenario: Scenario, options: dict[str, Any], device: str) -> tuple[Any, float]:
    design, seconds = _timed(lambda: optimize(scenario, device=device, progress=False, **options), 1)
    return np.array([(design.metrics.apsl_db + design.metrics.cpsl_db) / 2, 100.0 * design.feasible]), seconds


def checks(device: str, small: bool) -> Iterator[Check]:
    """With `small`, on sizes that a stand-in for a GPU can run."""
    plain = Scenario(groups=2, symbols=2, subcarriers=6, fft_size=24, doppler_bins=2) if small else Scenario()
    linked = Scenario.for_nr(30e3, 1 if small else 24, groups=2 if small else 6, neighbours=(100, 400))
    cases: dict[str, tuple[Callable[[str], tuple[Any, float]], float]] = {}
    for dtype, error in _KERNEL_ERRORS.items():
        for name, scenario, norm in (
            ("maximum", plain, None),
            ("16-norm", plain, 16.0),
            ("16-norm with links", linked, 16.0),
        ):
            cases[f"{name}, {dtype}"] = partial(_kernel, scenario, dtype, norm), error
    cases["the search of the links"] = partial(_links, linked), _KERNEL_ERRORS["complex128"]
    quick = {"effort": "quick", "papr_limit_db": 5} if small else {}
    designs = {"the default design": (plain, quick)}
    if not small:
        designs |= {
            "four phases": (plain, {"sequence": "discrete", "papr_limit_db": 3.5}),
            "16 starts": (replace(plain, groups=8), {"starts": 16}),
            "with links": (linked, {"papr_limit_db": 4}),
        }
    cases |= {name: (partial(_design, *each), _DESIGN_ERROR_DB) for name, each in designs.items()}
    for name, (run, error) in cases.items():
        with warnings.catch_warnings(action="ignore"):
            expected, cpu_seconds = run("cpu")
            try:
                found, gpu_seconds = run(device)
            except Exception as fault:  # whatever it is belongs in the report
                yield Check(name, cpu_seconds, np.nan, np.nan, f"{type(fault).__name__}: {fault}")
                continue
        difference = float(np.linalg.norm(found - expected))
        yield Check(name, cpu_seconds, gpu_seconds, difference, "right" if difference <= error else "WRONG")
