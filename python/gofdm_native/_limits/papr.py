"""The limit on the PAPR. The native plan computes its penalty and the gradient, and this file sets their parameters."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend.arrays import Array
from .._backend.kernel import Levels, LossSettings
from .._backend.plan import Objective
from .._scenario.scenario import silence_db
from .term import MORE_FREEDOM, ROUNDING_DB, Limit, LossTerm, Point, Stage

if TYPE_CHECKING:
    from .._optimize.problem import Problem


LOWEST = "lowest"  # in place of a limit, it makes the PAPR the objective


def _checked(name: str, value: Any) -> float | str | None:
    if isinstance(value, str):
        if value != LOWEST:
            raise TypeError(f"{name} must be a number, {LOWEST!r} or None, not {_checks.brief(value)}")
        return LOWEST
    return Objective(papr_limit_db=value).papr_limit_db


PAPR = Limit.of_metric(
    name="papr_limit_db",
    label="PAPR",
    check=_checked,
    metric=lambda design: max(design.metrics.papr_db, design.metrics.frame_papr_db),
    cure=f"Raise papr_limit_db, or {MORE_FREEDOM}",
    always_stored=True,
)

_MARGIN_DB = 0.01  # a quadratic penalty leaves the peaks about this far above its aim in the last stage
_DEEP_MARGIN_DB = 0.03  # the same in a design with a deep level, whose gradient is larger
_TIGHTENING = 0.3  # the share of a remaining violation by which a round lowers the aim
# With a deep level the last stage can stay `_FAR_OVER_DB` over the limit, and restoring feasibility afterwards would
# cost tens of dB. So each further round multiplies the penalty, up to about the penalty of that restoration. Nearer to
# the limit, raising the penalty costs a dB.
_FAR_OVER_DB, _PENALTY_GROWTH, _MAX_PENALTY_FACTOR = 0.3, 3.0, 81.0
_MAX_MARGIN_DB = 0.1  # a limit that is missed with this margin is unreachable, and more would only raise the levels
_PAPR_OVER_LEVELS = 100.0  # the PAPR's weight as the objective of a discrete search; the levels only break ties
_COST_PER_MISSED_DB = 2.0  # between two designs that miss the limit, a dB of PAPR is worth two of level


class PaprMultipliers(NamedTuple):
    aim_db: NDArray[np.float64]
    penalty_factor: NDArray[np.float64]


class PaprTerm(LossTerm[PaprMultipliers]):
    """A penalty on the PAPR beyond its aim, which is by default just inside the limit."""

    name = "papr"

    def __init__(self, problem: "Problem", aim_db: NDArray[np.float64] | None = None) -> None:
        self._problem, self._limit_db, self._adapts_aim = problem, problem.limit_db(PAPR), aim_db is None
        self._aim_db = np.maximum(self._limit_db - _MARGIN_DB, 0) if aim_db is None else aim_db
        self.safe_limit_db = np.maximum(self._limit_db - ROUNDING_DB, ROUNDING_DB / 10)

    def start(self) -> PaprMultipliers:
        return PaprMultipliers(self._aim_db, np.ones_like(self._aim_db))

    def entering(self, own: PaprMultipliers, stage: Stage, levels: Levels | None) -> PaprMultipliers:
        if levels is None or not self._adapts_aim:
            return own
        deep = self._problem.is_deep(levels)
        aim_db = np.where(deep, np.minimum(own.aim_db, np.maximum(self._limit_db - _DEEP_MARGIN_DB, 0)), own.aim_db)
        return PaprMultipliers(aim_db, np.ones_like(aim_db))

    def raises_penalty(self, own: PaprMultipliers, stage: Stage, levels: Levels) -> Any:
        """The designs whose penalty the next round raises."""
        last = self._adapts_aim and stage.floor_position >= 1 and not stage.tightening
        far = (self.over_db(levels) > _FAR_OVER_DB) & self._problem.is_deep(levels)
        return last & far & (own.penalty_factor < _MAX_PENALTY_FACTOR)

    def updated(self, own: PaprMultipliers, stage: Stage, point: Point) -> tuple[PaprMultipliers, Any]:
        miss_db = self.over_db(point.levels)
        if point.extended and (far := self.raises_penalty(own, stage, point.levels)).any():
            return own._replace(penalty_factor=own.penalty_factor * np.where(far, _PENALTY_GROWTH, 1)), far
        if not stage.tightening or not (miss_db > 0).any():
            return own, False
        lowered = np.maximum(
            own.aim_db - _TIGHTENING * (miss_db + _MARGIN_DB), np.maximum(self._limit_db - _MAX_MARGIN_DB, 0)
        )
        aim_db = np.where(miss_db > 0, lowered, own.aim_db)
        return own._replace(aim_db=aim_db), aim_db != own.aim_db

    def configured(self, settings: LossSettings, own: PaprMultipliers, stage: Stage) -> LossSettings:
        limit_db = own.aim_db + silence_db(self._problem.scenario) if stage.papr_penalty > 0 else math.inf
        return settings._replace(papr_limit_db=limit_db, papr_penalty=stage.papr_penalty * own.penalty_factor)

    def exact_settings(self, settings: LossSettings) -> LossSettings:
        """For a search on the exact loss."""
        return settings._replace(papr_limit_db=self.safe_limit_db)

    def over_db(self, levels: Levels) -> Any:
        return np.maximum(levels.worst_papr_db - self.safe_limit_db, 0)

    def excess_db(self, levels: Levels, grid: Array) -> Any:
        return _COST_PER_MISSED_DB * self.over_db(levels)


class LowestPapr(PaprTerm):
    """The PAPR as the objective: the envelope's p-norm in dB, which is its excess over a limit of 0 dB."""

    def raises_penalty(self, own: PaprMultipliers, stage: Stage, levels: Levels) -> Any:
        return np.zeros(len(own.aim_db), bool)

    def configured(self, settings: LossSettings, own: PaprMultipliers, stage: Stage) -> LossSettings:
        if stage.squared_excess or stage.papr_penalty == 0:  # the stages of the discrete method aim at 0 dB
            return super().configured(settings, own, stage)
        return settings._replace(papr_limit_db=0.0, papr_penalty=1.0, papr_norm=stage.papr_norm)

    def exact_settings(self, settings: LossSettings) -> LossSettings:
        return settings._replace(papr_limit_db=0.0, papr_penalty=_PAPR_OVER_LEVELS)

    def over_db(self, levels: Levels) -> Any:
        return np.zeros_like(levels.papr_db)

    def cost(self, levels: Levels, grid: Array) -> Any:
        return levels.worst_papr_db * (_PAPR_OVER_LEVELS if self._problem.phases else 1)
