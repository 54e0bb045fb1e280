"""Scores and transforms of anyone's grid, in float64 on the CPU."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import _checks, _core
from .arrays import HOST
from .kernel import Kernel, native_plan
from .scenario import Scenario, grid_shape, native, or_reference, warn_if_coarse

GRID_AXES = "groups, symbols, subcarriers"


@dataclass(frozen=True)
class Metrics:
    """The figures of a grid. A level with no cell to count is −inf.

    Attributes:
        apsl_db: The highest sidelobe of any group's auto-AF.
        cpsl_db: The highest value of the cross-AF of any two groups.
        papr_db: The largest ratio of a symbol's peak power to its own mean power.
        frame_papr_db: The same over a group's K symbols, which is what an amplifier sees.
        mainlobe_width: The delay of the first null in range cells (W1); the widest group's.
    """

    apsl_db: float
    cpsl_db: float
    papr_db: float
    frame_papr_db: float
    mainlobe_width: float


def host_grid(grid: object, scenario: Scenario, dtype: DTypeLike = np.complex128) -> NDArray[Any]:
    """`grid` as the dense, aligned, native-endian array that the core reads."""
    array = _checks.numeric_array("grid", grid)
    _checks.shape("grid", array.shape, grid_shape(scenario), GRID_AXES)
    with np.errstate(over="ignore"):  # the core names the value that became infinite
        return np.require(array, dtype=dtype, requirements=["C", "A"])


def measure(grid: ArrayLike, scenario: Scenario, threads: int | None = None) -> Metrics:
    """`evaluate` without its warnings."""
    values = host_grid(grid, scenario)
    levels = Kernel(scenario, HOST, threads, double=True).levels(values, _core.Objective())
    return Metrics(*levels[1:], _core.mainlobe_width(native(scenario), values.ctypes.data))


def evaluate(grid: ArrayLike, scenario: Scenario | None = None) -> Metrics:
    """The metrics of a (D, K, M) grid, on the scenario's full grids."""
    scenario = or_reference(scenario)
    grid = host_grid(grid, scenario)
    warn_if_coarse(scenario)
    return measure(grid, scenario)


def ambiguity(grid: ArrayLike, scenario: Scenario | None, p: int, q: int) -> NDArray[np.complex128]:
    """AF[p,q] of a (D, K, M) grid as (J, N): Doppler bins from −max_doppler up, by delays from 0 to N − 1.

    AF(f, τ) = Σk Σn zp[k,n]·conj(zq[k,(n + τ) mod N])·exp(j2πf(n·Ts + k·Tc)) / √(Ep·Eq)
    """
    scenario = or_reference(scenario)
    values, p, q = host_grid(grid, scenario), _checks.integer("p", p), _checks.integer("q", q)
    _core.require_memory(16.0 * scenario.doppler_bins * scenario.fft_size, "the ambiguity function")
    result = np.empty((scenario.doppler_bins, scenario.fft_size), np.complex128)
    native_plan(scenario, True, -1, None).ambiguity(values.ctypes.data, p, q, result.ctypes.data, 0)
    return result


def modulate(grid: ArrayLike, scenario: Scenario | None = None) -> NDArray[np.complex128]:
    """The samples of a (D, K, M) grid as (D, K, N + prefix), by the unitary inverse DFT."""
    scenario = or_reference(scenario)
    values = host_grid(grid, scenario)
    shape = (scenario.groups, scenario.symbols, scenario.fft_size + scenario.cyclic_prefix)
    _core.require_memory(16.0 * shape[0] * shape[1] * shape[2], "the samples")
    samples = np.empty(shape, np.complex128)
    _core.modulate(native(scenario), values.ctypes.data, samples.ctypes.data)
    return samples
