"""Runs the relaxation, a cold repair, a hot annealing and the exact search in turn, and keeps the best result."""

import math

import numpy as np

from ..._engine.kernel import Levels
from ..._model.design import alphabet, from_sequences, nearest_phases
from ..judge import Judge
from ..method import State
from ..problem import OVER_LIMIT, Candidate, Problem
from .annealing import Annealing
from .exact_search import ExactSearch, rounds
from .relaxation import Relaxation

_PARTS = ("relaxation", "repair", "annealing", "search")
_CHEAP_REPAIR_DB = 0.25  # a repair that costs no more leaves nothing for a hot annealing to win back
_KEPT = ("best_indices", "best_fdss", "best_merit")


class Discrete:
    """The state holds the current part's own entries, its name as "part", and the shaping that it runs under."""

    def __init__(self, problem: Problem, phases: int) -> None:
        self._problem, self._phases, self._judge = problem, phases, Judge(problem)
        self._shares = [0.4, 0.05, 0.25, 0.3] if rounds(problem, phases) else [0.6, 0.05, 0.35]
        self._part: tuple[str, Relaxation | Annealing | ExactSearch] | None = None

    def _part_of(self, state: State) -> Relaxation | Annealing | ExactSearch:
        name, problem = state["part"], self._problem
        if self._part is None or self._part[0] != name:
            fdss = problem.arrays.to_host(state["fdss"])
            if name == "relaxation":
                self._part = name, Relaxation(problem, self._phases)
            else:
                self._part = name, (ExactSearch if name == "search" else Annealing)(problem, self._phases, fdss)
        return self._part[1]

    def _best(self, state: State) -> Candidate:
        to_host = self._problem.arrays.to_host
        return Candidate(alphabet(self._phases)[to_host(state["best_indices"])], np.array(to_host(state["best_fdss"])))

    def _judged(self, state: State, candidate: Candidate) -> tuple[State, Levels]:
        problem, xp = self._problem, self._problem.arrays.xp
        grid = from_sequences(problem.scenario, problem.waveform, *self._problem.rounded(candidate)).grid
        levels = self._judge.levels(problem.arrays.from_host(grid / np.abs(grid).max()))
        if (merit := self._judge.merit(levels)) >= state["best_merit"]:
            return {name: state[name] for name in _KEPT}, levels
        indices = nearest_phases(candidate.sequences, self._phases).astype(np.int32)
        kept = xp.asarray(indices), xp.asarray(np.array(candidate.fdss)), merit
        return dict(zip(_KEPT, kept, strict=True)), levels

    def _enter(self, name: str, kept: State, candidate: Candidate, levels: Levels) -> State:
        if name == "search":
            candidate = self._best(kept)
        state = kept | {"part": name, "fdss": self._problem.arrays.xp.asarray(np.array(candidate.fdss))}
        part = self._part_of(state)
        own = (
            part.start(candidate, levels, name == "annealing") if isinstance(part, Annealing) else part.start(candidate)
        )
        before = {"levels_before": list(levels)} | ({"indices_before": own["indices"]} if name == "repair" else {})
        return state | own | before | {"levels": list(levels), "done": False}

    def start(self) -> State:
        start = self._problem.start
        kept, levels = self._judged({"best_merit": math.inf}, start)
        settled = self._problem.start_kind == "optimized" and np.allclose(
            self._problem.rounded(start).sequences, start.sequences
        )
        return self._enter("repair" if settled else "relaxation", kept, start, levels)

    def step(self, state: State) -> State:
        part = self._part_of(state)
        new = state | part.step(state)
        if not new["done"]:
            return new
        candidate, following = part.result(new), _PARTS.index(state["part"]) + 1
        kept, levels = self._judged(state, candidate)
        cheap = (
            levels.loss < Levels(*state["levels_before"]).loss + _CHEAP_REPAIR_DB
            and self._problem.excess_db(levels) == 0
        )
        following += state["part"] == "repair" and cheap
        if following == len(self._shares):
            return kept | {"levels": list(levels), "done": True}
        if _PARTS[following] == "annealing":  # it starts from before the repair, whose damage would outlast it
            before = self._problem.arrays.to_host(state["indices_before"])
            candidate = candidate._replace(sequences=alphabet(self._phases)[before])
            levels = Levels(*state["levels_before"])
        return self._enter(_PARTS[following], kept, candidate, levels)

    def fraction(self, state: State) -> float:
        index = _PARTS.index(state["part"])
        return sum(self._shares[:index]) + self._shares[index] * self._part_of(state).fraction(state)

    def result(self, state: State) -> Candidate:
        # An unfinished part is ahead of a start that was not optimised, and of a design over the limit.
        fresh = state.get("part") == "relaxation" and self._problem.start_kind != "optimized"
        if not state["done"] and (fresh or state["part"] == "search" or state["best_merit"] > OVER_LIMIT / 2):
            return self._problem.rounded(self._part_of(state).result(state))
        return self._best(state)
