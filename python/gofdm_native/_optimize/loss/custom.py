"""A term of the user's own."""

from typing import Any, NamedTuple

import numpy as np

from ..._backend.arrays import Array
from ..._backend.kernel import Levels
from ..chain import Gradients, Trace
from ..problem import Problem
from ..states import stored
from ..terms import Term, evaluated
from .stage import Stage
from .term import Contribution, LossTerm


@stored("NoMultipliers")
class NoMultipliers(NamedTuple):
    pass


class CustomTerm(LossTerm[NoMultipliers]):
    def __init__(self, problem: Problem, term: Term) -> None:
        self._arrays, self._term = problem.arrays, term

    def start(self) -> NoMultipliers:
        return NoMultipliers()

    def prepared(self, own: NoMultipliers, stage: Stage) -> bool | None:
        return None if stage.envelope_only else True

    def _of_batch(self, grids: Array) -> tuple[Any, Array]:
        found = [evaluated(self._term, grids[design, ...], self._arrays) for design in range(grids.shape[0])]
        values, gradients = zip(*found, strict=True)
        return np.array(values) * self._term.weight, self._arrays.xp.stack(list(gradients)) * self._term.weight

    def evaluate(self, trace: Trace, prepared: bool) -> Contribution:
        values, gradients = self._of_batch(trace.grid)
        return Contribution(self._arrays.xp.asarray(values), Gradients(gradients))

    def cost(self, levels: Levels, grid: Array) -> Any:
        return self._of_batch(grid)[0]
