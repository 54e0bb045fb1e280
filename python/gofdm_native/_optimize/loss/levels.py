"""The APSL and the CPSL: their weights, and the augmented Lagrangian that holds a limit on them.

Each level enters as a p-norm in dB. A limit is on the peak itself, so the weight is steered by the peak, and the
penalty is centred on the p-norm as it stands. The gap between the two then never has to be known.

The penalty is on one *held* figure: the limited level, or with two limits their difference.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._backend.arrays import Array
from ..._backend.kernel import Levels, LossSettings
from ..._scenario.geometry import cells_db
from ..problem import Problem
from ..states import stored
from .depth import Depth, floored, softened
from .stage import Stage
from .term import COST_PER_MISSED_DB, ROUNDING_DB, LossTerm, Point

# The penalty's curvature, per dB², is the limited level's weight. Less lets the level wander during a round, and more
# slows L-BFGS. It is at least this, so that a level with room to spare is still held.
_LEAST_CURVATURE = 0.05
_STEERING = 0.5  # the share of a miss that one round makes up; more overshoots, as a round does not converge
_LARGEST_MISS_DB = 2.0  # that one round responds to
_LEAST_SHARE = 1e-3  # of the weight that either level keeps
_MOST_STEP = 4.0  # the steepest slope of the penalty, in dB of loss for each dB of level
_MARGIN_DB = 0.02  # the aim inside a limit, which is about how far a level wanders in the last stage
_BLOCKED_WEIGHT = 0.9  # an APSL that misses its limit with this much of the most weight is not held back by the CPSL
_MASK_DECAY = 0.85  # the mask shrinks by this factor in each round in which it keeps the APSL from its limit
_COST_OF_LIMITED_LEVEL = 0.01  # the weight of a level that is within its limit, which only breaks ties


@stored("LevelMultipliers")
class LevelMultipliers(NamedTuple):
    apsl_weight: NDArray[np.float64]
    centre_db: NDArray[np.float64]  # of the penalty; NaN until a stage's first evaluation has shown where it is
    margin_db: NDArray[np.float64]  # inside the limit; infinite for a run that keeps its first weight
    auto_softening: NDArray[np.float64]
    cross_softening: NDArray[np.float64]
    mask_share: NDArray[np.float64]


class LevelsTerm(LossTerm[LevelMultipliers]):
    """With `floors` false, and no limit, this is the paper's w·APSL + (1 − w)·CPSL."""

    def __init__(self, problem: Problem, floors: bool = True, margin_db: float = _MARGIN_DB) -> None:
        self._problem, self.depth, self._margin_db = problem, Depth(problem), margin_db
        self._limits_db = problem.limits.apsl_limit_db, problem.limits.cpsl_limit_db
        # With no cross-AF there is nothing to trade, and the APSL is made as low as it can be.
        self._holds_apsl, self._holds_cpsl = (
            np.isfinite(each) & problem.scorer.has_cross_af for each in self._limits_db
        )
        self.limited, self.both = self._holds_apsl | self._holds_cpsl, self._holds_apsl & self._holds_cpsl
        self._auto_share, self._cross_share = self._holds_apsl * 1.0, np.where(self.both, -1.0, self._holds_cpsl)
        self._weight = problem.apsl_weights if problem.scorer.has_cross_af or not floors else np.ones(problem.count)
        # The APSL's weight in a finished design's cost, where a single limit leaves only the other level to count.
        self._final_weight = np.where(
            self.limited & ~self.both, abs(self._holds_cpsl - _COST_OF_LIMITED_LEVEL), self._weight
        )
        self._final_floor_db = self.depth.lowest_floor_db if floors else -math.inf
        # An ISL is a level's 2-norm over the number of its cells.
        integrated, existing = (
            problem.first.sidelobes == "integrated",
            len(problem.existing.grid) if problem.existing else 0,
        )
        self._integrated = integrated & ~self._holds_apsl, integrated & ~self._holds_cpsl
        self._cells_db = cells_db(problem.scenario, existing) if integrated else (0.0, 0.0)
        self.exact_norms = LossSettings(auto_norm=self._norm(0, math.inf), cross_norm=self._norm(1, math.inf))

    def _norm(self, level: int, otherwise: Any) -> Any:
        return np.where(self._integrated[level], 2.0, otherwise)

    def _held(self, apsl_db: Any, cpsl_db: Any) -> Any:
        auto, cross = np.where(self._holds_apsl, apsl_db, 0), np.where(self._holds_cpsl, cpsl_db, 0)
        return auto * self._auto_share + cross * self._cross_share

    def miss_db(self, levels: Levels) -> Any:
        """How far the held figure is above its limit."""
        return self._held(levels.apsl_db, levels.cpsl_db) - self._held(*self._limits_db)

    def _curvature(self, weight: NDArray[np.float64]) -> Any:
        own = np.minimum(np.where(self._holds_apsl, weight, 1), np.where(self._holds_cpsl, 1 - weight, 1))
        return np.maximum(own, _LEAST_CURVATURE)

    def start(self) -> LevelMultipliers:
        ones, margin_db = np.ones_like(self._weight), np.where(self.both, 0, self._margin_db)
        return LevelMultipliers(self._weight, ones * np.nan, margin_db, ones * self.depth.mask_softening, ones, ones)

    def entering(self, own: LevelMultipliers, stage: Stage, levels: Levels | None) -> LevelMultipliers:
        auto, cross = (own.auto_softening, own.cross_softening) if levels is None else self.depth.softenings(levels)
        return own._replace(centre_db=np.full_like(own.centre_db, np.nan), auto_softening=auto, cross_softening=cross)

    def steered(self, own: LevelMultipliers, stage: Stage, point: Point) -> tuple[LevelMultipliers, Any]:
        levels, weight, margin_db = point.levels, own.apsl_weight, own.margin_db
        centre_db, miss_db = self._held(levels.auto_norm_db, levels.cross_norm_db), self.miss_db(levels)
        if not (steering := self.limited & np.isfinite(centre_db) & np.isfinite(margin_db)).any():
            return own, False
        if stage.tightening:
            margin_db = margin_db + _STEERING * np.clip(miss_db, 0, margin_db * 4)
        wanted_db = _STEERING * np.clip(miss_db + margin_db, -_LARGEST_MISS_DB, _LARGEST_MISS_DB)
        step = levels.multiplier_step + self._curvature(weight) * wanted_db
        by_auto = np.maximum(weight + step * self._auto_share, 0)
        by_cross = np.maximum(1 - weight + step * self._cross_share, 0)
        # Groups that are becoming orthogonal would keep the APSL from its limit for good, so there the weight is free.
        capped = self._holds_apsl & (levels.cpsl_db > self._problem.scorer.random_level_db)
        most_weight = np.minimum(np.where(capped, stage.most_apsl_weight, 1), 1 - _LEAST_SHARE)
        weight = np.clip(by_auto / (by_auto + by_cross), _LEAST_SHARE, most_weight)
        # The APSL's limit comes before the mask, which raises the first sidelobes in order to lower the far ones.
        blocked = (weight > _BLOCKED_WEIGHT * most_weight) & (levels.apsl_db > self._limits_db[0])
        blocked &= self._problem.mask_spread_db > 0
        new = own._replace(
            apsl_weight=weight,
            centre_db=np.where(blocked, np.nan, centre_db),
            margin_db=margin_db,
            mask_share=own.mask_share * np.where(blocked, _MASK_DECAY, 1),
        )
        return LevelMultipliers(*(np.where(steering, a, b) for a, b in zip(new, own, strict=True))), steering

    def configured(self, settings: LossSettings, own: LevelMultipliers, stage: Stage) -> LossSettings:
        weight, floor_db, steered = own.apsl_weight, self.depth.floor_db(stage), np.isfinite(own.margin_db)
        return settings._replace(
            apsl_weight=weight,
            auto_norm=self._norm(0, softened(stage.auto_norm, own.auto_softening, stage)),
            cross_norm=self._norm(1, softened(stage.cross_norm, own.cross_softening, stage)),
            auto_floor_db=np.where(self._holds_apsl & steered, -math.inf, floor_db + self._cells_db[0]),
            cross_floor_db=np.where(self._holds_cpsl & ~self.both & steered, -math.inf, floor_db + self._cells_db[1]),
            auto_share=self._auto_share,
            cross_share=self._cross_share,
            centre_db=np.nan_to_num(own.centre_db),
            curvature=np.where(np.isnan(own.centre_db), 0, self._curvature(weight)),
            # No level's slope may turn negative.
            least_step=np.where(self._holds_apsl, -weight, weight - 1),
            most_step=np.where(self.both, 1 - weight, _MOST_STEP),
            mask_share=own.mask_share,
        )

    def exact_settings(self) -> LossSettings:
        """For a search on the exact loss, where a single limit enters as a steep penalty on the excess over it."""
        return LossSettings(
            apsl_weight=self._final_weight,
            auto_share=self._auto_share,
            cross_share=self._cross_share,
            centre_db=self._held(*(limit_db - ROUNDING_DB for limit_db in self._limits_db)),
            curvature=self.limited / ROUNDING_DB,
            least_step=np.where(self.both, -self._weight, 0),
            most_step=np.where(self.both, 1 - self._weight, 1.0),
        )

    def cost(self, levels: Levels, grid: Array) -> Any:
        """`levels.auto_norm_db` is the masked APSL."""
        auto = floored(levels.auto_norm_db - self._integrated[0] * self._cells_db[0], self._final_floor_db)
        cross = floored(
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
