"""`method="auto"` for free and unimodular sequences: L-BFGS on p-norms that rise in stages, on ever finer grids.

A design that then misses a limit goes through feasibility restoration.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._backend.arrays import Array
from .._backend.kernel import Levels
from .._limits.term import Stage
from .chain import Chain, Free, GridChain, Unimodular, shaping_step
from .descent import Descent, DescentState
from .loss import Loss, Merit
from .method import BestSoFar, Status
from .problem import Problem
from .schedule import Phase, schedule, work_done
from .starts import Candidate

_CLOSE_DB = 3.0  # restoration is repeated below this weighted excess, which is 0.3 dB of a level or 1.5 dB of the PAPR
_CLOSE_WITH_LINKS_DB = 20.0  # with links it works on estimated levels, so each pass removes only part of the violation


class StagedState(NamedTuple):
    status: Status
    stage: int
    descent: DescentState
    best: BestSoFar  # among the points at the end of each stage, by their exact merit


class Staged:
    """A caller may give its own `chain`, and a function `adapted` that modifies each stage of the schedule."""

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
        self._phases = [Phase(adapted(stage), budget) for stage, budget in schedule(problem)]
        self._descent = Descent(self._loss, self._chain)

    def _score(self, x: Array, stage: int) -> Merit:
        """A coarse search of the links is enough, except to check a limit on a level in the last stages."""
        last = all(phase.stage.restoring for phase in self._phases[stage + 1 :]) and self._loss.levels.limited.any()
        coarse = _core.Depth.stage if self._problem.start_kind == "random" else _core.Depth.coarse
        grid = self._chain.forward(x).grid
        score = self._loss.score(grid, _core.Depth.thorough if last else coarse)
        # An early stage can be the best of the run, so a coarse search must not pass it as feasible.
        if self._problem.scenario.links and not last and (unsure := self._loss.levels.limited & score.feasible).any():
            return score._replace(merit=np.where(unsure, self._loss.score(grid).merit, score.merit))
        return score

    def begin(self, x: Array, best: Array, stage: int) -> StagedState:
        """The state at the start of a stage, or of the last one before feasibility restoration."""
        stage = min(stage, max(index for index, phase in enumerate(self._phases) if not phase.stage.restoring))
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
        x = best = self._chain.encode(starts := problem.starts)
        if any(structured := [run.start_kind == "given" or run.last_start for run in problem.runs]):
            x = self._chain.encode(
                [a if on else b for on, a, b in zip(structured, problem.jittered_starts, starts, strict=True)]
            )
        return self.begin(x, best, 0)

    def step(self, state: StagedState, most: int) -> tuple[StagedState, Sequence[NDArray[np.float64]]]:
        stage, budget = self._phases[state.stage]
        descent, history = self._descent.step(state.descent, stage, budget, 1 if stage.restoring else most)
        if stage.restoring:  # its grids are exact, so a design stops as soon as it is feasible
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

    def _designs_in_stage(self, index: int, score: Merit) -> NDArray[np.bool_]:
        """The designs that take part in a stage."""
        stage, levels = self._phases[index].stage, score.levels
        if not stage.restoring:
            return np.ones(self._problem.count, bool)
        # Restoration is repeated only for a design that the previous pass has brought close to its limits.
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
            if (active := self._designs_in_stage(index, score)).any():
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
