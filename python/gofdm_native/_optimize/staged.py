"""`method="auto"` for free and unimodular sequences: L-BFGS on p-norms that rise in stages, on ever finer grids."""

from .chain import Chain, GridChain
from .constraints.free import Free
from .constraints.unimodular import Unimodular
from .descent import Descent, loss_of, shaping_step
from .judge import Judge
from .lbfgs import Function
from .method import State, levels_of
from .problem import OVER_LIMIT, Candidate, Problem
from .stages import REPAIR, coarse_kernel, schedule, smooth_objective
from .starts import jittered

_MARGIN_DB = 0.01  # the soft PAPR term aims this far inside the limit
_HIDDEN_PEAK_DB = 0.6  # a coarse grid that misses more than this is made finer


class Staged:
    """After the stages comes a repair, which moves the PAPR alone the last few thousandths of a dB into its limit."""

    def __init__(self, problem: Problem) -> None:
        self._problem, arrays = problem, problem.arrays
        if GridChain.applies(problem):
            self._chain: Chain = GridChain(problem, Free(arrays))
        else:
            constraint = Free(arrays) if problem.sequence == "free" else Unimodular(arrays)
            self._chain = Chain(problem, constraint, shaping_step(problem))
        self._stages, self._judge = [*schedule(problem), REPAIR], Judge(problem)
        self._descent = Descent(problem, self._chain, self._stages, self._function_of)

    def _function_of(self, state: State) -> Function:
        problem, stage = self._problem, self._descent.stage(state)
        aim = None if problem.limit_db is None else problem.limit_db - _MARGIN_DB
        kernel = self._judge.kernel if stage.envelope_only else coarse_kernel(problem, stage.grids, state["refinement"])
        return loss_of(self._chain, kernel, smooth_objective(problem, stage, aim))

    def start(self) -> State:
        x = self._chain.encode(self._problem.start)
        levels = self._judge.levels(self._chain.forward(x).grid)
        best = {"best": x, "best_merit": self._judge.merit(levels)}
        if self._problem.start_kind == "given":
            x = self._chain.encode(jittered(self._problem.start, self._problem.seed))
        return self._descent.start(x) | best | {"levels": list(levels), "refinement": 1, "done": False}

    def step(self, state: State) -> State:
        new = self._descent.step(state)
        repaired = self._stages[state["stage"]].envelope_only and self._problem.excess_db(levels_of(new)) == 0
        return self._close(new) if repaired or self._descent.stage_is_over(new) else new

    def _close(self, state: State) -> State:
        """Scores the stage's result on the exact grids, and moves on."""
        stage, seen = self._stages[state["stage"]], levels_of(state)
        exact = self._judge.levels(self._chain.forward(state["x"]).grid)
        new = self._descent.next_stage(state)
        if (merit := self._judge.merit(exact)) < state["best_merit"]:
            new |= {"best": state["x"], "best_merit": merit}
        hidden = (exact.apsl_db - seen.apsl_db, exact.cpsl_db - seen.cpsl_db)
        if stage.grids.pairing == "staggered" and any(gap > _HIDDEN_PEAK_DB for gap in hidden):
            new["refinement"] = 2 * state["refinement"]
        within_limit = self._problem.excess_db(exact) == 0
        return new | {"done": stage.envelope_only or (self._stages[new["stage"]].envelope_only and within_limit)}

    def fraction(self, state: State) -> float:
        return self._descent.fraction(state)

    def result(self, state: State) -> Candidate:
        # Within a stage the point has not been judged. It is ahead of a random start, or of a design over the limit.
        ahead = state["best_merit"] > OVER_LIMIT / 2 or self._problem.start_kind != "optimized"
        return self._chain.decode(state["x"] if ahead and state["iteration"] > 0 else state["best"])
