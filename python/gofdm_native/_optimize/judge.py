"""Scores candidates on the exact grids, by the paper's own loss."""

from .. import _core
from .._engine.arrays import Array
from .._engine.kernel import Kernel, Levels
from .problem import Problem


class Judge:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.kernel = Kernel(problem.scenario, problem.arrays, problem.threads)
        self._objective = _core.Objective(apsl_weight=problem.objective.apsl_weight, sidelobe_mask_db=problem.mask_db)

    def levels(self, grid: Array) -> Levels:
        """The hard levels, with a loss that has no PAPR term."""
        return self.kernel.levels(grid, self._objective)

    def merit(self, levels: Levels) -> float:
        return self._problem.merit(levels.loss, levels)
