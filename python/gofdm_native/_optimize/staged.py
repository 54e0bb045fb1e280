"""`method="auto"` for free and unimodular sequences: L-BFGS on p-norms that rise in stages, on ever finer grids.

This is a continuation method. The norms rise toward the maximum and the PAPR's penalty with them, so that each stage
starts near its own optimum. A design that then misses a limit goes through feasibility restoration. The budgets were
tuned at the reference scenario, so that one more evaluation gains about equally in every stage.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._backend.arrays import Array
from .._backend.kernel import Levels
from .._limits.term import COARSE, EXACT, FINE, FINEST, MEDIUM, SKETCH, Grids, Stage
from .chain import Chain, Free, GridChain, Unimodular, shaping_step
from .descent import Budget, Descent, DescentState
from .loss import Loss, Merit
from .method import BestSoFar, Status
from .problem import Problem
from .starts import Candidate


class Phase(NamedTuple):
    stage: Stage
    budget: Budget


# Evaluations, grids, the auto and cross norms, the PAPR's penalty, and the floor's position.
_Row = tuple[int, Grids, float, float, float, float]
_ROWS: dict[str, tuple[_Row, ...]] = {
    "quick": (
        (20, SKETCH, 8, 8, 3, 0),
        (62, SKETCH, 32, 8, 1e2, 0.3),
        (44, COARSE, 64, 32, 1e3, 0.6),
        (23, MEDIUM, 256, 128, 3e4, 1),
    ),
    "standard": (
        (20, SKETCH, 8, 8, 3, 0),
        (72, SKETCH, 32, 8, 30, 0.2),
        (130, SKETCH, 32, 16, 1e2, 0.45),
        (56, COARSE, 64, 64, 1e3, 0.7),
        (20, MEDIUM, 192, 128, 1e4, 0.9),
        (7, FINEST, 512, 512, 1e5, 1),
    ),
    "thorough": (
        (50, SKETCH, 8, 8, 3, 0),
        (500, SKETCH, 32, 16, 30, 0.2),
        (900, SKETCH, 64, 32, 3e2, 0.45),
        (600, FINE, 128, 64, 1e4, 0.7),
        (450, FINE, 256, 128, 1e5, 0.9),
        (130, FINEST, 1024, 512, 1e6, 1),
    ),
}
_MASKED_EVALUATIONS = 25, 72, 130, 112, 40, 20  # at standard effort; a mask's many equal peaks settle later
# A stage goes on for up to this many more evaluations while a round gains this many dB. At the reference scenario none
# does; a deep level falls steadily for hundreds.
_EXTENSIONS = {"quick": (90, 0.15), "standard": (450, 0.07), "thorough": (3000, 0.01)}
# Where two levels are traded by weight, a round must gain this many times as much. The first factor applies while the
# floor is high, since later stages undo most of that gain; it saves a tenth of a small design's time for 0.05 dB. The
# second applies after that, and saves a quarter for 0.5 dB.
_TRADED_FACTORS = 6.6, 2.2
_INTEGRATED_FACTOR = 0.1  # the same for an ISL, which falls slowly but for hundreds of steps, by 1.4 dB in all
_MAX_NORM_DIVISOR = 32.0  # a deep level's norm is divided by up to this, which is faster but leaves the peak higher
_MAX_NORM_DIVISOR_AT_THE_END = 8.0  # in the last stage the peak itself must be low
# By the floor's position. Under a low norm the APSL is above where it will end, and giving it all the weight
# then would cost the CPSL several dB that the short last stages cannot win back.
_MAX_APSL_WEIGHT = (0.45, 0.9, 1.0), (0.6, 0.7, 1.0)
WARM_START = 2  # the first stage for an optimised start, which the low norms before it would undo

# Feasibility restoration: a design that misses a limit after the last stage aims further inside it. If only the PAPR is
# left, that term alone removes the last few thousandths of a dB, which is far cheaper.
_TIGHTENING_EVALUATIONS = 120
_RESTORATION_TURNS = 5  # each starts from the exact levels, which with links the loss only estimates
_CLOSE_DB = 3.0  # restoration is repeated below this weighted excess, which is 0.3 dB of a level or 1.5 dB of the PAPR
_CLOSE_WITH_LINKS_DB = 20.0  # there it lowers an estimate, and each turn removes only part of the violation
_PAPR_RESTORATION = Phase(Stage(EXACT, papr_penalty=1e6, squared_excess=True, envelope_only=True), Budget(300))


def schedule(effort: str, masked: bool, integrated: bool) -> list[Phase]:
    more, worthwhile_db = _EXTENSIONS[effort]
    rows = _ROWS[effort]
    if masked and effort == "standard":
        rows = tuple((count, *row[1:]) for count, row in zip(_MASKED_EVALUATIONS, rows, strict=True))
    *phases, last = (
        Phase(
            Stage(
                grids,
                auto,
                cross,
                penalty,
                squared_excess=True,
                floor_position=depth,
                max_norm_divisor=_MAX_NORM_DIVISOR,
                max_apsl_weight=float(np.interp(depth, *_MAX_APSL_WEIGHT)),
            ),
            Budget(evaluations, evaluations + more, worthwhile_db * _INTEGRATED_FACTOR, for_all=True)
            if integrated
            else Budget(evaluations, evaluations + more, worthwhile_db, traded_factor=_TRADED_FACTORS[depth > 0.5]),
        )
        for evaluations, grids, auto, cross, penalty, depth in rows
    )
    final = last.stage._replace(max_norm_divisor=_MAX_NORM_DIVISOR_AT_THE_END)
    tightening = final._replace(grids=EXACT, papr_penalty=1e6, tightening=True)
    restoration = [Phase(tightening, Budget(_TIGHTENING_EVALUATIONS)), _PAPR_RESTORATION]
    return [*phases, last._replace(stage=final), *restoration * _RESTORATION_TURNS]


def is_restoration(stage: Stage) -> bool:
    return stage.tightening or stage.envelope_only


def work_done(phases: list[Phase], index: int, evaluations: int) -> float:
    """The share of a schedule's usual work that lies before this evaluation of a stage."""
    work = [
        0 if math.isinf(stage.grids.delay) else budget.evaluations * stage.grids.doppler * (2 + stage.grids.delay)
        for stage, budget in phases
    ]
    within = work[index] * min(evaluations / phases[index].budget.evaluations, 1) if index < len(work) else 0
    return (sum(work[:index]) + within) / sum(work)


