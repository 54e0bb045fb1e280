"""`method="auto"` for free and unimodular sequences: L-BFGS on p-norms that rise in stages, on ever finer grids."""

import math
from functools import partial

from .. import _core
from .._engine.arrays import Array
from .._engine.kernel import Kernel, Levels
from .chain import Chain, GridChain
from .constraints.free import Free
from .constraints.unimodular import Unimodular
from .judge import Judge
from .lbfgs import Function, Lbfgs
from .method import State, levels_of
from .problem import Candidate, Problem
from .stages import coarse_kernel, schedule, smooth_objective
from .stiffness import Stiffness

_REFRESH = 12  # iterations between two measurements of the preconditioner
_MARGIN_DB = 0.01  # the soft PAPR term aims this far inside the limit
_REPAIR_EVALUATIONS = 300
_HIDDEN_PEAK_DB = 0.6  # a coarse grid that misses more than this is made finer


def descend(chain: Chain, kernel: Kernel, objective: _core.Objective) -> Function:
    def function(x: Array) -> tuple[Levels, Array]:
        trace = chain.forward(x)
        levels, gradient = kernel.levels_and_gradient(trace.grid, objective)
        return levels, chain.adjoint(trace, gradient)

    return function


def shaping_step(problem: Problem) -> float:
    """One value of c moves a subcarrier of all D·K symbols, and in the auto-AF's stiff directions."""
    return 0.3 / math.sqrt(problem.scenario.groups * problem.scenario.symbols)


class Staged:
    """After the stages comes a repair, which moves the PAPR alone the last few thousandths of a dB into its limit."""

    def __init__(self, problem: Problem) -> None:
        self._problem, arrays = problem, problem.arrays
        if GridChain.applies(problem):
            self._chain: Chain = GridChain(problem, Free(arrays))
        else:
            constraint = Free(arrays) if problem.sequence == "free" else Unimodular(arrays)
            self._chain = Chain(problem, constraint, shaping_step(problem))
        self._stages = schedule(problem)
        self._lbfgs, self._judge, self._stiffness = Lbfgs(arrays), Judge(problem), Stiffness(problem, self._chain)
        self._function: tuple[int, Function] | None = None

    def _function_of(self, index: int, refinement: float) -> Function:
        if self._function is None or self._function[0] != index:
            self._function = None  # frees the last stage's plan first
            limit = self._problem.limit_db
            if index < len(self._stages):
                stage = self._stages[index]
                kernel = coarse_kernel(self._problem, stage.grids, refinement)
                objective = smooth_objective(self._problem, stage, None if limit is None else limit - _MARGIN_DB)
            else:
                kernel, aim = self._judge.kernel, max((limit or 0) - _MARGIN_DB, 0)
                objective = _core.Objective(
                    papr_limit_db=aim, papr_penalty=1e6, squared_excess=True, envelope_only=True
                )
            self._function = index, descend(self._chain, kernel, objective)
        return self._function[1]

    def start(self) -> State:
        x = self._chain.encode(self._problem.start)
        levels = self._judge.levels(self._chain.forward(x).grid)
        best = {"best": x, "best_merit": self._judge.merit(levels)}
        return best | {"x": x, "levels": list(levels), "stage": 0, "iteration": -1, "refinement": 1, "done": False}

    def step(self, state: State) -> State:
        index, iteration = state["stage"], state["iteration"]
        function = self._function_of(index, state["refinement"])
        if iteration < 0:
            new = state | self._lbfgs.start(function, state["x"])
        elif index == len(self._stages):
            new = self._lbfgs.step(function, state)
        else:
            stage = self._stages[index]
            if iteration % _REFRESH == 0:
                state = state | self._stiffness.measure(state["x"], levels_of(state), stage.auto_norm, stage.cross_norm)
            new = self._lbfgs.step(function, state, partial(self._stiffness.apply, state))
        new |= {"iteration": iteration + 1}
        if index < len(self._stages):
            return self._close(new) if new["stalled"] or new["evaluations"] >= self._stages[index].evaluations else new
        repaired = self._problem.excess_db(levels_of(new)) == 0
        return self._close(new) if repaired or new["stalled"] or new["evaluations"] >= _REPAIR_EVALUATIONS else new

    def _close(self, state: State) -> State:
        """Scores the stage's result on the exact grids, and moves on."""
        index, seen = state["stage"], levels_of(state)
        exact = self._judge.levels(self._chain.forward(state["x"]).grid)
        new = state | {"stage": index + 1, "iteration": -1, "evaluations": 0}
        if (merit := self._judge.merit(exact)) < state["best_merit"]:
            new |= {"best": state["x"], "best_merit": merit}
        if index < len(self._stages) and self._stages[index].grids.pairing != "half":
            hidden = (exact.apsl_db - seen.apsl_db, exact.cpsl_db - seen.cpsl_db)
            if any(gap > _HIDDEN_PEAK_DB for gap in hidden):
                new["refinement"] = 2 * state["refinement"]
        last = len(self._stages) - (self._problem.excess_db(exact) == 0)
        return new | {"done": index >= last}

    def fraction(self, state: State) -> float:
        work = [stage.evaluations * stage.grids.doppler * (2 + stage.grids.delay) for stage in self._stages]
        index = state["stage"]
        if index >= len(work):
            return 1.0
        within = min(state.get("evaluations", 0) / self._stages[index].evaluations, 1)
        return float((sum(work[:index]) + within * work[index]) / sum(work))

    def result(self, state: State) -> Candidate:
        # Within a stage the point has not been judged. It is ahead of a random start, or of a design over the limit.
        moving = state["iteration"] > 0 and (state["best_merit"] > 500 or self._problem.start_kind != "optimized")
        return self._chain.decode(state["x"] if moving else state["best"])
