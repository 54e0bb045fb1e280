"""Preconditioned L-BFGS on one stage of the loss, in rounds.

Between two rounds the multipliers are steered, the preconditioner is measured again, and each design decides whether
its stage is over. A design that has finished waits for the others, and costs the plans nothing meanwhile.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.arrays import Array
from .._backend.kernel import Levels
from .chain import Chain
from .lbfgs import Lbfgs, LbfgsState
from .loss import Loss, Multipliers, Round
from .loss.stage import Stage
from .loss.term import Point
from .preconditioner import Curvature, Preconditioner
from .states import stored

# Steps in a round. Measuring the preconditioner costs about one evaluation, and by this many it is out of date.
_ROUND = 15
_EXTRA_ROUNDS_PER_MEASURING = 4  # beyond its usual evaluations a stage moves the point little
_NEARLY_HELD_DB = 0.5  # a figure that is further over its limit in the last stage is out of reach


class Budget(NamedTuple):
    """A stage takes `evaluations`.

    A design then goes on, up to `most`, while each round gains `worthwhile_db`: any design if `for_all` is set, and
    otherwise one whose levels can still fall far. Where two levels are traded by weight, a round must gain
    `traded_factor` times as much.
    """

    evaluations: int
    most: int = 0
    worthwhile_db: float = 0.0
    for_all: bool = False
    traded_factor: float = 1.0


@stored("DescentState")
class DescentState(NamedTuple):
    x: Array
    multipliers: Multipliers
    active: NDArray[np.bool_]  # the designs whose stage goes on
    reports: NDArray[np.float64]  # at `x`, for every design
    evaluations: int = 0
    round_loss: NDArray[np.float64] | None = None  # where the round began; NaN until a changed loss is evaluated
    lbfgs: LbfgsState | None = None
    curvature: Curvature | None = None


class Descent:
    def __init__(self, loss: Loss, chain: Chain) -> None:
        self._loss, self._chain, self._arrays = loss, chain, loss.problem.arrays
        self._lbfgs, self._preconditioner = (
            Lbfgs(self._arrays, loss.problem.threads),
            Preconditioner(loss.problem, chain),
        )
        self._round: tuple[Stage, Multipliers, NDArray[np.bool_], Round] | None = None

    def _round_of(self, stage: Stage, state: DescentState) -> Round:
        kept = self._round
        if kept is None or kept[0] != stage or kept[1] is not state.multipliers or kept[2] is not state.active:
            self._round = kept = None  # which lets the last stage's plan go first
            kept = self._round = (
                stage,
                state.multipliers,
                state.active,
                Round(self._loss, stage, state.multipliers, state.active),
            )
        return kept[3]

    def step(self, state: DescentState, stage: Stage, budget: Budget) -> DescentState:
        """One evaluation of each active design. The stage is over once none is active."""
        loss = self._round_of(stage, state)
        function = partial(loss.of_parameters, self._chain)
        if state.lbfgs is None:
            lbfgs = self._lbfgs.start(function, state.x)
        else:
            lbfgs = self._lbfgs.step(function, state.lbfgs, state.curvature)
        # This is a step's one wait for a GPU, which the history and the callback need.
        reports, begun, count = self._arrays.to_host(lbfgs.reports), state.round_loss, state.evaluations + 1
        if not loss.of_all:
            reports = np.where(state.active[:, None], reports, state.reports)
        if begun is not None and (count == 2 or (count - budget.evaluations) % _ROUND == 1):
            begun = np.where(np.isnan(begun), reports[:, 0], begun)
        state = DescentState(lbfgs.x, state.multipliers, state.active, reports, count, begun, lbfgs, state.curvature)
        if count == 1 or (count - budget.evaluations) % _ROUND == 0:
            return self._next_round(state, lbfgs, stage, budget)
        return state

    def _goes_on(self, state: DescentState, levels: Levels, stage: Stage, budget: Budget) -> Any:
        """Which designs a further round is worth taking for, once a stage has had its usual evaluations."""
        problem, limited = self._loss.problem, self._loss.levels.limited
        deep, gained = problem.is_deep(levels), np.inf if state.round_loss is None else state.round_loss - levels.loss
        # A peak below a random grid's mean shows that the groups have room to become orthogonal.
        orthogonal = np.isfinite(levels.cpsl_db) & (levels.cpsl_db < problem.scorer.random_level_db)
        worthwhile_db = budget.worthwhile_db * np.where(problem.scorer.has_cross_af & ~limited, budget.traded_factor, 1)
        falling = budget.for_all | deep | orthogonal | limited
        # A repair would cost a deep level several dB, so the last stage goes on until it holds its limits itself.
        over_db = np.maximum(self._loss.levels.over_db(levels), self._loss.envelope.over_db(levels) * deep)
        landing = (stage.depth >= 1) & (over_db > 0) & (over_db < _NEARLY_HELD_DB)
        return (state.evaluations < budget.most) & (landing | (gained > worthwhile_db) & falling)

    def _next_round(self, state: DescentState, lbfgs: LbfgsState, stage: Stage, budget: Budget) -> DescentState:
        levels, active = Levels.of(state.reports), state.active & ~self._lbfgs.stalled(lbfgs)
        if state.evaluations >= budget.evaluations:
            active = active & self._goes_on(state, levels, stage, budget)
        if not active.any() or (stage.envelope_only and not stage.tightening):
            return state._replace(active=active)
        trace = self._chain.forward(state.x)
        multipliers, changed = self._loss.steered(state.multipliers, stage, Point(levels, trace), active)
        if changed.any():
            lbfgs = self._lbfgs.restated(lbfgs, changed)
        state = state._replace(
            multipliers=multipliers, active=active, lbfgs=lbfgs, round_loss=np.where(changed, np.nan, levels.loss)
        )
        extra_rounds = max(state.evaluations - budget.evaluations, 0) // _ROUND
        if stage.envelope_only or extra_rounds % _EXTRA_ROUNDS_PER_MEASURING:
            return state
        settings = self._round_of(stage, state).settings
        return state._replace(curvature=self._preconditioner.measure(trace, levels, settings))
