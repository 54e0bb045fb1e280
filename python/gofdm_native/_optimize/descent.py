"""Preconditioned L-BFGS through a list of stages, one iteration per step."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from .. import _core
from .._engine.arrays import Array
from .._engine.kernel import Kernel, Levels
from .chain import Chain
from .lbfgs import Function, Lbfgs
from .method import State, levels_of
from .problem import Problem
from .stages import Stage, mask_softening, softening
from .stiffness import Stiffness

_REFRESH = 12  # iterations between two measurements of the preconditioner


def loss_of(chain: Chain, kernel: Kernel, objective: _core.Objective) -> Function:
    def function(x: Array) -> tuple[Levels, Array]:
        trace = chain.forward(x)
        levels, gradient = kernel.levels_and_gradient(trace.grid, objective)
        return levels, chain.adjoint(trace, gradient)

    return function


def shaping_step(problem: Problem) -> float:
    """One value of c moves a subcarrier of all D·K symbols, and in the auto-AF's stiff directions."""
    return 0.3 / math.sqrt(problem.scenario.groups * problem.scenario.symbols)


class Descent:
    """The state holds the point "x", the "stage" and the "iteration" within it, which is −1 before its first step.

    Args:
        function_of: Builds the loss of a state's stage.
    """

    def __init__(
        self, problem: Problem, chain: Chain, stages: Sequence[Stage], function_of: Callable[[State], Function]
    ) -> None:
        self._problem, self._stages, self._function_of = problem, stages, function_of
        self._lbfgs, self._stiffness = Lbfgs(problem.arrays), Stiffness(problem, chain)
        self._current: tuple[int, Function] | None = None

    def start(self, x: Array) -> State:
        return {"x": x, "stage": 0, "iteration": -1, "evaluations": 0, "softening": mask_softening(self._problem)}

    def stage(self, state: State) -> Stage:
        stage = self._stages[state["stage"]]
        return stage._replace(auto_norm=max(stage.auto_norm / min(state["softening"], stage.most_softening), 4))

    def step(self, state: State) -> State:
        index, iteration, stage = state["stage"], state["iteration"], self.stage(state)
        if self._current is None or self._current[0] != index:
            self._current = None  # frees the last stage's plan first
            self._current = index, self._function_of(state)
        function = self._current[1]
        if iteration < 0:
            new = state | self._lbfgs.start(function, state["x"])
        elif stage.envelope_only:
            new = self._lbfgs.step(function, state)
        else:
            if iteration % _REFRESH == 0:
                state = state | self._stiffness.measure(state["x"], levels_of(state), stage)
            new = self._lbfgs.step(function, state, partial(self._stiffness.apply, state))
        return new | {"iteration": iteration + 1}

    def stage_is_over(self, state: State) -> bool:
        return bool(state["stalled"] or state["evaluations"] >= self._stages[state["stage"]].evaluations)

    def next_stage(self, state: State) -> State:
        following = {"stage": state["stage"] + 1, "iteration": -1, "evaluations": 0}
        return state | following | {"softening": softening(self._problem, levels_of(state))}

    def fraction(self, state: State) -> float:
        work = [stage.evaluations * stage.grids.doppler * (2 + stage.grids.delay) for stage in self._stages]
        index = state["stage"]
        if index >= len(work):
            return 1.0
        within = min(state["evaluations"] / self._stages[index].evaluations, 1)
        return float((sum(work[:index]) + within * work[index]) / sum(work))
