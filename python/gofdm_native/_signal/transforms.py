"""A grid's time samples and ambiguity function, in float64."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _core
from .._backend.arrays import dense_host
from .._backend.kernel import plan_options
from .._scenario.geometry import GRID_AXES, grid_shape, periodic
from .._scenario.scenario import Scenario, native


def host_grid(grid: object, scenario: Scenario) -> NDArray[np.complex128]:
    array = _checks.numeric_array("grid", grid)
    _checks.shape("grid", array.shape, grid_shape(scenario), GRID_AXES)
    return dense_host(array, np.complex128)


def ambiguity(grid: ArrayLike, scenario: Scenario, p: int, q: int) -> NDArray[np.complex128]:
    """AF[p,q] of a (D, K, M) grid as (J, N)."""
    values, p, q = host_grid(grid, scenario), _checks.integer("p", p), _checks.integer("q", q)
    _core.require_memory(16.0 * scenario.doppler_bins * scenario.fft_size, "the ambiguity function")
    result = np.empty((scenario.doppler_bins, scenario.fft_size), np.complex128)
    _core.Plan(periodic(scenario), plan_options(double=True)).ambiguity(values, p, q, result)
    return result


def modulate(grid: ArrayLike, scenario: Scenario) -> NDArray[np.complex128]:
    """The samples of a (D, K, M) grid as (D, K, N + prefix), by the unitary inverse DFT."""
    values = host_grid(grid, scenario)
    shape = (scenario.groups, scenario.symbols, scenario.fft_size + scenario.cyclic_prefix)
    _core.require_memory(16.0 * shape[0] * shape[1] * shape[2], "the samples")
    samples = np.empty(shape, np.complex128)
    _core.modulate(native(scenario), values, samples)
    return samples


def unit_power(rows: NDArray[np.complex128]) -> NDArray[np.complex128]:
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    return np.asarray(rows / np.sqrt(np.mean(np.abs(rows) ** 2, axis=1, keepdims=True)))
