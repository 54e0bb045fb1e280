"""A term that holds some figures of each design at or below a limit, by an augmented Lagrangian."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._backend.arrays import Array
from ..._backend.kernel import Levels
from ..chain import Gradients, Trace
from ..problem import Problem
from ..states import stored
from .stage import Stage
from .term import COST_PER_MISSED_DB, ROUNDING_DB, Contribution, LossTerm, Point


@stored("WindowMultipliers")
class HeldMultipliers(NamedTuple):
    shift_db: NDArray[np.float64]  # (B, figures): each one's multiplier over the curvature


class HeldTerm(LossTerm[HeldMultipliers]):
    """A subclass gives the figures in dB, and the way back from slopes by them to the grid."""

    curvature: float  # of the penalty, per dB²
    margin_db: float  # the aim inside the limit, which is about how far a figure moves in a round
    most_shift_db: float  # bounds the multiplier, so that a limit that is out of reach does not take every step

    def __init__(self, problem: Problem, limit_db: NDArray[np.float64], figures: int) -> None:
        self._arrays, self._limit_db, self._shape = problem.arrays, limit_db[:, None], (problem.count, figures)
        self.holds = np.isfinite(limit_db)  # for each design, whether it has this limit

    def figures(self, grid: Array) -> tuple[Array, Any]:
        """(B, figures) in double precision, and what `adjoint` needs."""
        raise NotImplementedError

    def adjoint(self, grid: Array, kept: Any, slopes: Array) -> Array:
        raise NotImplementedError

    def over_db(self, grid: Array) -> NDArray[np.float64]:
        return np.asarray(self._arrays.to_host(self.figures(grid)[0]) - self._limit_db)

    def start(self) -> HeldMultipliers:
        return HeldMultipliers(np.zeros(self._shape))

    def steered(self, own: HeldMultipliers, stage: Stage, point: Point) -> tuple[HeldMultipliers, Any]:
        shift_db = np.clip(own.shift_db + self.over_db(point.trace.grid) + self.margin_db, 0, self.most_shift_db)
        changed = np.abs(shift_db - own.shift_db).max(axis=1) > self.margin_db / 4
        return HeldMultipliers(np.where(changed[:, None], shift_db, own.shift_db)), changed

    def prepared(self, own: HeldMultipliers, stage: Stage) -> Array:
        return self._arrays.xp.asarray(self._limit_db - self.margin_db - own.shift_db)

    def evaluate(self, trace: Trace, prepared: Array) -> Contribution:
        xp, (figures, kept) = self._arrays.xp, self.figures(trace.grid)
        excess = xp.clip(figures - prepared, 0.0, None)
        by_grid = self.adjoint(trace.grid, kept, excess * (self.curvature / self._shape[1]))
        return Contribution(self.curvature / 2 * xp.mean(excess**2, axis=1), Gradients(by_grid))

    def excess_db(self, levels: Levels, grid: Array) -> Any:
        return COST_PER_MISSED_DB * np.maximum(self.over_db(grid).max(axis=1) + ROUNDING_DB, 0)
