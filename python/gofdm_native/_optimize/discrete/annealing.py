"""Simulated annealing on changes of one symbol or of two neighbours, with each OFDM symbol's PAPR as a constraint.

The native sweep treats the PAPR exactly and the ambiguity terms through a quadratic model, which is rebuilt from the
true gradient before every sweep. Every scale here follows from the size of one change in the scenario at hand.

*Hot* sweeps follow a cooling schedule from a high temperature. *Cold* sweeps are a nearly greedy descent at a low one.
The PAPR *repair* after rounding has only cold sweeps, and high-temperature annealing has hot sweeps and then cold ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._backend.kernel import Levels, LossSettings
from ..._limits.papr import PAPR
from ..._limits.term import COARSE, DB_PER_NEPER, FINE, ROUNDING_DB, Point, Stage, Trace
from ..._scenario.scenario import Scenario
from ..descent import RANK, spectrum_moments
from ..loss import Loss, Multipliers, Round
from ..method import Status
from .symbols import Symbols, envelope_patterns

# The constants were tuned at the reference scenario with four phases, under dft-s-ofdm and ftn-s-ofdm.
_SWEEPS = {"quick": 300, "standard": 1200, "thorough": 6000}  # the hot ones
_HOT_PER_COLD_SWEEP = 8
_HOT, _COOL, _COLD = 1.3, 0.2, 0.03  # temperatures, in units of the cost of one change
# The highest auto and cross norms in a hot sweep, whose many changes would invalidate the model of a higher norm.
_HOT_NORMS = 64, 32

# The highest p for which the quadratic model stays accurate is norm·(factor·level / one change's effect on a
# cell)^power. Each rule is (factor, power, norm).
_AUTO_NORM_RULE, _CROSS_NORM_RULE = (0.0173, 2.0, 32), (0.0189, 1.5, 16)
_AUTO_NORM_RANGE, _CROSS_NORM_RANGE = (8, 512), (8, 256)
_LOWEST_LEVEL_DB = -99.0  # keeps the model finite where a level is −inf

# The model's curvature is this share of the estimate, since most changes miss the highest cells. Along the spectral
# moments it is `_MOMENT_FACTOR` times the estimate, since all groups change at once.
_CURVATURE_SHARE, _MOMENT_FACTOR = 0.6, 1.7
# Levenberg-Marquardt damping: after a cold sweep that raises the loss, the model's curvature grows by this factor, up
# to a limit.
_DAMPING_GROWTH, _MAX_DAMPING = 1.3, 8.0
# Where even the lowest norm is too sharp for the model, a repair starts damped. Its first sweeps would
# otherwise cost several dB.
_MAX_FIRST_DAMPING = 3.0
_TRUST_PER_CROSS_NORM, _MIN_TRUSTED_CHANGES = 0.24, 3  # the trust region of a group in one sweep, in energy
# The most predicted gain, divided by the auto norm and D; beyond it another cell becomes the peak.
_MAX_GAIN_NEPERS = 0.5
_NO_GAIN_DB, _QUIET_SWEEPS = 1e-3, 3  # the run ends after that many feasible cold sweeps that gain no more

# The weight of each symbol's PAPR term, in units of the curvature times the first value.
_WEIGHT_UNIT, _WEIGHT_RANGE, _COLD_WEIGHT, _WEIGHT_AFTER_GIVING_UP = 0.004, (0.03, 3000.0), 8, 30
_WEIGHT_NEPERS_PER_RUN, _SLOWER_FALL = 40, 5  # how fast a weight rises, and how much slower it falls in hot sweeps
_GAP_PER_CHANGE, _MAX_GAP_DB = 8, 1.0  # the PAPR term starts this far below the limit, in units of one change
_CEILING_FROM = 0.3  # from this share of the hot sweeps, no change takes a symbol over the limit
# A margin under the limit, as a share of the PAPR term's gap, since changes of other symbols shift the mean power in a
# symbol's PAPR.
_CEILING_GAP = 0.05
_GIVE_UP_AT, _GIVE_UP_SHARE = 0.45, 0.25  # the limit is out of reach if, by then, that share of symbols is over it
_WINDOW_CELLS = 8  # range cells around one symbol's pulse, which hold nearly all of its energy
_HIDDEN_PEAK_DB = 0.05  # about how much higher the CPSL is on the exact grid than on the fine one
_MAX_REPAIRED_MISS_DB = 0.3  # of a level; a larger violation is cheaper to remove by another relaxation
_SWEEPS_PER_UPDATE = 4  # between two changes of the loss's multipliers


class _Model(NamedTuple):
    curvature: float  # of the loss along a typical change
    curvatures: NDArray[np.float32]  # half of it for each subcarrier, as the sweep takes it
    moments: NDArray[np.float32]


class AnnealingState(NamedTuple):
    status: Status
    indices: NDArray[np.int32]
    multipliers: Multipliers
    papr_weights: NDArray[np.float32]  # of each symbol
    limit_db: float  # on the PAPR; raised if it proves out of reach
    gap_db: float
    auto_norm: float
    cross_norm: float
    hot_sweeps: int
    sweeps: int = 0
    quiet_sweeps: int = 0
    damping: float = 1.0


def table_bytes(scenario: Scenario, length: int) -> float:
    """The most that the tables of symbols and of pulses take while they are made."""
    rows, _, points = envelope_patterns(scenario)
    return 8.0 * length * (length + 3 * scenario.subcarriers + 4 * len(rows) * points)


def _sharpest_norm(level_db: float, change: float, rule: tuple[float, float, int]) -> float:
    factor, power, norm = rule
    return float(norm * (factor * 10 ** (max(level_db, _LOWEST_LEVEL_DB) / 20) / change) ** power)


def _power_of_two(norm: float, limits: tuple[int, int]) -> float:
    return float(2 ** round(math.log2(min(max(norm, limits[0]), limits[1]))))


class Annealing:
    """The repair or the high-temperature annealing of one design."""

    def __init__(self, loss: Loss, symbols: Symbols, phases: int) -> None:
        self._loss, self._problem, self._symbols = loss, loss.problem, symbols
        self._moments = spectrum_moments(loss.problem)
        problem, rows = loss.problem, symbols.rows_of_bins
        self._limit_db = problem.first.limit_db(PAPR)
        self._points = symbols.points if math.isfinite(self._limit_db) else 1
        self._bins = rows[0] if len(rows) == 1 else rows[symbols.row_of_symbol]
        pulses = np.stack([self._envelopes(symbols.basis, row) for row in rows])
        window = math.ceil(_WINDOW_CELLS * self._points / (rows.max() + 1))
        self._native = _core.Annealer(
            symbols.native,
            pulses,
            symbols.row_of_symbol.ravel().tolist(),
            window,
            problem.threads or 0,
        )
        self._change = 4 * math.sin(math.pi / phases) ** 2 / (problem.shape[1] * problem.shape[2])  # in energy
        self._cold_sweeps, self._active = _SWEEPS[problem.effort] // _HOT_PER_COLD_SWEEP, np.ones(1, bool)
        self._round: tuple[Stage, Multipliers, Round] | None = None

    def _envelopes(self, values: NDArray[np.complex64], bins: NDArray[np.int64]) -> NDArray[np.complex64]:
        if self._points == 1:
            return np.ascontiguousarray(values[..., :1])
        return self._symbols.samples(values, bins, self._points)

    def start(self, indices: NDArray[np.int32], levels: Levels, multipliers: Multipliers, hot: bool) -> AnnealingState:
        """The first state, from symbols whose exact levels are given."""
        grid = self._symbols.grid(indices)
        share = self._change * len(grid) / float(np.vdot(grid, grid).real)
        cell_change = math.sqrt(share / grid[0].size)  # about how far one change moves a cell of the AF
        auto_norm = _sharpest_norm(levels.apsl_db[0], cell_change, _AUTO_NORM_RULE)
        return AnnealingState(
            status=Status(np.array(levels).T, self._active),
            indices=indices,
            multipliers=multipliers,
            papr_weights=np.full(grid.shape[:2], 1 if hot else _COLD_WEIGHT, np.float32),
            limit_db=self._limit_db,
            gap_db=min(_GAP_PER_CHANGE * math.sqrt(share), _MAX_GAP_DB),
            auto_norm=_power_of_two(auto_norm / self._loss.levels.deep.mask_norm_divisor, _AUTO_NORM_RANGE),
            cross_norm=_power_of_two(
                _sharpest_norm(levels.cpsl_db[0], cell_change, _CROSS_NORM_RULE), _CROSS_NORM_RANGE
            ),
            hot_sweeps=_SWEEPS[self._problem.effort] if hot else 0,
            damping=1.0 if hot else min(max(_AUTO_NORM_RANGE[0] / auto_norm, 1.0), _MAX_FIRST_DAMPING),
        )

    def _model(
        self, grid: NDArray[Any], gradient: NDArray[Any], levels: Levels, settings: LossSettings, damping: float
    ) -> _Model:
        spectrum = (grid.real**2 + grid.imag**2).sum((0, 1), dtype=np.float64) + 1e-30
        # A limit's penalty adds to the slope of its level.
        weight, step = settings.apsl_weight[0], max(levels.multiplier_step[0], 0)
        terms = [
            ((weight + step * settings.auto_share[0]) * settings.auto_norm[0], levels.apsl_db[0]),
            ((1 - weight + step * abs(settings.cross_share[0])) * settings.cross_norm[0], levels.cpsl_db[0]),
        ]
        # Each level has a curvature of p/level², spread over all the dimensions of the grid.
        total = sum(factor * 10 ** (-max(level, _LOWEST_LEVEL_DB) / 10) for factor, level in terms if level > -math.inf)
        curvature = 2 * DB_PER_NEPER * (total or 1.0) / (grid[0].size * spectrum.sum())
        # The part of the gradient that acts through the power spectrum has a second-order term of its own.
        radial = (grid.conj() * gradient).real.sum((0, 1)) / (2 * spectrum)
        moments = np.zeros((RANK, grid.shape[2]), np.float32)
        if self._moments and weight > 0:
            rows = self._moments.measure(grid[None], np.transpose(levels), settings.table())[0][0].mean(axis=1)
            centred = rows - (rows @ spectrum / spectrum.sum())[:, None]  # the loss does not depend on the energy
            moments[: len(rows)] = centred * (_MOMENT_FACTOR * math.sqrt(len(grid)) / spectrum.sum())
        curvatures = np.maximum(_CURVATURE_SHARE * damping * curvature + radial, 0).astype(np.float32)
        return _Model(curvature, curvatures, moments)

    def _stage(self, state: AnnealingState, hot: bool) -> Stage:
        """The sweep has the PAPR term, so the plan leaves it out and samples the envelope as little as it can."""
        norms = state.auto_norm, state.cross_norm
        auto_norm, cross_norm = map(min, norms, _HOT_NORMS) if hot else norms
        return Stage(
            (COARSE if hot else FINE)._replace(envelope=1), auto_norm, cross_norm, papr_penalty=0, tightening=not hot
        )

    def step(self, state: AnnealingState) -> AnnealingState:
        arrays, hot = self._problem.arrays, state.sweeps < state.hot_sweeps
        indices, stage = state.indices.copy(), self._stage(state, hot)
        grid = self._symbols.grid(indices)
        if self._round is None or self._round[0] != stage or self._round[1] is not state.multipliers:
            self._round = stage, state.multipliers, Round(self._loss, stage, state.multipliers, self._active)
        trace = Trace(None, None, None, arrays.xp.asarray(grid[None]))
        found, gradients = self._round[2].of_trace(trace)
        levels, gradient = Levels.of(found), np.ascontiguousarray(arrays.to_host(gradients.by_grid)[0])

        gain_db = state.status.reports[0, 0] - levels.loss[0]
        term, conservative = self._loss.levels, levels._replace(cpsl_db=levels.cpsl_db + _HIDDEN_PEAK_DB)
        near = state.hot_sweeps > 0 or abs(term.miss_db(levels)[0]) < _MAX_REPAIRED_MISS_DB
        constrained = term.limited[0] and near and math.isfinite(state.multipliers.terms[term.name].margin_db[0])
        just_updated = constrained and state.sweeps % _SWEEPS_PER_UPDATE == 1  # so the loss is not the last sweep's
        rose = state.sweeps > state.hot_sweeps and gain_db < -_NO_GAIN_DB and not just_updated
        state = state._replace(damping=min(state.damping * (_DAMPING_GROWTH if rose else 1), _MAX_DAMPING))
        model = self._model(grid, gradient, levels, self._round[2].settings, state.damping)
        peaks = self._sweep(state, stage, indices, grid, gradient, model)

        over = (peaks > self._ceiling(state)) & math.isfinite(state.limit_db)
        if math.isfinite(state.limit_db):
            papr_db = np.array([10 * math.log10(max(float(peaks.max()), 1))])
            levels = levels._replace(papr_db=papr_db, frame_papr_db=papr_db)
            state = self._with_new_weights(state, peaks, over)
        if state.sweeps % _SWEEPS_PER_UPDATE == 0 and (near or not term.limited[0]):
            multipliers, changed = self._loss.updated(state.multipliers, stage, Point(levels, trace), self._active)
            state = state._replace(multipliers=multipliers) if changed[0] else state
        settled = (
            not hot
            and not over.any()
            and (term.excess_db(conservative, None)[0] == 0 if constrained else gain_db < _NO_GAIN_DB)
        )
        quiet, sweeps = state.quiet_sweeps + 1 if settled else 0, state.sweeps + 1
        done = quiet >= _QUIET_SWEEPS or sweeps >= state.hot_sweeps + self._cold_sweeps
        # The levels were measured before this sweep, so a run that ends within a limit on them keeps what was measured.
        keep = done and settled and constrained
        status = Status(np.array(levels).T, self._active, done)
        return state._replace(
            status=status, indices=state.indices if keep else indices, sweeps=sweeps, quiet_sweeps=quiet
        )

    @staticmethod
    def _ceiling(state: AnnealingState) -> float:
        """The PAPR's limit as a power ratio; 0 if there is none."""
        return 10 ** ((state.limit_db - 2 * ROUNDING_DB) / 10) if math.isfinite(state.limit_db) else 0.0

    def _sweep(
        self,
        state: AnnealingState,
        stage: Stage,
        indices: NDArray[np.int32],
        grid: NDArray[Any],
        gradient: NDArray[Any],
        model: _Model,
    ) -> NDArray[np.float32]:
        """Changes `indices`, and returns each symbol's PAPR as a power ratio."""
        hot = state.sweeps < state.hot_sweeps
        done, ceiling = state.sweeps / state.hot_sweeps if hot else 1.0, self._ceiling(state)
        weights = (state.papr_weights * (_WEIGHT_UNIT * model.curvature)).astype(np.float32)
        peaks, changes = np.zeros_like(weights), np.zeros(len(grid), np.int32)
        tables = indices, grid, gradient, self._envelopes(grid, self._bins), *model[1:], weights, peaks, changes
        self._native.run(
            tables,
            ceiling * 10 ** (-state.gap_db / 10),
            ceiling * 10 ** (-_CEILING_GAP * state.gap_db / 10) if done > _CEILING_FROM else 0.0,
            model.curvature * self._change / 2 * (_HOT * (_COOL / _HOT) ** done if hot else _COLD),
            max(_TRUST_PER_CROSS_NORM / stage.cross_norm, _MIN_TRUSTED_CHANGES * self._change),
            _MAX_GAIN_NEPERS * 2 * DB_PER_NEPER / (stage.auto_norm * len(grid)),
            self._problem.seed_of(state.sweeps),
        )
        return peaks

    def _with_new_weights(self, state: AnnealingState, peaks: NDArray[Any], over: NDArray[np.bool_]) -> AnnealingState:
        """Raises the weight of each symbol that is over the limit, and lowers the others'."""
        hot = state.sweeps < state.hot_sweeps
        if state.sweeps == int(_GIVE_UP_AT * state.hot_sweeps) > 0 and over.mean() > _GIVE_UP_SHARE:
            # The run takes a limit a little above what the highest weights gave, and lowers the levels within that.
            limit_db = 10 * math.log10(np.quantile(peaks, 1 - _GIVE_UP_SHARE)) + state.gap_db
            return state._replace(
                limit_db=limit_db, papr_weights=np.minimum(state.papr_weights, np.float32(_WEIGHT_AFTER_GIVING_UP))
            )
        rate = _WEIGHT_NEPERS_PER_RUN / max(state.hot_sweeps if hot else self._cold_sweeps, 100)
        factors = np.exp(np.where(over, rate, -rate / (_SLOWER_FALL if hot else 1)))
        return state._replace(papr_weights=np.clip(state.papr_weights * factors, *_WEIGHT_RANGE).astype(np.float32))

    def fraction(self, state: AnnealingState) -> float:
        return state.sweeps / (state.hot_sweeps + self._cold_sweeps)
