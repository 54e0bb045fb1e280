"""How the loss treats a level that can fall far below a random grid's: with a floor, and with a lower norm."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend.kernel import Levels
from ..problem import Problem
from .stage import Stage

# Where groups can be made orthogonal, a level in dB has no lower end and an ever steeper slope. It would take every
# step and freeze the other terms. A floor that falls stage by stage lets those settle first. These are its first and
# last heights over the mean level of a random grid.
_FLOOR_RANGE_DB = 4.0, -30.0
_LONE_FLOOR_DB = -45.0  # the last height where there is no cross-AF, and so no other level to protect
_FLOOR_BELOW_LIMIT_DB = 10.0

# A level of amplitude a curves as p/a², so its norm is halved for every 3 dB by which it lies deeper than the others.
_DB_PER_HALVING = 3.0
_TYPICAL_PEAK_DB = 4.0  # an optimised CPSL over the mean level of a random grid, as at the reference scenario
# A mask lowers the far sidelobes, so it halves the norm too: once for this many dB of its spread, up to this often.
_MASK_DB_PER_HALVING, _MOST_MASK_HALVINGS = 10.0, 2
_LEAST_NORM = 4.0  # the 2-norm is the energy, which says nothing of the peaks


def floored(level_db: Any, floor_db: Any) -> Any:
    return np.where(np.isfinite(level_db), 10 * np.log10(10 ** (level_db / 10) + 10 ** (floor_db / 10)), 0.0)


def softened(norm: float, softening: NDArray[np.float64], stage: Stage) -> Any:
    return np.maximum(norm / np.minimum(softening, stage.most_softening), min(_LEAST_NORM, norm))


class Depth:
    """A *softening* is the factor by which a level's norm is divided."""

    def __init__(self, problem: Problem) -> None:
        self._random_db = problem.scorer.random_level_db
        lowest_limit_db = np.minimum(problem.limits.apsl_limit_db, problem.limits.cpsl_limit_db)
        depth_db = _FLOOR_RANGE_DB[1] if problem.scorer.has_cross_af else _LONE_FLOOR_DB
        self.lowest_floor_db = np.minimum(self._random_db + depth_db, lowest_limit_db - _FLOOR_BELOW_LIMIT_DB)
        self.mask_softening = 2.0 ** min(round(problem.mask_spread_db / _MASK_DB_PER_HALVING), _MOST_MASK_HALVINGS)

    def floor_db(self, stage: Stage) -> Any:
        highest = self._random_db + _FLOOR_RANGE_DB[0]
        return -math.inf if math.isinf(stage.depth) else highest + stage.depth * (self.lowest_floor_db - highest)

    def softenings(self, levels: Levels) -> tuple[Any, Any]:
        """Of the APSL and of the CPSL."""

        def softening(level_db: Any, usual_db: Any) -> Any:
            depth_db = np.where(np.isfinite(level_db), usual_db - level_db, 0.0)
            return 2.0 ** np.rint(np.clip(depth_db / _DB_PER_HALVING, 0, 8))

        # The first sidelobes are stiffer than the cross-AF at the same level, and so are softened a step earlier.
        usual_db = np.maximum(levels.cpsl_db, self._random_db + _TYPICAL_PEAK_DB) + _DB_PER_HALVING
        auto = np.maximum(softening(levels.apsl_db, usual_db), self.mask_softening)
        return auto, softening(levels.cpsl_db, self._random_db)
