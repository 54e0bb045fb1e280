"""Runs the parts of the discrete method in turn, and keeps each design's best result on the exact grids.

The relaxation takes all the designs of a batch together. The later parts run on the host, one design after another.

A limit on a level takes several attempts, since rounding and repair move the levels. The first has equal weights, and
the result is never worse than that one. The second aims at the limit, and each later one corrects its aim by the last
violation.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._design.design import from_sequences
from ..._limits.levels import LevelMultipliers
from ..._signal.waveform import alphabet, nearest_phases
from ..loss import OVER_LIMIT, Loss, Merit
from ..method import BestSoFar, Status
from ..problem import Problem
from ..starts import Candidate
from . import selection
from .annealing import Annealing
from .exact_search import ExactSearch, SearchState, rounds
from .relaxation import Relaxation
from .selection import Selection, SelectionState
from .symbols import Symbols

_PARTS = ("repair", "annealing", "selection", "search")  # after the relaxation
_CHEAP_REPAIR_DB = 0.25  # a repair that costs no more leaves nothing for high-temperature annealing to recover
_RETRIES = {"quick": 3, "standard": 5, "thorough": 7}
_LEVEL_MARGIN_DB = 0.1  # inside a limit on a level: about what the last changes of symbols move a peak by
_CLOSE_ENOUGH_DB = 0.5  # inside a limit; the levels vary by about this much from one attempt to the next
# The aim moves by more than a miss, since the error of rounding does not fall with the aim. It moves by less than a
# slack, so that the next attempt still meets the limit.
_AIM_PER_MISS, _AIM_PER_SLACK = 1.5, 0.6


class Sequences(NamedTuple):
    """The phase indices and the shaping of each design of the batch."""

    indices: NDArray[np.int32]
    fdss: NDArray[Any]


class DiscreteState(NamedTuple):
    status: Status
    part: str
    own: Any  # the part's state
    best: BestSoFar  # its point has the fields of `Sequences`
    design: int = 0  # the design that a later part is working on
    rounded: Sequences | None = None  # where the relaxation ended
    level_multipliers: LevelMultipliers | None = None  # at the end of the relaxation
    cost_before: float = math.inf  # of the design's rounded sequences
    attempt: int = 0
    pending: tuple[int, ...] = ()  # the designs that wait for the later parts in this attempt
    next_margins_db: NDArray[np.float64] | None = None  # of each design's next attempt; NaN if it needs none


class Discrete:
    def __init__(self, problem: Problem, phases: int) -> None:
        self._problem, self._phases, self.relaxation = problem, phases, Relaxation(problem, phases)
        # Each part's usual share of the time, for the progress bar.
        self._shares = [0.4, 0.05, 0.2, 0.05, 0.3] if rounds(problem, phases) else [0.6, 0.05, 0.3, 0.05, 0.0]
        self._single: tuple[int, Loss, Symbols] | None = None
        self._part: tuple[tuple[str, int], Any] | None = None

    def _sequences(self, candidates: list[Candidate]) -> Sequences:
        indices = nearest_phases(np.stack([each.sequences for each in candidates]), self._phases)
        return Sequences(indices.astype(np.int32), np.stack([each.fdss for each in candidates]))

    def _candidate(self, indices: NDArray[np.int32], fdss: NDArray[Any]) -> Candidate:
        return Candidate(alphabet(self._phases)[indices], np.array(fdss))

    def _score(self, loss: Loss, sequences: Sequences) -> Merit:
        problem, grids = self._problem, []
        for indices, fdss in zip(*sequences, strict=True):
            grid = from_sequences(problem.scenario, problem.waveform, *self._candidate(indices, fdss)).grid
            grids.append(grid / max(np.abs(grid).max(), 1e-300))
        return loss.score(problem.arrays.from_host(np.stack(grids)))

    def _single_of(self, state: DiscreteState) -> tuple[Loss, Symbols]:
        """The loss and the symbols of the design that the later parts are working on."""
        if self._single is None or self._single[0] != state.design:
            problem = self._problem.only(state.design)
            assert state.rounded is not None
            loss = Loss(problem)
            self._single = state.design, loss, Symbols(problem, state.rounded.fdss[state.design])
        return self._single[1:]

    def _part_of(self, state: DiscreteState) -> Any:
        if state.part == "relaxation":
            return self.relaxation
        kind = {"selection": Selection, "search": ExactSearch}.get(state.part, Annealing)
        if self._part is None or self._part[0] != (kind.__name__, state.design):
            self._part = None  # which frees the last part's tables first
            self._part = (kind.__name__, state.design), kind(*self._single_of(state), self._phases)
        return self._part[1]

    def begin(self, best: Sequences) -> DiscreteState:
        own = self.relaxation.start()
        return DiscreteState(
            own.status, "relaxation", own, BestSoFar(self._score(self.relaxation.loss, best).merit, (*best,))
        )

    def start(self) -> DiscreteState:
        problem, state = self._problem, self.begin(self._sequences(self._problem.starts))
        on_alphabet = all(np.allclose(problem.rounded(start).sequences, start.sequences) for start in problem.starts)
        if problem.start_kind == "optimized" and on_alphabet:
            return self.after_relaxation(state, Sequences(*state.best.point))
        return state

    def after_relaxation(self, state: DiscreteState, rounded: Sequences) -> DiscreteState:
        loss = self.relaxation.loss
        multipliers = state.own.descent.multipliers.terms[loss.levels.name]
        pending, none = tuple(np.flatnonzero(state.own.designs).tolist()), np.full(self._problem.count, np.nan)
        self._single = self._part = None
        return self._next_design(
            state._replace(rounded=rounded, level_multipliers=multipliers, pending=pending, next_margins_db=none)
        )

    def _next_design(self, state: DiscreteState) -> DiscreteState:
        if state.pending:
            return self._annealing(state._replace(part="repair", design=state.pending[0], pending=state.pending[1:]))
        assert state.next_margins_db is not None
        if (retrying := ~np.isnan(state.next_margins_db)).any():
            own = self.relaxation.again(np.nan_to_num(state.next_margins_db), retrying)
            return state._replace(part="relaxation", own=own, attempt=state.attempt + 1)
        return state._replace(status=state.status._replace(done=True), own=None)

    def _next_margin_db(self, state: DiscreteState, score: Merit) -> float:
        """Where a repaired design should aim in another attempt; NaN if it is close enough, or has no attempt left."""
        assert state.level_multipliers is not None
        term, margin_db = self._single_of(state)[0].levels, state.level_multipliers.margin_db[state.design]
        miss_db = float(term.miss_db(score.levels)[0])
        if term.limited[0] and math.isinf(margin_db):
            return 0.0 if term.both[0] else _LEVEL_MARGIN_DB
        if not term.limited[0] or state.attempt >= _RETRIES[self._problem.effort] or not math.isfinite(miss_db):
            return math.nan
        if term.both[0]:
            return margin_db + miss_db if abs(miss_db) > _CLOSE_ENOUGH_DB else math.nan
        if miss_db > 0:
            return float(margin_db + _AIM_PER_MISS * miss_db + _LEVEL_MARGIN_DB)
        wanted_db = margin_db + _AIM_PER_SLACK * miss_db
        return wanted_db if miss_db < -_CLOSE_ENOUGH_DB and wanted_db > 0 else math.nan

    def _scored_and_kept(self, state: DiscreteState, indices: NDArray[np.int32]) -> tuple[DiscreteState, Merit]:
        """Scores the present design with these symbols, and keeps them if they are its best."""
        assert state.rounded is not None
        fdss = state.rounded.fdss[state.design]
        score = self._score(self._single_of(state)[0], Sequences(indices[None], fdss[None]))
        merit = np.where(np.arange(self._problem.count) == state.design, score.merit, math.inf)
        return state._replace(best=state.best.updated(merit, indices[None], fdss[None])), score

    def _annealing(self, state: DiscreteState) -> DiscreteState:
        """Starts the repair or the high-temperature annealing, both from the rounded symbols.

        The PAPR repair raises the sidelobes, and annealing from its result would not win that back.
        """
        assert state.rounded is not None
        assert state.level_multipliers is not None
        indices, loss = state.rounded.indices[state.design], self._single_of(state)[0]
        own = LevelMultipliers(*(each[state.design : state.design + 1] for each in state.level_multipliers))
        state, score = self._scored_and_kept(state, indices)
        multipliers = loss.start().with_term(loss.levels, own._replace(centre_db=np.full(1, np.nan)))
        start = self._part_of(state).start(indices, score.levels, multipliers, state.part == "annealing")
        return state._replace(own=start, cost_before=float(score.cost[0]))

    def _next_part(self, state: DiscreteState) -> DiscreteState:
        state, score = self._scored_and_kept(state, state.own.indices)
        (loss, symbols), status = self._single_of(state), state.own.status._replace(done=False)
        if state.part == "repair" and not math.isnan(margin_db := self._next_margin_db(state, score)):
            assert state.next_margins_db is not None
            own = np.arange(self._problem.count) == state.design
            return self._next_design(state._replace(next_margins_db=np.where(own, margin_db, state.next_margins_db)))
        repaired = score.feasible[0] and score.cost[0] < state.cost_before + _CHEAP_REPAIR_DB
        if state.part == "repair" and (not repaired or self._problem.first.objective == "papr"):
            return self._annealing(state._replace(part="annealing"))
        best = state.best.point[0][state.design]
        if state.part == "annealing" and selection.applies(loss.problem, symbols):
            choosing = state._replace(part="selection", own=SelectionState.start(status, best))
            if self._part_of(choosing).has_enough:
                return choosing
        if state.part != "search" and rounds(self._problem, self._phases):
            return state._replace(part="search", own=SearchState(status, best))
        return self._next_design(state)

    def step(self, state: DiscreteState, most: int) -> tuple[DiscreteState, Sequence[NDArray[np.float64]]]:
        if state.part == "relaxation":
            own, earlier = self.relaxation.step(state.own, most)
            state = state._replace(own=own, status=own.status._replace(done=False))
            if own.status.done:
                state = self.after_relaxation(state, self._sequences(self.relaxation.results(own)))
            return state, earlier
        own = self._part_of(state).step(state.own)
        stepped = np.arange(self._problem.count) == state.design
        state = state._replace(
            own=own, status=Status(np.where(stepped[:, None], own.status.reports, state.status.reports), stepped)
        )
        return self._next_part(state) if own.status.done else state, ()

    def fraction(self, state: DiscreteState) -> float:
        if state.attempt == 0:
            return self._fraction_of_attempt(state) * (0.5 if self.relaxation.loss.levels.limited.any() else 1)
        return 1 - 0.5**state.attempt * (1 - self._fraction_of_attempt(state) / 2)

    def _fraction_of_attempt(self, state: DiscreteState) -> float:
        within, first = self._part_of(state).fraction(state.own), self._shares[0]
        if state.part == "relaxation":
            return float(first * within)
        index = 1 + _PARTS.index(state.part)
        later = sum(self._shares[1:index]) + self._shares[index] * within
        return float(first + ((1 - first) * state.design + later) / self._problem.count)

    def results(self, state: DiscreteState) -> list[Candidate]:
        best = [self._candidate(*each) for each in zip(*state.best.point, strict=True)]
        if state.status.done or state.attempt > 0:
            return best
        # An unfinished part is taken without scoring if the best so far is a start, or is over a limit.
        over = state.best.merit > OVER_LIMIT / 2
        if state.part == "relaxation":
            cold, relaxed = self._problem.start_kind != "optimized", self.relaxation.results(state.own)
            return [self._problem.rounded(now) if cold or over[i] else best[i] for i, now in enumerate(relaxed)]
        assert state.rounded is not None
        rounded = [self._candidate(*each) for each in zip(*state.rounded, strict=True)]
        best[state.design + 1 :] = rounded[state.design + 1 :]
        if state.part == "search" or over[state.design]:
            best[state.design] = self._candidate(state.own.indices, state.rounded.fdss[state.design])
        return best
