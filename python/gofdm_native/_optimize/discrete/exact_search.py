"""Tabu search on the exact loss, for problems small enough to afford a whole evaluation for each change."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._backend.kernel import REPORT_SIZE, plan_options
from ..._limits.levels import APSL, CPSL
from ..._limits.term import ROUNDING_DB
from ..._scenario.existing import ARRIVALS_PER_LINK
from ..._scenario.scenario import silence_db
from ..loss import Loss
from ..method import Status
from ..problem import Problem
from .symbols import Symbols

_CELLS = {"quick": 1e8, "standard": 5e8, "thorough": 3e9}  # the budget: about a second for standard effort
_CELLS_PER_CALL = 4000  # the fixed cost of an evaluation
_PASSES = 25  # how often one round tries every change of one symbol
# The moves of a pulse code are ranked by this p-norm. Its sidelobes take few values, so most maxima tie.
_RANKING_NORM = 4.0
_MAX_ROUNDS = 200  # a tiny problem is solved long before its budget is spent
# A pulse code has no PAPR term and no Doppler bins, so its evaluations cost a quarter of the estimate.
_PULSE_BUDGET_FACTOR, _MAX_ROUNDS_PER_CHIP = 4, 20
_JOINED_PULSE_ROUNDS = 10  # a pulse code ends lower after a few long walks than after many short ones
_SHUFFLED_SHARES = 0, 1 / 4, 1 / 8, 3  # successive rounds begin with this many random changes for each symbol


def _budget(problem: Problem, phases: int) -> tuple[int, int]:
    """The number of rounds, and the evaluations in each."""
    s, evaluations = problem.scenario, _PASSES * math.prod(problem.shape) * min(phases - 1, 4)
    partners = s.groups + (0 if problem.existing is None else 2 * len(problem.existing.grid))
    partners = ARRIVALS_PER_LINK * len(problem.scorer.links) // s.groups if problem.scorer.links else partners
    cells = _CELLS_PER_CALL + 3 * s.groups * s.fft_size * (partners * s.doppler_bins + s.symbols * (s.doppler_bins + 1))
    affordable = _CELLS[problem.effort] / (cells * evaluations)
    if not s.pulse_length:
        return min(int(affordable), _MAX_ROUNDS), evaluations
    count = min(int(_PULSE_BUDGET_FACTOR * affordable), _MAX_ROUNDS_PER_CHIP * s.pulse_length)
    joined = min(max(count, 1), _JOINED_PULSE_ROUNDS)
    return count // joined, joined * evaluations


def rounds(problem: Problem, phases: int) -> int:
    """The number of rounds that the budget allows. It is 0 unless the problem is small."""
    return _budget(problem, phases)[0]


class SearchState(NamedTuple):
    status: Status
    indices: NDArray[np.int32]
    rounds: int = 0


class ExactSearch:
    """The tabu search for one design."""

    def __init__(self, loss: Loss, symbols: Symbols, phases: int) -> None:
        self._problem, self._symbols, self._phases, problem = loss.problem, symbols, phases, loss.problem
        self._plan = _core.Plan(problem.scorer.native, plan_options(threads=1, existing=problem.existing))
        self._settings = loss.papr.exact_settings(loss.levels.exact_settings()).table()
        # A limit is on the APSL without its mask.
        mask_db = () if math.isfinite(problem.first.limit_db(APSL)) else problem.mask_db
        self._shared = _core.SharedObjective(mask_db, constant_papr=problem.constant_papr)
        self._loss = loss

    def _other_limits(self, grids: NDArray[np.complex64]) -> NDArray[np.float64]:
        return np.asarray(self._loss.penalty_excess_db(self._problem.arrays.from_host(grids)))

    def step(self, state: SearchState) -> SearchState:
        problem, indices = self._problem, state.indices.copy()
        share = _SHUFFLED_SHARES[state.rounds % len(_SHUFFLED_SHARES)]
        levels = _core.tabu_search(
            self._plan,
            self._symbols.native,
            self._settings,
            self._shared,
            problem.first.limit_db(APSL) - 10 * ROUNDING_DB,
            problem.first.limit_db(CPSL) - 10 * ROUNDING_DB,
            _RANKING_NORM if problem.scenario.pulse_length else math.inf,
            self._other_limits if self._loss.penalties else None,
            indices,
            int(share * indices.size) + (share > 0),
            _budget(problem, self._phases)[1],
            problem.seed_of(state.rounds),
        )
        reports = np.pad(levels, (0, REPORT_SIZE - len(levels)))[None]
        reports[0, 3:5] -= silence_db(problem.scenario)
        done = state.rounds + 1 >= rounds(problem, self._phases)
        return SearchState(Status(reports, np.ones(1, bool), done), indices, state.rounds + 1)

    def fraction(self, state: SearchState) -> float:
        return state.rounds / rounds(self._problem, self._phases)
