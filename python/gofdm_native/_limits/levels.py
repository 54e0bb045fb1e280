"""The APSL and the CPSL: their weights, their limits, and the augmented Lagrangian that enforces those.

The native plan computes the loss and its gradient, and this file sets their parameters. Each level enters as a p-norm
in dB, but a limit applies to the peak. So the multiplier is updated from the peak's violation, while the penalty is
centred on the present p-norm. The gap between the two then never has to be known.

The penalty acts on one *constrained* figure: the level that has a limit, or with two limits their difference. A level
is *deep* if it lies far below the mean level of a random grid, as it can where the groups can become orthogonal.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend.arrays import Array
from .._backend.kernel import Levels, LossSettings
from .._scenario.geometry import cells_db, first_sidelobe
from .._scenario.patterns import oversampled
from .._score.scorer import PeriodicScorer
from .term import (
    COST_PER_MISSED_DB,
    DB_PER_NEPER,
    LOWEST_LEVEL_DB,
    MORE_FREEDOM,
    ROUNDING_DB,
    Limit,
    LossTerm,
    Point,
    Stage,
)

if TYPE_CHECKING:
    from .._design.design import Design
    from .._optimize.problem import Problem


# A level in dB is unbounded below, and its gradient grows as it falls. A deep level would therefore dominate every
# step. A floor under the levels, which falls from stage to stage, lets the other terms settle first. These are its
# first and last heights over the mean level of a random grid.
_FLOOR_RANGE_DB = 4.0, -30.0
_LONE_FLOOR_DB = -45.0  # the last height where only one level can change, so that it cannot dominate another
_FLOOR_BELOW_LIMIT_DB = 10.0

# The p-norm of a level of amplitude a has a curvature of about p/a². To keep the loss well conditioned, p is halved for
# every 3 dB by which a level lies below the usual one.
_DB_PER_HALVING = 3.0
_TYPICAL_PEAK_DB = 4.0  # an optimised CPSL over the mean level of a random grid, as at the reference scenario
# A mask lowers the far sidelobes, so it halves the norm too: once for this many dB of its spread, up to this often.
_MASK_DB_PER_HALVING, _MAX_MASK_HALVINGS = 10.0, 2
_MIN_NORM = 4.0  # the 2-norm is the energy, which says nothing of the peaks

# The penalty's curvature, per dB², is the limited level's weight. Less lets the level drift during a round, and more
# slows L-BFGS. It is at least this, so that the penalty also acts on a level that is well within its limit.
_MIN_CURVATURE = 0.05
_UPDATE_GAIN = 0.5  # the share of a violation that one update corrects; more overshoots, as a round does not converge
_LARGEST_MISS_DB = 2.0  # the largest violation that one update responds to
_MIN_SHARE = 1e-3  # the least weight of either level
_MAX_STEP = 4.0  # the steepest slope of the penalty, in dB of loss for each dB of level
_MARGIN_DB = 0.02  # the aim inside a limit, which is about how far a level drifts in the last stage
# If the APSL misses its limit with this share of the highest weight allowed, the cause is the mask and not the CPSL.
_BLOCKED_WEIGHT = 0.9
_MASK_DECAY = 0.85  # the mask shrinks by this factor in each round in which it keeps the APSL from its limit
_COST_OF_LIMITED_LEVEL = 0.01  # the weight of a level that is within its limit, which only breaks ties
_BOUND_CURVATURE = 0.5  # per dB², where the PAPR is the objective; a dB of PAPR then trades against a few dB of level
_SAME_LEVEL_DB = 1.0  # the optimiser lets the other sidelobes rise to about the one that it cannot lower


def _checked(name: str, value: object) -> float:
    if (limit := _checks.number(name, value)) >= 0:
        raise ValueError(f"{name} is in dB below the main lobe, so it must be negative, such as {-abs(limit) or -30:g}")
    if limit < LOWEST_LEVEL_DB:
        raise ValueError(f"{name} must be at least {LOWEST_LEVEL_DB:g}, where single precision ends, not {limit:g}")
    return limit


def _apsl_cure(design: "Design", threads: int | None) -> str:
    s = oversampled(design.scenario)
    at_main_lobe = PeriodicScorer(replace(s, max_delay=first_sidelobe(s) - 1), None, threads)
    if at_main_lobe.apsl_db(design.grid) > design.metrics.apsl_db - _SAME_LEVEL_DB:
        return (
            "The highest sidelobe lies along Doppler, where the sequences can do little. Give the scenario a "
            "doppler_window such as 'hamming', or a deeper one, or raise its doppler_sidelobe_start"
        )
    return f"Raise apsl_limit_db or sidelobe_start, use more subcarriers or symbols, or {MORE_FREEDOM}"


APSL = Limit.of_metric(
    name="apsl_limit_db", label="APSL", check=_checked, metric=lambda design: design.metrics.apsl_db, cure=_apsl_cure
)
CPSL = Limit.of_metric(
    name="cpsl_limit_db",
    label="CPSL",
    check=_checked,
    metric=lambda design: max(design.metrics.cpsl_db, design.existing_cpsl_db),
    cure="Raise cpsl_limit_db, use fewer groups or more pilots, or set a smaller max_delay or max_doppler",
)


def _floored(level_db: Any, floor_db: Any) -> Any:
    return np.where(np.isfinite(level_db), 10 * np.log10(10 ** (level_db / 10) + 10 ** (floor_db / 10)), 0.0)


def _divided_norm(norm: float, norm_divisor: NDArray[np.float64], stage: Stage) -> Any:
    return np.maximum(norm / np.minimum(norm_divisor, stage.max_norm_divisor), min(_MIN_NORM, norm))


class DeepLevels:
    """The floor under the levels, and the divisors of their norms, which both keep a deep level well conditioned."""

    def __init__(self, problem: "Problem") -> None:
        self._random_db = problem.scorer.random_level_db
        lowest_limit_db = np.minimum(problem.limit_db(APSL), problem.limit_db(CPSL))
        depth_db = (
            _FLOOR_RANGE_DB[1] if problem.scorer.has_cross_af and not problem.has_fixed_spectrum else _LONE_FLOOR_DB
        )
        self.lowest_floor_db = np.minimum(self._random_db + depth_db, lowest_limit_db - _FLOOR_BELOW_LIMIT_DB)
        self.mask_norm_divisor = 2.0 ** min(round(problem.mask_spread_db / _MASK_DB_PER_HALVING), _MAX_MASK_HALVINGS)

    def floor_db(self, stage: Stage) -> Any:
        highest = self._random_db + _FLOOR_RANGE_DB[0]
        return (
            -math.inf
            if math.isinf(stage.floor_position)
            else highest + stage.floor_position * (self.lowest_floor_db - highest)
        )

    def norm_divisors(self, levels: Levels) -> tuple[Any, Any]:
        """The divisors of the APSL's norm and of the CPSL's."""

        def norm_divisor(level_db: Any, usual_db: Any) -> Any:
            depth_db = np.where(np.isfinite(level_db), usual_db - level_db, 0.0)
            return 2.0 ** np.rint(np.clip(depth_db / _DB_PER_HALVING, 0, 8))

        # The first sidelobes have more curvature than the cross-AF at the same level, so their norm is halved 3 dB
        # earlier.
        usual_db = np.maximum(levels.cpsl_db, self._random_db + _TYPICAL_PEAK_DB) + _DB_PER_HALVING
        auto = np.maximum(norm_divisor(levels.apsl_db, usual_db), self.mask_norm_divisor)
        return auto, norm_divisor(levels.cpsl_db, self._random_db)


class LevelMultipliers(NamedTuple):
    apsl_weight: NDArray[np.float64]
    centre_db: NDArray[np.float64]  # of the penalty; NaN until a stage's first evaluation has shown where it is
    margin_db: NDArray[np.float64]  # how far inside the limit to aim; infinite to keep the first weight
    auto_norm_divisor: NDArray[np.float64]
    cross_norm_divisor: NDArray[np.float64]
    mask_share: NDArray[np.float64]


class LevelsTerm(LossTerm[LevelMultipliers]):
    """With `floors` false, and no limit, this is the paper's w·APSL + (1 − w)·CPSL."""

    name = "levels"

    def __init__(self, problem: "Problem", floors: bool = True, margin_db: float = _MARGIN_DB) -> None:
        self._problem, self.deep, self._margin_db = problem, DeepLevels(problem), margin_db
        self._limits_db = problem.limit_db(APSL), problem.limit_db(CPSL)
        # With no cross-AF there is nothing to trade, and the APSL is made as low as it can be.
        self._limits_apsl, self._limits_cpsl = (
            np.isfinite(each) & problem.scorer.has_cross_af for each in self._limits_db
        )
        self.limited, self.both = self._limits_apsl | self._limits_cpsl, self._limits_apsl & self._limits_cpsl
        self._auto_share, self._cross_share = self._limits_apsl * 1.0, np.where(self.both, -1.0, self._limits_cpsl)
        self._weight = problem.apsl_weights if problem.scorer.has_cross_af or not floors else np.ones(problem.count)
        # The APSL's weight in a finished design's cost, where a single limit leaves only the other level to count.
        self._final_weight = np.where(
            self.limited & ~self.both, abs(self._limits_cpsl - _COST_OF_LIMITED_LEVEL), self._weight
        )
        self._final_floor_db = self.deep.lowest_floor_db if floors else -math.inf
        # An ISL is a level's 2-norm over the number of its cells.
        integrated, existing = (
            problem.options.sidelobes == "integrated",
            len(problem.existing.grid) if problem.existing else 0,
        )
        self._integrated = integrated & ~self._limits_apsl, integrated & ~self._limits_cpsl
        self._cells_db = cells_db(problem.scenario, existing) if integrated else (0.0, 0.0)
        self.exact_norms = LossSettings(auto_norm=self._norm(0, math.inf), cross_norm=self._norm(1, math.inf))

    def _norm(self, level: int, otherwise: Any) -> Any:
        return np.where(self._integrated[level], 2.0, otherwise)

    def _constrained(self, apsl_db: Any, cpsl_db: Any) -> Any:
        auto, cross = np.where(self._limits_apsl, apsl_db, 0), np.where(self._limits_cpsl, cpsl_db, 0)
        return auto * self._auto_share + cross * self._cross_share

    def miss_db(self, levels: Levels) -> Any:
        """How far the constrained figure is above its limit."""
        return self._constrained(levels.apsl_db, levels.cpsl_db) - self._constrained(*self._limits_db)

    def _curvature(self, weight: NDArray[np.float64]) -> Any:
        own = np.minimum(np.where(self._limits_apsl, weight, 1), np.where(self._limits_cpsl, 1 - weight, 1))
        return np.maximum(own, _MIN_CURVATURE)

    def start(self) -> LevelMultipliers:
        ones, margin_db = np.ones_like(self._weight), np.where(self.both, 0, self._margin_db)
        return LevelMultipliers(self._weight, ones * np.nan, margin_db, ones * self.deep.mask_norm_divisor, ones, ones)

    def entering(self, own: LevelMultipliers, stage: Stage, levels: Levels | None) -> LevelMultipliers:
        auto, cross = (
            (own.auto_norm_divisor, own.cross_norm_divisor) if levels is None else self.deep.norm_divisors(levels)
        )
        return own._replace(
            centre_db=np.full_like(own.centre_db, np.nan), auto_norm_divisor=auto, cross_norm_divisor=cross
        )

    def updated(self, own: LevelMultipliers, stage: Stage, point: Point) -> tuple[LevelMultipliers, Any]:
        levels, weight, margin_db = point.levels, own.apsl_weight, own.margin_db
        centre_db, miss_db = self._constrained(levels.auto_norm_db, levels.cross_norm_db), self.miss_db(levels)
        if not (updating := self.limited & np.isfinite(centre_db) & np.isfinite(margin_db)).any():
            return own, False
        if stage.tightening:
            margin_db = margin_db + _UPDATE_GAIN * np.clip(miss_db, 0, margin_db * 4)
        wanted_db = _UPDATE_GAIN * np.clip(miss_db + margin_db, -_LARGEST_MISS_DB, _LARGEST_MISS_DB)
        step = levels.multiplier_step + self._curvature(weight) * wanted_db
        by_auto = np.maximum(weight + step * self._auto_share, 0)
        by_cross = np.maximum(1 - weight + step * self._cross_share, 0)
        # Groups that are becoming orthogonal would never let the APSL reach its limit, so their weight has no cap.
        capped = self._limits_apsl & (levels.cpsl_db > self._problem.scorer.random_level_db)
        most_weight = np.minimum(np.where(capped, stage.max_apsl_weight, 1), 1 - _MIN_SHARE)
        weight = np.clip(by_auto / (by_auto + by_cross), _MIN_SHARE, most_weight)
        # The APSL's limit comes before the mask, which raises the first sidelobes in order to lower the far ones.
        blocked = (weight > _BLOCKED_WEIGHT * most_weight) & (levels.apsl_db > self._limits_db[0])
        blocked &= self._problem.mask_spread_db > 0
        new = own._replace(
            apsl_weight=weight,
            centre_db=np.where(blocked, np.nan, centre_db),
            margin_db=margin_db,
            mask_share=own.mask_share * np.where(blocked, _MASK_DECAY, 1),
        )
        return LevelMultipliers(*(np.where(updating, a, b) for a, b in zip(new, own, strict=True))), updating

    def configured(self, settings: LossSettings, own: LevelMultipliers, stage: Stage) -> LossSettings:
        weight, floor_db, enforced = own.apsl_weight, self.deep.floor_db(stage), np.isfinite(own.margin_db)
        return settings._replace(
            apsl_weight=weight,
            auto_norm=self._norm(0, _divided_norm(stage.auto_norm, own.auto_norm_divisor, stage)),
            cross_norm=self._norm(1, _divided_norm(stage.cross_norm, own.cross_norm_divisor, stage)),
            auto_floor_db=np.where(self._limits_apsl & enforced, -math.inf, floor_db + self._cells_db[0]),
            cross_floor_db=np.where(self._limits_cpsl & ~self.both & enforced, -math.inf, floor_db + self._cells_db[1]),
            auto_share=self._auto_share,
            cross_share=self._cross_share,
            centre_db=np.nan_to_num(own.centre_db),
            curvature=np.where(np.isnan(own.centre_db), 0, self._curvature(weight)),
            # No level's slope may turn negative.
            least_step=np.where(self._limits_apsl, -weight, weight - 1),
            most_step=np.where(self.both, 1 - weight, _MAX_STEP),
            mask_share=own.mask_share,
        )

    def exact_settings(self) -> LossSettings:
        """For a search on the exact loss, where a single limit enters as a steep penalty on the excess over it."""
        return self.exact_norms._replace(
            apsl_weight=self._final_weight,
            auto_share=self._auto_share,
            cross_share=self._cross_share,
            centre_db=self._constrained(*(limit_db - ROUNDING_DB for limit_db in self._limits_db)),
            curvature=self.limited / ROUNDING_DB,
            least_step=np.where(self.both, -self._weight, 0),
            most_step=np.where(self.both, 1 - self._weight, 1.0),
        )

    def cost(self, levels: Levels, grid: Array) -> Any:
        """`levels.auto_norm_db` is the masked APSL."""
        auto = _floored(levels.auto_norm_db - self._integrated[0] * self._cells_db[0], self._final_floor_db)
        cross = _floored(
            np.where(self._integrated[1], levels.cross_norm_db - self._cells_db[1], levels.cpsl_db),
            self._final_floor_db,
        )
        margins = np.maximum(levels.apsl_db - self._limits_db[0], levels.cpsl_db - self._limits_db[1])
        weighted = self._final_weight * auto + (1 - self._final_weight) * cross
        return np.where(self.both & np.isfinite(margins), margins, weighted)

    def each_over_db(self, levels: Levels) -> tuple[Any, Any]:
        """By how much the APSL and the CPSL miss their limits."""

        def over(level_db: Any, limit_db: Any) -> Any:
            # The error of single precision is a share of the main lobe, and so grows in dB as the level falls.
            rounding_db = ROUNDING_DB * (1 + 10 ** (-np.maximum(level_db, -200) / 20) / 100)
            return np.maximum(level_db + rounding_db - limit_db, 0)

        return over(levels.apsl_db, self._limits_db[0]), over(levels.cpsl_db, self._limits_db[1])

    def over_db(self, levels: Levels) -> Any:
        return np.add(*self.each_over_db(levels))

    def excess_db(self, levels: Levels, grid: Array) -> Any:
        return COST_PER_MISSED_DB * self.over_db(levels)