class StagedState(NamedTuple):
    status: Status
    stage: int
    descent: DescentState
    best: BestSoFar  # among the points at the end of each stage, by their exact merit


class Staged:
    """A caller may give its own `chain`, and a function that has `adapted` each stage of the schedule."""

    def __init__(
        self, problem: Problem, chain: Chain | None = None, adapted: Callable[[Stage], Stage] = lambda stage: stage
    ) -> None:
        self._problem = problem
        if chain or GridChain.applies(problem):
            self._chain = chain or GridChain(problem)
        else:
            constraint = Free() if problem.sequence == "free" else Unimodular()
            self._chain = Chain(problem, constraint, shaping_step(problem))
        self._loss, self._warm = Loss(problem), problem.start_kind == "optimized"
        phases = schedule(problem.effort, problem.mask_spread_db > 0, problem.options.sidelobes == "integrated")
        self._phases = [Phase(adapted(stage), budget) for stage, budget in phases[WARM_START if self._warm else 0 :]]
        self._descent = Descent(self._loss, self._chain)

    def _score(self, x: Array, stage: int) -> Merit:
        """A coarse search of the links is enough, except to check a limit on a level in the last stages."""
        last = (
            all(is_restoration(phase.stage) for phase in self._phases[stage + 1 :]) and self._loss.levels.limited.any()
        )
        coarse = _core.Depth.stage if self._problem.start_kind == "random" else _core.Depth.coarse
        return self._loss.score(self._chain.forward(x).grid, _core.Depth.thorough if last else coarse)

    def begin(self, x: Array, best: Array, stage: int) -> StagedState:
        """The state at the start of a stage, or of the last one before feasibility restoration."""
        stage = min(stage, max(index for index, phase in enumerate(self._phases) if not is_restoration(phase.stage)))
        score, status = (
            self._score(best, len(self._phases) if self._warm else stage),
            Status.before_any_step(self._problem.count),
        )
        known = score.levels if self._warm or stage > 0 else None
        multipliers = self._loss.entering(self._loss.start(), self._phases[stage].stage, known)
        multipliers = self._loss.calibrated(
            multipliers, self._phases[stage].stage, self._chain.forward(x), score.levels
        )
        descent = DescentState(x, multipliers, ~status.stepped, status.reports)
        return StagedState(status, stage, descent, BestSoFar(score.merit, (self._problem.arrays.to_host(best),)))

    def start(self) -> StagedState:
        problem = self._problem
        x = best = self._chain.encode(problem.starts)
        if problem.start_kind == "given":
            x = self._chain.encode(problem.jittered_starts)
        return self.begin(x, best, 0)

    def step(self, state: StagedState, most: int) -> tuple[StagedState, Sequence[NDArray[np.float64]]]:
        stage, budget = self._phases[state.stage]
        descent, history = self._descent.step(state.descent, stage, budget, 1 if is_restoration(stage) else most)
        if is_restoration(stage):  # its grids are exact, so a design stops as soon as it is feasible
            levels = Levels.of(descent.reports)
            if stage.envelope_only:
                within = self._loss.papr.excess_db(levels, None) == 0
            else:
                within = self._loss.score_of(levels, self._chain.forward(descent.x).grid).feasible
            if (within & descent.active).any():
                descent = descent._replace(active=descent.active & ~within)
        stepped = state.descent.active
        state = StagedState(Status(descent.reports, stepped), state.stage, descent, state.best)
        return state if descent.active.any() else self._next_stage(state), list(history[:-1])

    def _needing(self, index: int, score: Merit) -> NDArray[np.bool_]:
        """The designs that take part in a stage."""
        stage, levels = self._phases[index].stage, score.levels
        if not is_restoration(stage):
            return np.ones(self._problem.count, bool)
        # Restoration is repeated only for a design that the previous turn has brought close to its limits.
        close_db = _CLOSE_WITH_LINKS_DB if self._problem.scorer.links else _CLOSE_DB
        promising = (score.excess_db < close_db) | (self._phases.index(self._phases[index]) == index)
        if stage.envelope_only:
            return np.asarray(promising & (self._loss.papr.excess_db(levels, None) > 0))
        # Restoring the PAPR alone would raise a deep level, and could break another limit.
        return np.asarray(
            promising & ~score.feasible & (self._loss.limits_more_than_papr | self._problem.is_deep(levels))
        )

    def _next_stage(self, state: StagedState) -> StagedState:
        arrays, descent, seen = self._problem.arrays, state.descent, Levels.of(state.descent.reports)
        score = self._score(descent.x, state.stage)
        best = state.best.updated(score.merit, descent.x, arrays=arrays)
        for index in range(state.stage + 1, len(self._phases)):
            if (active := self._needing(index, score)).any():
                multipliers = self._loss.refined(
                    descent.multipliers, self._phases[state.stage].stage, seen, score.levels
                )
                multipliers = self._loss.entering(multipliers, self._phases[index].stage, score.levels)
                trace = self._chain.forward(descent.x)
                multipliers = self._loss.calibrated(multipliers, self._phases[index].stage, trace, score.levels)
                following = DescentState(descent.x, multipliers, active, descent.reports)
                return StagedState(state.status, index, following, best)
        over = descent._replace(lbfgs=None, curvature=None, evaluations=0)
        return StagedState(state.status._replace(done=True), state.stage, over, best)

    def fraction(self, state: StagedState) -> float:
        return work_done(self._phases, state.stage, state.descent.evaluations)

    def results(self, state: StagedState) -> list[Candidate]:
        """A run that stopped within a stage has a point that was never scored, so that gets a coarse score here."""
        best, x = state.best, state.descent.x
        if state.descent.evaluations > 1:
            merit = self._loss.score(self._chain.forward(x).grid, _core.Depth.coarse).merit
            best = best.updated(merit, x, arrays=self._problem.arrays)
        return self._chain.decode(*best.point)
