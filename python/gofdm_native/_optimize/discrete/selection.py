"""Chooses the groups from among short sequences that meet the PAPR limit.

A tight limit leaves so few sequences that no change of one symbol leads from one to another. So this first gathers
sequences within the limit, and then swaps whole groups in a tabu search.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._backend.arrays import HOST
from ..._backend.kernel import Levels, LossSettings, evaluate_at, plan_options
from ..._limits.papr import PAPR
from ..._limits.term import ROUNDING_DB
from ..._scenario.existing import Existing
from ..._scenario.geometry import has_group_patterns
from ..._scenario.scenario import native
from ..loss import Loss
from ..method import BestSoFar, Status
from ..problem import Problem
from .symbols import Symbols

# The most sequence values that determine one PAPR; for more, random walks rarely find what annealing does not.
_LONGEST = 64
_WALK_SAMPLES_PER_CELL = 3  # enough for the eighth moment to rank sequences, and to screen their peaks
_WALK_CELLS = {"quick": 3e8, "standard": 2e9, "thorough": 1e10}  # samples that the walks evaluate: about a second
_SEARCH_CELLS = {"quick": 2e8, "standard": 1.5e9, "thorough": 8e9}  # the same for the swaps
_MAX_CANDIDATES = 4000  # more would slow each swap for little gain
_SWAPS_PER_ROUND, _MAX_ROUNDS = 100, 20  # 30 groups of 12 or 24 subcarriers gain nothing after about ten rounds
_EXPONENT = 12  # of the powers in the soft maximum that ranks the swaps
_STEPS = 3000  # of the search for a clique, which take about a tenth of a second
# The longest tabu tenures, in steps, of a candidate that has left the set and of one that has joined it. Both are usual
# values in tabu searches for a clique.
_STEPS_OUT, _STEPS_IN = 12, 4
_TABU_COST = 1e6


def _with_lower_peak(
    members: NDArray[np.int64],
    allowed: NDArray[np.bool_],
    row: Callable[[int], NDArray[np.float64]],
    most_rows: int,
    rng: np.random.Generator,
) -> NDArray[np.int64]:
    """Lowers a set's highest cross-AF, by a tabu search for a clique in which no pair reaches that level.

    Counting the pairs that reach it is far cheaper than ranking the levels, so this search takes many more steps than
    the swaps do. It returns the best set that it found, which may be `members` itself.

    Args:
        allowed: The candidates that may join.
        row: Gives the peak power of one candidate's cross-AF with each of the others.
        most_rows: The search ends when this many different candidates have joined.
    """
    best, members, table = members, members.copy(), np.array([row(member) for member in members])
    table[np.arange(len(members)), members] = 0
    free_from, joined, noise = np.where(allowed, 0, np.inf), set[int](), rng.random(len(allowed) + _STEPS)
    tenures, counts, peak = rng.integers(1, [_STEPS_OUT, _STEPS_IN], (_STEPS, 2)), np.zeros(len(allowed)), np.inf
    for step, (out_for, in_for) in enumerate(tenures):
        if not counts[members].any():
            best, peak = members.copy(), table[:, members].max() * (1 - 1e-6)
            counts = (table >= peak).sum(axis=0, dtype=np.float64)
        if len(joined) >= most_rows or peak == 0:
            break
        ties, tabu = noise[step : step + len(allowed)], _TABU_COST * (free_from > step)
        place = int(np.argmax((counts + ties - tabu)[members]))
        counts -= table[place] >= peak
        costs = counts + ties + tabu
        costs[members] = np.inf
        if costs[chosen := int(np.argmin(costs))] >= _TABU_COST:
            return best
        free_from[members[place]], free_from[chosen] = step + 1 + out_for, step + 1 + in_for
        members[place], table[place], table[place, chosen] = chosen, row(chosen), 0
        counts += table[place] >= peak
        joined.add(chosen)
    return best


class SelectionState(NamedTuple):
    status: Status
    best: BestSoFar  # of one design; its point is the set's symbols and the numbers of its candidates
    members: NDArray[np.int64] | None = None  # the present set, as numbers of candidates
    rounds: int = 0

    @classmethod
    def start(cls, status: Status, indices: NDArray[np.int32]) -> "SelectionState":
        return cls(status, BestSoFar(np.full(1, math.inf), (indices[None], np.zeros((1, len(indices)), np.int64))))

    @property
    def indices(self) -> NDArray[np.int32]:
        return np.asarray(self.best.point[0][0])


def _is_diagonal(mixing: NDArray[Any]) -> bool:
    return bool(mixing.shape[0] == mixing.shape[1] and np.count_nonzero(mixing) == np.count_nonzero(mixing.diagonal()))


def applies(problem: Problem, symbols: Symbols) -> bool:
    coupled = problem.shape[2] * (1 if _is_diagonal(symbols.mixing) else problem.shape[1])
    # Its candidates can take any group's place, so the groups must be alike.
    alike = (
        not problem.scorer.links
        and not has_group_patterns(problem.scenario)
        and (problem.existing is None or problem.existing.bins is None)
    )
    return alike and 0 < problem.first.limit_db(PAPR) < math.inf and coupled <= _LONGEST


class Selection:
    """The selection for one design."""

    def __init__(self, loss: Loss, symbols: Symbols, phases: int) -> None:
        self._loss, self._symbols, self._phases = loss, symbols, phases
        self._problem = problem = loss.problem
        self._one = native(replace(problem.scenario, groups=1))
        s = problem.scenario
        cells = 2 * s.doppler_bins * (s.fft_size + s.symbols * s.subcarriers)  # of one candidate against one member
        affordable = _SEARCH_CELLS[problem.effort] / cells / (2 * _SWAPS_PER_ROUND + s.groups)
        self._gather(int(min(max(affordable, 4 * s.groups), _MAX_CANDIDATES)))
        self._rounds = min(
            max(int(_SEARCH_CELLS[problem.effort] / (cells * max(len(self._grids), 1) * _SWAPS_PER_ROUND)), 1),
            _MAX_ROUNDS,
        )
        # Each new member costs a row of the table, so each round may add only a few, unless the whole table is
        # affordable.
        whole = cells * len(self._grids) ** 2 <= 2 * _SEARCH_CELLS[problem.effort]
        self._most_rows = len(self._grids) + 1 if whole else _SWAPS_PER_ROUND
        self._rows: dict[int, NDArray[np.float64]] = {}
        if self.has_enough:
            options = plan_options(threads=problem.threads, existing=Existing(self._grids.astype(np.complex128)))
            self._peaks = _core.GroupPeaks(self._one, options)

    @property
    def has_enough(self) -> bool:
        return len(self._grids) >= self._problem.scenario.groups

    def _by_random_walks(self, pulses: Any, count: int, share: float, number: int) -> NDArray[np.int32]:
        """Sequences within the limit, and the conjugate and the reversal of each, which usually are too."""
        symbols, problem = self._symbols, self._problem
        coarse = pulses(min(_WALK_SAMPLES_PER_CELL * (int(symbols.rows_of_bins.max()) + 1), symbols.points))
        steps = int(share * _WALK_CELLS[problem.effort] / (2 * coarse.size + 1000))
        limit = 10 ** (self._loss.papr.safe_limit_db[0] / 10)
        flat = _core.low_papr_sequences(
            coarse, pulses(symbols.points), self._phases, limit, steps, count, problem.seed_of(number)
        )
        found = np.array(flat, np.int32).reshape(-1, len(coarse))
        found = np.concatenate([found, -found, found[:, ::-1], -found[:, ::-1]])
        return np.asarray(np.unique((found - found[:, :1]) % self._phases, axis=0), np.int32)

    def _proposals(self, count: int) -> NDArray[np.int32]:
        symbols, (_, rows, length), rng = (
            self._symbols,
            self._problem.shape,
            np.random.default_rng(self._problem.seed_of(0)),
        )

        def pulses(pattern: int, points: int) -> NDArray[np.complex64]:
            return symbols.samples(symbols.basis, symbols.rows_of_bins[pattern], points)

        if not _is_diagonal(symbols.mixing):

            def frame_pulses(points: int) -> NDArray[Any]:
                each = np.stack([pulses(pattern, points) for pattern in symbols.row_of_symbol[0]], axis=1)
                return np.asarray((symbols.mixing[:, None, :, None] * each).reshape(rows * length, -1))

            return rng.permutation(self._by_random_walks(frame_pulses, count, 1, 0)).reshape(-1, rows, length)[:count]
        # Each symbol has a PAPR of its own, so a group is any choice of one sequence for each.
        patterns = range(len(symbols.rows_of_bins))
        found = [
            self._by_random_walks(lambda points, n=n: pulses(n, points), count // 2, 1 / len(patterns), n)
            for n in patterns
        ]
        count = min(count, math.prod(len(found[pattern]) for pattern in symbols.row_of_symbol[0]))
        chosen = [found[n][np.resize(rng.permutation(len(found[n])), count)] for n in symbols.row_of_symbol[0]]
        for later in chosen[1:]:
            rng.shuffle(later)
        return np.stack(chosen, axis=1)

    def _gather(self, count: int) -> None:
        """The candidates that are within the limit on the exact grid, and what each adds to the levels by itself."""
        problem, indices = self._problem, self._proposals(count)
        self._indices, self._grids = indices, np.zeros((0, 1, 1), np.complex64)
        if len(indices) == 0:
            return
        grids = self._symbols.grid(indices)
        plan = _core.Plan(self._one, plan_options(threads=problem.threads, existing=problem.existing))
        levels = evaluate_at(plan, grids, LossSettings().table(len(grids)), _core.SharedObjective(problem.mask_db))
        within = (self._loss.papr.excess_db(levels, None) == 0) & ~np.isnan(levels.loss)
        if not within.any():
            return
        self._indices, self._grids = indices[within], grids[within]
        self._alone = Levels(*(each[within] for each in levels))
        # The other limits apply to each group by itself, so each candidate has its own excess over them.
        lone = replace(problem.first, scenario=replace(problem.scenario, groups=1)).with_options(existing=None)
        self._excess_db = Loss(Problem([lone], HOST, problem.threads)).penalty_excess_db(self._grids[:, None])

    def _row(self, member: int) -> NDArray[np.float64]:
        """The peak power of one candidate's cross-AF with each of the others."""
        if member not in self._rows:
            self._rows[member] = self._peaks(self._grids[member])[1:]
        return self._rows[member]

    def _merit(self, levels: Levels, soft: Levels, other_excess_db: Any) -> Any:
        return self._loss.levels.cost(soft, None) + self._loss.levels.excess_db(levels, None) + other_excess_db

    def _after_swap(self, kept: NDArray[np.int64]) -> tuple[Levels, Levels]:
        """The exact and the soft levels of these members together with each candidate in turn."""

        def both(own: NDArray[np.float64], others: NDArray[np.float64]) -> tuple[Any, Any]:
            top = np.maximum(own.max(axis=0), others.max(initial=0))
            sums = (own.astype(np.float64) ** _EXPONENT).sum(axis=0) + (others**_EXPONENT).sum()
            return 10 * np.log10(top), 10 / _EXPONENT * np.log10(sums)

        apsl, masked, existing = (
            10 ** (level / 10) for level in (self._alone.apsl_db, self._alone.auto_norm_db, self._alone.cpsl_db)
        )
        table = np.array([*map(self._row, kept), existing])
        pairs = np.concatenate([table[:-1, kept][np.triu_indices(len(kept), 1)], existing[kept]])
        found = {
            "apsl_db": both(apsl[None], apsl[kept]),
            "auto_norm_db": both(masked[None], masked[kept]),
            "cpsl_db": both(table, pairs),
        }
        exact, soft = (self._alone._replace(**{name: pair[i] for name, pair in found.items()}) for i in (0, 1))
        return exact, soft

    def _worst_member(self, members: NDArray[np.int64], rng: np.random.Generator) -> int:
        """One of the pair with the highest cross-AF, the member with the highest sidelobe or excess, or any."""
        table = np.array([self._row(member)[members] for member in members]) * (1 - np.eye(len(members)))
        crosses = np.maximum(table.max(axis=1), 10 ** (self._alone.cpsl_db[members] / 10))
        worst = [*np.argsort(-crosses, kind="stable")[:2], rng.integers(len(members))]
        if self._problem.apsl_weights[0] > 0:
            worst.append(np.argmax(self._alone.auto_norm_db[members]))
        if self._excess_db[members].any():
            worst.append(np.argmax(self._excess_db[members]))
        return int(rng.choice(worst))

    def step(self, state: SelectionState) -> SelectionState:
        groups, count = self._problem.scenario.groups, len(self._grids)
        rng = np.random.default_rng(self._problem.seed_of(1 + state.rounds))
        members = rng.choice(count, groups, replace=False) if state.members is None else state.members.copy()
        free_from = np.zeros(count)
        for swap in range(_SWAPS_PER_ROUND + (groups if state.members is None else 0)):
            place = self._worst_member(members, rng)
            kept = np.delete(members, place)
            exact, soft = self._after_swap(kept)
            free_from[members[place]] = swap + 2 + rng.integers(10)
            ranks = np.where(free_from > swap, 1e6, 0) + self._merit(exact, soft, self._excess_db)
            ranks[kept] = math.inf
            members[place] = chosen = int(np.argmin(ranks))
            state = self._better_of(state, members, exact, chosen)
        best = state.best.point[1][0]
        # The candidates that would raise nothing but the cross-AF within the set.
        own = np.array([self._alone.apsl_db, self._alone.auto_norm_db, self._alone.cpsl_db, self._excess_db])
        allowed = (own <= own[:, best].max(axis=1, keepdims=True) + ROUNDING_DB).all(axis=0)
        lower = _with_lower_peak(best, allowed, self._row, self._most_rows, rng)
        state = self._better_of(state, lower, self._after_swap(lower[1:])[0], lower[0])
        status = state.status._replace(stepped=np.ones(1, bool), done=state.rounds + 1 >= self._rounds)
        return state._replace(status=status, members=members, rounds=state.rounds + 1)

    def _better_of(self, state: SelectionState, members: NDArray[np.int64], exact: Levels, last: int) -> SelectionState:
        """`exact` is what `_after_swap` gave for all the members but `last`."""
        found = Levels(*(each[last : last + 1] for each in exact))
        merit = self._merit(found, found, self._excess_db[members].max())
        if (best := state.best.updated(merit, self._indices[members][None], members[None])) is state.best:
            return state
        reports = np.array(found._replace(loss=merit, papr_db=[self._alone.papr_db[members].max()])).T
        status = state.status._replace(reports=reports)
        return state._replace(status=status, best=best)

    def fraction(self, state: SelectionState) -> float:
        return state.rounds / self._rounds