class JointLevels(LevelsTerm):
    """The objective of a set of pulse codes: its highest sidelobe, auto or cross, or the energy of them all."""

    def configured(self, settings: LossSettings, own: LevelMultipliers, stage: Stage) -> LossSettings:
        norm = self._norm(0, stage.auto_norm)
        return (
            super()
            .configured(settings, own, stage._replace(floor_position=math.inf))
            ._replace(joint=1.0, auto_norm=norm, cross_norm=norm, apsl_weight=np.full_like(norm, 0.5))
        )

    def exact_settings(self) -> LossSettings:
        return self.exact_norms._replace(joint=1.0)

    def cost(self, levels: Levels, grid: Array) -> Any:
        energy_db = DB_PER_NEPER * np.logaddexp(levels.auto_norm_db / DB_PER_NEPER, levels.cross_norm_db / DB_PER_NEPER)
        return np.where(self._integrated[0], energy_db, np.maximum(levels.auto_norm_db, levels.cpsl_db))


class BoundMultipliers(NamedTuple):
    slope: NDArray[np.float64]  # the Lagrange multiplier, in dB of PAPR for each dB of level
    centre_db: NDArray[np.float64]  # as in `LevelMultipliers`
    margin_db: NDArray[np.float64]


class LevelBounds(LevelsTerm):
    """Where the PAPR is the objective, the levels are only constraints. Two limits share one joint p-norm."""

    def __init__(self, problem: "Problem") -> None:
        super().__init__(problem)
        apsl_db, cpsl_db = self._limits_db
        self.limited = np.minimum(apsl_db, cpsl_db) < math.inf
        with np.errstate(invalid="ignore"):
            self._offset_db = np.clip(np.nan_to_num(apsl_db - cpsl_db), 2 * LOWEST_LEVEL_DB, -2 * LOWEST_LEVEL_DB)

    def start(self) -> Any:
        ones = np.ones(self._problem.count)
        return BoundMultipliers(ones, ones * np.nan, ones * _MARGIN_DB)

    def entering(self, own: Any, stage: Stage, levels: Levels | None) -> Any:
        return own._replace(centre_db=np.full_like(own.centre_db, np.nan))

    def updated(self, own: Any, stage: Stage, point: Point) -> tuple[Any, Any]:
        levels = point.levels
        if not (updating := self.limited & np.isfinite(levels.auto_norm_db)).any():
            return own, False
        miss_db = np.maximum(levels.apsl_db - self._limits_db[0], levels.cpsl_db - self._limits_db[1])
        margin_db = own.margin_db + stage.tightening * _UPDATE_GAIN * np.clip(miss_db, 0, own.margin_db * 4)
        slope = np.where(np.isnan(own.centre_db), own.slope, 1 + levels.multiplier_step)
        centre_db = levels.auto_norm_db - (slope - 1) / _BOUND_CURVATURE - _UPDATE_GAIN * (miss_db + margin_db)
        return BoundMultipliers(slope, centre_db, margin_db), updating

    def configured(self, settings: LossSettings, own: Any, stage: Stage) -> LossSettings:
        return settings._replace(
            joint=1.0,
            cross_offset_db=self._offset_db,
            auto_norm=stage.auto_norm,
            cross_norm=stage.auto_norm,
            centre_db=np.nan_to_num(own.centre_db),
            curvature=np.where(np.isnan(own.centre_db), 0, _BOUND_CURVATURE),
            least_step=-1.0,
            most_step=_MAX_STEP,
        )

    def cost(self, levels: Levels, grid: Array) -> Any:
        return 0.0


def levels_term(problem: "Problem", floors: bool = True) -> LevelsTerm:
    """The term for what the request minimises."""
    if problem.first.objective == "papr" and not problem.phases:  # the discrete searches weight the PAPR instead
        return LevelBounds(problem)
    return JointLevels(problem) if problem.first.objective == "joint" else LevelsTerm(problem, floors)
