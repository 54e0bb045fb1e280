"""Tabu search on the exact loss, for problems small enough to afford a whole evaluation for each change."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._engine.kernel import native_plan
from ..._model.design import alphabet, nearest_phases
from ..method import State
from ..problem import Candidate, Problem
from .symbols import Symbols

_CELLS = {"quick": 1e8, "standard": 5e8, "thorough": 3e9}  # the budget: about a second for standard effort
_TURNS = 25  # looks at every neighbour in one round
_MOST_ROUNDS = 200


def _evaluations(problem: Problem, phases: int) -> int:
    return _TURNS * math.prod(problem.shape) * min(phases - 1, 4)


def rounds(problem: Problem, phases: int) -> int:
    """How many rounds the budget pays for, which is none but for small problems."""
    s = problem.scenario
    cells = 4000 + 3 * s.groups * s.fft_size * (s.groups * s.doppler_bins + s.symbols * (s.doppler_bins + 1))
    return min(int(_CELLS[problem.effort] / (cells * _evaluations(problem, phases))), _MOST_ROUNDS)


class ExactSearch:
    def __init__(self, problem: Problem, phases: int, fdss: NDArray[Any]) -> None:
        self._problem, self._phases, self._fdss = problem, phases, fdss
        self._symbols, self._plan = Symbols(problem, fdss), native_plan(problem.scenario, False, -1, 1)
        self._objective = _core.Objective(
            apsl_weight=problem.objective.apsl_weight,
            papr_limit_db=problem.safe_limit_db,
            sidelobe_mask_db=problem.mask_db,
        )

    def start(self, candidate: Candidate) -> State:
        indices = nearest_phases(candidate.sequences, self._phases).astype(np.int32)
        return {"indices": self._problem.arrays.xp.asarray(indices), "round": 0}

    def step(self, state: State) -> State:
        problem, number = self._problem, state["round"]
        indices = np.array(problem.arrays.to_host(state["indices"]))
        shuffled = (0, indices.size // 4 + 1, indices.size // 8 + 1, 3 * indices.size)[number % 4]
        levels = _core.tabu_search(
            self._plan,
            self._symbols.native,
            self._objective,
            self._symbols.host.address(indices),
            shuffled,
            _evaluations(problem, self._phases),
            problem.seed_of(number),
        )
        done = number + 1 >= rounds(problem, self._phases)
        return {
            "indices": problem.arrays.xp.asarray(indices),
            "round": number + 1,
            "levels": list(levels),
            "done": done,
        }

    def fraction(self, state: State) -> float:
        return float(state["round"] / rounds(self._problem, self._phases))

    def result(self, state: State) -> Candidate:
        return Candidate(alphabet(self._phases)[self._problem.arrays.to_host(state["indices"])], self._fdss)
