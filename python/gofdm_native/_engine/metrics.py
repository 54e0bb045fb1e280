"""Scores and transforms of anyone's grid, in float64."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import _checks, _core
from .._tables import ShownAsTable, Table
from .arrays import Arrays
from .kernel import EXACT, Levels, Sampling, Settings, evaluate_at, plan_options
from .on_air import AMONG_NEW, ECHO, Existing, Survey, native_with, survey
from .scenario import Scenario, grid_shape, native

GRID_AXES = "groups, symbols, subcarriers"


@dataclass(frozen=True, repr=False)
class Metrics(ShownAsTable):
    """The figures of a grid, in dB except for the width. A level with no cell to count is −inf.

    Attributes:
        apsl_db: 20·log10 of the highest |AF[p,p]| of any group, outside the main lobe and within the zone. With
            links, the highest level of any group's echoes.
        cpsl_db: 20·log10 of the highest |AF[p,q]| of any two groups, within the zone. With links, the highest level of
            any link between two groups.
        papr_db: The largest ratio of a symbol's peak power to its own mean power.
        frame_papr_db: The same over a group's K symbols, which is what an amplifier sees.
        mainlobe_width: W1 = b·M/N for the widest group, where b is the delay of the first null in samples. On
            contiguous subcarriers it is in range cells. On a comb, multiply it by span/M for range cells.
        window_loss_db: The SNR that the receiver's windows lose against the matched filter,
            10·log10(Σ|X|²·Σw²|X|²/(Σw|X|²)²), for the worst group. It is 0 without windows.
        aclr_db: The adjacent-channel leakage ratio of the worst group, before any filter: the power in the band over
            that in the worse adjacent band, which is as wide and starts a tenth of that width away.

    Examples:
        >>> scenario = gofdm.Scenario(groups=2, range_window="hamming")
        >>> round(gofdm.baseline("cp-ofdm-zc", scenario).metrics.window_loss_db, 2)
        1.36
    """

    apsl_db: float
    cpsl_db: float
    papr_db: float
    frame_papr_db: float
    mainlobe_width: float
    window_loss_db: float = 0.0
    aclr_db: float = math.nan

    def _table(self) -> Table:
        header, rows, *_ = metrics_table({"": self})
        return Table(header[1:], [rows[0][1:]])


def metrics_table(rows: Mapping[str, Metrics]) -> Table:
    """A row for each name. The window's loss has a column only if some row has a window."""
    columns = [0, 1, 2, 3, 4, *[5] * any(metrics.window_loss_db for metrics in rows.values()), 6]
    header = ["APSL dB", "CPSL dB", "PAPR dB", "frame PAPR dB", "main lobe", "window loss dB", "ACLR dB"]
    return Table(
        ["", *(header[i] for i in columns)], [[name, *(astuple(m)[i] for i in columns)] for name, m in rows.items()]
    )


