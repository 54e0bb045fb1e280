"""The package's calls into a native plan, with the records that it takes and returns."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _core
from .._scenario.existing import Existing
from .._scenario.geometry import GRID_AXES, grid_shape, periodic
from .._scenario.scenario import Scenario, native
from .arrays import Array, Arrays, dense_host

Filters: TypeAlias = NDArray[np.complex128] | None  # the receive filters as (D, K, M), or None for matched ones


class LossSettings(NamedTuple):
    """The core's `LossSettings` (src/cpp/loss.hpp). Each field is one number, or an array over a batch of designs."""

    apsl_weight: Any = 0.5
    papr_limit_db: Any = math.inf
    papr_penalty: Any = 1.0
    auto_norm: Any = math.inf
    cross_norm: Any = math.inf
    papr_norm: Any = math.inf
    auto_floor_db: Any = -math.inf
    cross_floor_db: Any = -math.inf
    auto_share: Any = 0.0
    cross_share: Any = 0.0
    centre_db: Any = 0.0
    curvature: Any = 0.0
    least_step: Any = 0.0
    most_step: Any = 0.0
    joint: Any = 0.0
    cross_offset_db: Any = 0.0
    mask_share: Any = 1.0
    active: Any = 1.0

    def table(self, designs: int = 1) -> NDArray[np.float64]:
        """A row for each design, as the core takes them."""
        table = np.empty((designs, len(self)))
        for column, value in enumerate(self):
            table[:, column] = value
        return table

    @staticmethod
    def only(table: NDArray[np.float64], designs: NDArray[np.bool_]) -> NDArray[np.float64]:
        """A copy of a table in which only these designs can be active."""
        table = table.copy()
        table[:, LossSettings._fields.index("active")] *= designs
        return table


class Levels(NamedTuple):
    """The core's `Levels`: one evaluation on a plan's sampling grids. Each field is a host array over the designs."""

    loss: Any
    apsl_db: Any
    cpsl_db: Any
    papr_db: Any
    frame_papr_db: Any
    auto_norm_db: Any
    cross_norm_db: Any
    multiplier_step: Any

    @classmethod
    def of(cls, reports: NDArray[np.float64]) -> "Levels":
        """From a row for each design."""
        return cls(*reports.T)

    @property
    def worst_papr_db(self) -> Any:
        return np.maximum(self.papr_db, self.frame_papr_db)


# The settings that give the peak sidelobe levels, and the integrated ones.
MAXIMA, SUMS = LossSettings(), LossSettings(auto_norm=2.0, cross_norm=2.0)
REPORT_SIZE = len(Levels._fields)


class Sampling(NamedTuple):
    """Coarser grids for an optimiser's early stages. The defaults give the exact metrics."""

    cross_points: int = 0
    envelope_points: int = 0
    pairing: str = "all"
    link_density: float = 2.0
    link_floor_db: float = -math.inf


FULL_SAMPLING = Sampling()


def plan_options(
    device: int = -1,
    threads: int | None = None,
    sampling: Sampling = FULL_SAMPLING,
    *,
    double: bool = False,
    existing: Existing | None = None,
    designs: int = 1,
    pilots: NDArray[np.complex128] | None = None,
) -> _core.PlanOptions:
    """With `pilots`, the plan keeps those fixed, and evaluates their receive filters in place of grids."""
    options = _core.PlanOptions()
    options.precision = _core.Precision.float64 if double else _core.Precision.float32
    options.device, options.threads, options.designs = device, threads or 0, designs
    options.set_sampling(
        sampling.cross_points,
        sampling.envelope_points,
        getattr(_core.Pairing, sampling.pairing),
        sampling.link_density,
        sampling.link_floor_db,
    )
    if existing is not None:
        options.set_existing(existing.grid / np.abs(existing.grid).max(axis=(1, 2), keepdims=True))
    if pilots is not None:
        options.set_pilots(pilots)
    return options


def evaluate_into(
    plan: _core.Plan,
    arrays: Arrays,
    grids: Array,
    settings: NDArray[np.float64],
    shared: _core.SharedObjective,
    gradients: Array | None,
    reports: Array,
) -> None:
    """Writes the active designs' reports, and their gradients unless those are None. On a GPU it does not wait."""
    by_grids = None if gradients is None else arrays.for_core(gradients)
    plan.evaluate(arrays.for_core(grids), settings, shared, by_grids, arrays.for_core(reports), arrays.stream())


def evaluate_at(
    plan: _core.Plan,
    grids: Any,
    settings: NDArray[np.float64],
    shared: _core.SharedObjective,
    gradients: Any = None,
    stream: int = 0,
) -> Levels:
    """Evaluates grids that are given as `Arrays.for_core` returns them, and waits for the levels.

    A grid that cannot be scored has a loss of NaN, and `plan.refuse` then raises an error with the reason.
    """
    reports = np.empty((len(settings), REPORT_SIZE))
    plan.evaluate(grids, settings, shared, gradients, reports, stream)
    return Levels.of(reports)


def levels_on(
    plan: _core.Plan,
    arrays: Arrays,
    grids: Array,
    shared: _core.SharedObjective,
    stream: int = 0,
    norms: LossSettings = MAXIMA,
) -> Levels:
    """The levels of a batch of grids, with no gradient. `stream` is for a CUDA plan that is given host arrays."""
    count = grids.shape[0]
    reports, table = arrays.xp.empty((count, REPORT_SIZE), dtype=arrays.xp.float64), norms.table(count)
    plan.evaluate(arrays.for_core(grids), table, shared, None, arrays.for_core(reports), stream or arrays.stream())
    return Levels.of(np.array(arrays.to_host(reports)))


def host_grid(grid: object, scenario: Scenario) -> NDArray[np.complex128]:
    """A user's grid as a dense complex128 array, after a check of its shape."""
    array = _checks.numeric_array("grid", grid)
    _checks.shape("grid", array.shape, grid_shape(scenario), GRID_AXES)
    return dense_host(array, np.complex128)


def ambiguity(grid: ArrayLike, scenario: Scenario, p: int, q: int, filters: Filters = None) -> NDArray[np.complex128]:
    """AF[p,q] of a (D, K, M) grid as (J, N)."""
    values, p, q = host_grid(grid, scenario), _checks.integer("p", p), _checks.integer("q", q)
    _core.require_memory(16.0 * scenario.doppler_bins * scenario.fft_size, "the ambiguity function")
    result = np.empty((scenario.doppler_bins, scenario.fft_size), np.complex128)
    plan = _core.Plan(periodic(scenario), plan_options(double=True, pilots=None if filters is None else values))
    plan.ambiguity(values if filters is None else host_grid(filters, scenario), p, q, result)
    return result


def modulate(grid: ArrayLike, scenario: Scenario) -> NDArray[np.complex128]:
    """The samples of a (D, K, M) grid as (D, K, N + prefix), by the unitary inverse DFT."""
    values = host_grid(grid, scenario)
    shape = (scenario.groups, scenario.symbols, scenario.fft_size + scenario.cyclic_prefix)
    _core.require_memory(16.0 * shape[0] * shape[1] * shape[2], "the samples")
    samples = np.empty(shape, np.complex128)
    _core.modulate(native(scenario), values, samples)
    return samples
