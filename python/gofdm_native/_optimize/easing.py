"""Reaches a loose limit on the PAPR by continuation from tighter ones.

rungs.py says why a small design depends on its path. Such a design is first made under a tight limit on the PAPR. Each
later *turn* eases that limit, starts from the design of the turn before, and keeps it unless it finds a better one. The
run for a looser limit thus passes through the design that each of these tighter limits would have given.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .method import Status
from .problem import Candidate, Problem
from .staged import Staged, StagedState
from .states import stored

_PAPR_LIMITS_DB = 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, math.inf  # from the default, through the usual choices


@stored
class EasedState(NamedTuple):
    status: Status
    turn: int
    staged: StagedState
    sequences: NDArray[np.complex128]  # of each design, as the turns before left them
    fdss: NDArray[Any]


class Eased:
    """Each design with `Goal.eased` takes turns up to its own limit. The others take the first turn alone."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._own_db = problem, problem.column("papr_limit_db")
        self._turns = 1 + np.searchsorted(_PAPR_LIMITS_DB, self._own_db) * problem.column("eased").astype(int)
        self._kept: tuple[int, Staged] | None = None

    def _designs(self, turn: int) -> list[int]:
        return list(np.flatnonzero(self._turns > turn))

    def _staged(self, turn: int) -> Staged:
        if self._kept is None or self._kept[0] != turn:
            problem = self._problem
            limits_db = np.where(self._turns > turn + 1, _PAPR_LIMITS_DB[turn], self._own_db)
            goals = tuple(problem.goals[i]._replace(papr_limit_db=limits_db[i]) for i in self._designs(turn))
            self._kept = turn, Staged(replace(problem, goals=goals, start_kind="optimized" if turn else "random"))
        return self._kept[1]

    def start(self) -> EasedState:
        staged = self._staged(0).start()
        return EasedState(staged.status, 0, staged, *map(np.stack, zip(*self._problem.starts, strict=True)))

    def migrated(self, saved: dict[str, Any]) -> EasedState:
        raise ValueError("a checkpoint of format 1 holds no turns")

    def step(self, state: EasedState) -> EasedState:
        staged, designs = self._staged(state.turn).step(state.staged), self._designs(state.turn)
        status = Status(state.status.reports.copy(), np.zeros(self._problem.count, bool))
        status.reports[designs], status.stepped[designs] = staged.status[:2]
        state = state._replace(status=status, staged=staged)
        if not staged.status.done:
            return state
        if not (following := self._designs(state.turn + 1)):
            return state._replace(status=status._replace(done=True))
        found = self.results(state)
        staged = self._staged(state.turn + 1).start([found[i] for i in following])
        return EasedState(status, state.turn + 1, staged, *map(np.stack, zip(*found, strict=True)))

    def fraction(self, state: EasedState) -> float:
        return float((state.turn + self._staged(state.turn).fraction(state.staged)) / self._turns.max())

    def results(self, state: EasedState) -> list[Candidate]:
        found = dict(zip(self._designs(state.turn), self._staged(state.turn).results(state.staged), strict=True))
        return [
            found.get(i) or Candidate(*kept) for i, kept in enumerate(zip(state.sequences, state.fdss, strict=True))
        ]