def dense_host(array: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """`array` as the dense, aligned, native-endian array that the core reads."""
    with np.errstate(over="ignore"):  # the core names the value that became infinite
        return np.require(array, dtype=dtype, requirements=["C", "A"])


def host_grid(grid: object, scenario: Scenario) -> NDArray[np.complex128]:
    array = _checks.numeric_array("grid", grid)
    _checks.shape("grid", array.shape, grid_shape(scenario), GRID_AXES)
    return dense_host(array, np.complex128)


def periodic(scenario: Scenario) -> _core.Scenario:
    """The core's scenario without its links."""
    if scenario.links is None:
        return native(scenario)
    core = native(scenario).copy()
    core.links = None
    return core


def _exact_levels(values: NDArray[Any], core: _core.Scenario, options: _core.PlanOptions) -> Levels:
    plan = _core.Plan(core, options)
    levels = evaluate_at(plan, values.ctypes.data, Settings().table(), _core.SharedObjective())
    if np.isnan(levels.loss[0]):
        plan.refuse(values.ctypes.data, 0)
    return Levels(*(float(column[0]) for column in levels))


def levels_on_device(grids: NDArray[np.complex128], scenario: Scenario, arrays: Arrays) -> list[Levels | None]:
    """The exact levels of (B, D, K, M) grids without links, in one call of a GPU; None for a grid that it refuses."""
    if (key := (scenario, "float64")) not in arrays.plans:
        arrays.release()
        arrays.plans[key] = _core.Plan(native(scenario), plan_options(arrays.device, double=True, designs=len(grids)))
    table, shared = Settings().table(len(grids)), _core.SharedObjective()
    found = evaluate_at(arrays.plans[key], grids.ctypes.data, table, shared, stream=arrays.stream())
    return [None if math.isnan(row[0]) else Levels(*row) for row in np.transpose(found).tolist()]


def measure(
    grid: ArrayLike, scenario: Scenario, threads: int | None = None, known: Survey | Levels | None = None
) -> Metrics:
    """The metrics of a (D, K, M) grid, on the scenario's full grids. Links to existing groups do not count.

    `known` is the costly part if the caller has it: the survey of the links, or without links the exact levels.
    """
    values, core = host_grid(grid, scenario), native(scenario)
    if isinstance(known, Levels):
        levels = known
    elif scenario.links is None:
        levels = _exact_levels(values, core, plan_options(-1, threads, EXACT, double=True))
    else:  # the plan gives only the PAPRs, so it is made as small as it can be
        least = periodic(scenario)
        least.doppler_bins, least.max_delay = 1, 0
        levels = _exact_levels(values, least, plan_options(-1, threads, Sampling(pairing="existing"), double=True))
        found = known or survey(values, scenario, threads=threads)
        levels = levels._replace(apsl_db=found.highest(ECHO), cpsl_db=found.highest(AMONG_NEW))
    width, loss = _core.mainlobe_width(core, values.ctypes.data), _core.window_loss_db(core, values.ctypes.data)
    return Metrics(*levels[1:5], width, loss, _core.aclr_db(core, values, threads or 0))


def measure_apsl(grid: ArrayLike, scenario: Scenario, threads: int | None = None) -> float:
    """The periodic AF's APSL alone. The plan pairs the groups only with existing ones and has none."""
    options = plan_options(-1, threads, Sampling(pairing="existing"), double=True)
    return float(_exact_levels(host_grid(grid, scenario), periodic(scenario), options).apsl_db)


def measure_against(grid: ArrayLike, existing: Existing, scenario: Scenario, threads: int | None = None) -> float:
    """Without links, the highest cross-AF in dB of any of the grid's groups with any existing one, in both orders."""
    options = plan_options(-1, threads, Sampling(pairing="existing"), double=True, existing=existing)
    return float(_exact_levels(host_grid(grid, scenario), native_with(scenario, existing), options).cpsl_db)


def ambiguity(grid: ArrayLike, scenario: Scenario, p: int, q: int) -> NDArray[np.complex128]:
    """AF[p,q] of a (D, K, M) grid as (J, N)."""
    values, p, q = host_grid(grid, scenario), _checks.integer("p", p), _checks.integer("q", q)
    _core.require_memory(16.0 * scenario.doppler_bins * scenario.fft_size, "the ambiguity function")
    result = np.empty((scenario.doppler_bins, scenario.fft_size), np.complex128)
    _core.Plan(periodic(scenario), plan_options(double=True)).ambiguity(values.ctypes.data, p, q, result.ctypes.data, 0)
    return result


def modulate(grid: ArrayLike, scenario: Scenario) -> NDArray[np.complex128]:
    """The samples of a (D, K, M) grid as (D, K, N + prefix), by the unitary inverse DFT."""
    values = host_grid(grid, scenario)
    shape = (scenario.groups, scenario.symbols, scenario.fft_size + scenario.cyclic_prefix)
    _core.require_memory(16.0 * shape[0] * shape[1] * shape[2], "the samples")
    samples = np.empty(shape, np.complex128)
    _core.modulate(native(scenario), values.ctypes.data, samples.ctypes.data)
    return samples
