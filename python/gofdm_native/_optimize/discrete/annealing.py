"""Anneals changes of one symbol or of two neighbours, and steers each symbol's PAPR to just inside the limit.

The native sweep treats the PAPR exactly and the ambiguity terms through a quadratic model, which is rebuilt from the
true gradient before every sweep. Every scale here follows from the size of one change in the scenario at hand.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._engine.kernel import Kernel, Levels
from ..._engine.scenario import Scenario, native
from ..._engine.scenario import indices as subcarrier_indices
from ..._model.design import alphabet, nearest_phases
from ..method import State
from ..problem import ROUNDING_DB, Candidate, Problem
from ..stages import COARSE, FINE, Stage, coarse_kernel, mask_softening, smooth_objective
from ..stiffness import DB_PER_NEPER, RANK, Moments
from .symbols import Symbols

_SWEEPS = {"quick": 300, "standard": 1200, "thorough": 6000}  # of a hot run; a cold one has an eighth
_HOT, _COOL, _COLD = 1.3, 0.2, 0.03  # temperatures, in units of the cost of one change
_FIRST_WEIGHT = 0.004  # of the PAPR term, in units of the curvature
_WEIGHT_RANGE = 0.03, 3000.0
_WALL_FROM = 0.3  # from this point of a hot run, a symbol within the limit stays within it
_MOST_CAUTION = 8.0
_GIVE_UP_AT = 0.45
_WINDOW_CELLS = 8


class _Model(NamedTuple):
    curvature: float  # of the loss along a typical change
    curvatures: NDArray[np.float32]  # half of it for each subcarrier, as the sweep takes it
    moments: NDArray[np.float32]


def table_bytes(scenario: Scenario, length: int) -> float:
    """The most that the tables of symbols and of pulses take while they are made."""
    return 8.0 * length * (length + 3 * scenario.subcarriers + 4 * scenario.fft_size)


def _power_of_two(value: float, least: float, most: float) -> float:
    return float(2 ** round(math.log2(min(max(value, least), most))))


class Annealing:
    def __init__(self, problem: Problem, phases: int, fdss: NDArray[Any]) -> None:
        self._problem, self._phases, self._fdss, scenario = problem, phases, fdss, problem.scenario
        self._symbols, self._moments = Symbols(problem, fdss), Moments(problem)
        span, host, limited = native(scenario).span, self._symbols.host, problem.limit_db is not None
        self._points = scenario.fft_size if limited else 1
        self._bins = (subcarrier_indices(scenario) - native(scenario).first_bin) % scenario.fft_size
        pulses = self._envelopes(self._symbols.basis)
        window = math.ceil(_WINDOW_CELLS * self._points / span)
        self._native = _core.Annealer(
            self._symbols.native, host.address(pulses), self._points, window, problem.threads or 0
        )
        self._change = 4 * math.sin(math.pi / phases) ** 2 / (problem.shape[1] * problem.shape[2])  # in energy
        self._kernel: tuple[bool, Kernel] | None = None

    def _envelopes(self, rows: NDArray[np.complex64]) -> NDArray[np.complex64]:
        if self._points == 1:
            return np.ascontiguousarray(rows[..., :1])
        band = np.zeros((*rows.shape[:-1], self._bins.max() + 1), np.complex64)
        band[..., self._bins] = rows * math.sqrt(self._points)
        return np.ascontiguousarray(self._symbols.host.dft(band, self._points, self._points, True))

    def start(self, candidate: Candidate, levels: Levels, hot: bool) -> State:
        """From the candidate's nearest symbols, whose exact levels are given. A hot run ends with a cold one."""
        problem, xp, scenario = self._problem, self._problem.arrays.xp, self._problem.scenario
        indices = nearest_phases(candidate.sequences, self._phases).astype(np.int32)
        grid = self._symbols.grid(indices)
        share = self._change * scenario.groups / float(np.vdot(grid, grid).real)
        # One change moves a cell by about this. The model holds for a norm that is low enough not to notice it much.
        jolt = math.sqrt(share / grid[0].size)
        auto_norm = 32 * (0.0173 * 10 ** (max(levels.apsl_db, -99) / 20) / jolt) ** 2 / mask_softening(problem)
        cross_norm = 16 * (0.0189 * 10 ** (max(levels.cpsl_db, -99) / 20) / jolt) ** 1.5
        return {
            "indices": xp.asarray(indices),
            "weights": xp.asarray(np.full(grid.shape[:2], 1 if hot else 8, np.float32)),
            "sweep": 0,
            "hot_sweeps": _SWEEPS[problem.effort] if hot else 0,
            "norms": [_power_of_two(auto_norm, 8, 512), _power_of_two(cross_norm, 8, 256)],
            "gap_db": min(8 * math.sqrt(share), 1.0),
            "limit_db": problem.limit_db,
            "quiet": 0,
            "caution": 1.0,
        }

    def _model(
        self, grid: NDArray[np.complex64], gradient: NDArray[np.complex64], levels: Levels, stage: Stage, caution: float
    ) -> _Model:
        groups, weight = len(grid), self._problem.objective.apsl_weight
        spectrum = (grid.real**2 + grid.imag**2).sum((0, 1), dtype=np.float64) + 1e-30
        terms = [(weight * stage.auto_norm, levels.apsl_db), ((1 - weight) * stage.cross_norm, levels.cpsl_db)]
        # Each level curves as p/level², spread over all the dimensions of the grid.
        stiffness = sum(factor * 10 ** (-max(level, -99) / 10) for factor, level in terms if level > -math.inf)
        curvature = DB_PER_NEPER * (stiffness or 1.0) / (grid[0].size * spectrum.sum())
        # The part of the gradient that acts through the power spectrum has a second-order term of its own.
        radial = (grid.conj() * gradient).real.sum((0, 1)) / (2 * spectrum)
        moments = np.zeros((RANK, grid.shape[2]), np.float32)
        if self._moments.matter:
            rows = self._moments.measure(grid, levels, stage)[0]
            centred = rows - (rows @ spectrum / spectrum.sum())[:, None]  # the loss does not see a change of energy
            moments[: len(rows)] = centred * (1.7 * math.sqrt(groups) / spectrum.sum())
        return _Model(curvature, np.maximum(0.6 * caution * curvature + radial, 0).astype(np.float32), moments)

    def _gradient(self, grid: NDArray[np.complex64], stage: Stage, hot: bool) -> tuple[Levels, NDArray[np.complex64]]:
        problem, arrays = self._problem, self._problem.arrays
        if self._kernel is None or self._kernel[0] != hot:
            self._kernel = hot, coarse_kernel(problem, stage.grids._replace(envelope=1))
        levels, gradient = self._kernel[1].levels_and_gradient(
            arrays.xp.asarray(grid), smooth_objective(problem, stage, None)
        )
        return levels, np.ascontiguousarray(arrays.to_host(gradient))

    def _cold_sweeps(self) -> int:
        return _SWEEPS[self._problem.effort] // 8

    def step(self, state: State) -> State:
        problem, arrays, host = self._problem, self._problem.arrays, self._symbols.host
        hot, (auto_norm, cross_norm) = state["sweep"] < state["hot_sweeps"], state["norms"]
        done = state["sweep"] / state["hot_sweeps"] if hot else 1.0
        stage = (
            Stage(0, COARSE, min(auto_norm, 64), min(cross_norm, 32), 0)
            if hot
            else Stage(0, FINE, auto_norm, cross_norm, 0)
        )
        indices, weights = np.array(arrays.to_host(state["indices"])), arrays.to_host(state["weights"])
        grid = self._symbols.grid(indices)
        levels, gradient = self._gradient(grid, stage, hot)
        # A cold sweep that raised the loss trusted its model too far.
        rose = state["sweep"] > state["hot_sweeps"] and levels.loss > state["levels"][0] + 1e-3
        caution = min(state["caution"] * (1.3 if rose else 1), _MOST_CAUTION)
        model, limit_db = self._model(grid, gradient, levels, stage, caution), state["limit_db"]

        temperature = model.curvature * self._change / 2 * (_HOT * (_COOL / _HOT) ** done if hot else _COLD)
        wall = 0.0 if limit_db is None else 10 ** ((limit_db - 2 * ROUNDING_DB) / 10)
        scaled = (weights * (_FIRST_WEIGHT * model.curvature)).astype(np.float32)
        peaks, changes, samples = np.zeros_like(scaled), np.zeros(len(grid), np.int32), self._envelopes(grid)
        self._native.run(
            [host.address(a) for a in (indices, grid, gradient, samples, *model[1:], scaled, peaks, changes)],
            wall * 10 ** (-state["gap_db"] / 10),
            # A little inside the limit, since other symbols' moves shift the mean power that this one is measured by.
            wall * 10 ** (-state["gap_db"] / 200) if done > _WALL_FROM else 0.0,
            temperature,
            max(0.24 / stage.cross_norm, 3 * self._change),
            0.5 * DB_PER_NEPER / (stage.auto_norm * len(grid)),
            problem.seed_of(state["sweep"]),
        )
        new = state | {"indices": arrays.xp.asarray(indices), "sweep": state["sweep"] + 1}
        if limit_db is not None:
            papr_db = 10 * math.log10(max(float(peaks.max()), 1))
            levels = levels._replace(papr_db=papr_db, frame_papr_db=papr_db)
            new |= self._steer(state, weights, peaks, wall)
        settled = not hot and not (peaks > wall).any() and levels.loss > state["levels"][0] - 1e-3
        quiet = state["quiet"] + 1 if settled else 0
        over = quiet >= 3 or new["sweep"] >= state["hot_sweeps"] + self._cold_sweeps()
        return new | {"levels": list(levels), "quiet": quiet, "caution": caution, "done": over}

    def _steer(self, state: State, weights: NDArray[Any], peaks: NDArray[Any], wall: float) -> State:
        """Raises the weight of each symbol that is over the limit, and lowers the others'."""
        xp, sweep, hot_sweeps = self._problem.arrays.xp, state["sweep"], state["hot_sweeps"]
        if sweep == int(_GIVE_UP_AT * hot_sweeps) > 0 and np.mean(peaks > wall) > 0.25:
            # Out of reach: settle a little above what the stiffest weights gave, and spend the rest on the levels.
            limit_db = 10 * math.log10(np.quantile(peaks, 0.75)) + state["gap_db"]
            return {"limit_db": limit_db, "weights": xp.asarray(np.minimum(weights, np.float32(30)))}
        rate = 40 / max(hot_sweeps if sweep < hot_sweeps else self._cold_sweeps(), 100)
        steered = np.clip(
            weights * np.exp(np.where(peaks > wall, rate, -rate / (5 if sweep < hot_sweeps else 1))), *_WEIGHT_RANGE
        )
        return {"weights": xp.asarray(steered.astype(np.float32))}

    def fraction(self, state: State) -> float:
        return float(state["sweep"] / (state["hot_sweeps"] + self._cold_sweeps()))

    def result(self, state: State) -> Candidate:
        return Candidate(alphabet(self._phases)[self._problem.arrays.to_host(state["indices"])], self._fdss)
