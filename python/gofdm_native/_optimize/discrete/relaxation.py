"""Lets the symbols leave the alphabet, and pulls them back to it by degrees.

Small alphabets move inside their convex hull, and larger ones around the unit circle.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._backend.arrays import Array
from ..._backend.kernel import Levels, modulate
from ..._design.design import from_sequences
from ..chain import Chain, shaping_step
from ..constraints import LARGEST_HULL, Unimodular, hull
from ..descent import Budget, Descent, DescentState
from ..loss import Loss, Multipliers
from ..loss.alphabet import AlphabetTerm
from ..loss.envelope import EnvelopeTerm
from ..loss.in_band import InBandTerm, band_share_of_dimensions
from ..loss.stage import COARSE, FINE, MEDIUM, SKETCH, Stage
from ..loss.term import LossTerm
from ..method import Status
from ..problem import Problem
from ..schedule import Phase, work_done
from ..starts import Candidate
from ..states import stored

# These constants were tuned at the reference scenario, with four phases at α = 0.3 and with 64 phases.
# A stage goes on while a round gains this many dB times the coarseness, up to this many evaluations. Once the symbols
# have settled, the first few evaluations are enough.
_BUDGETS = {
    "quick": Budget(8, 38, 0.03, True),
    "standard": Budget(8, 98, 0.012, True),
    "thorough": Budget(20, 400, 0.001, True),
}
_PULLS_DB = np.geomspace(0.4, 100, 15).tolist()  # what the loss gains if all of the energy reaches the alphabet
# A deep level curves so much more that those pulls leave the symbols between the phases. It takes these stages too.
_DEEP_PULLS_DB = [200.0, 400.0, 800.0, 1600.0, 3200.0]
_FLOOR_STAGES = 4  # over which the floor falls
_GRIDS = *[SKETCH] * 5, *[COARSE] * 8, MEDIUM, FINE  # finer as the symbols settle, and peaks start to matter
_FINE_ALPHABET = 0.3  # below this coarseness, rounding moves the cross-AF little enough for a high norm to pay
_MOST_SOFTENING = 16.0  # the largest factor by which a deep level's norm is divided
_DEEPEST_FLOOR = 0.5  # the error of rounding lies far above the floor's lowest point
# The relaxation cannot see rounding errors, so a shaping that moved as freely as usual would amplify them.
_SLOWER_SHAPING = 3

# Rounding lifts the PAPR by about this many dB times the coarseness. A soft penalty aimed that far below the limit
# leaves better levels than a stiff one at the limit.
_ROUNDING_LIFT_DB = 2.0
_LOWEST_AIM = 0.4  # as a share of the limit in dB
_PAPR_PENALTY = 50.0  # soft, for the same reason
_STIFFENING_STAGES = 6  # over which a fine alphabet's penalty rises to that over the coarseness squared
# After each stage the penalty is scaled so that the median symbol, once rounded, lands this far from the limit, in
# units of the coarseness. It starts above the limit, since rounding costs less as the pull rises.
_WANTED_MISS_RANGE = 0.3, -0.2
_MISS_PER_DOUBLING = 0.1  # a miss of this much doubles the penalty
_MOST_PENALTY_FACTOR = 6.0  # in either direction; a limit that needs more is left to the annealer


@stored("RelaxationState")
class RelaxationState(NamedTuple):
    status: Status
    stage: int
    descent: DescentState
    designs: NDArray[np.bool_]  # that take part


class Relaxation:
    def __init__(self, problem: Problem, phases: int) -> None:
        self._problem, in_hull = problem, phases <= LARGEST_HULL
        self._has_room = band_share_of_dimensions(problem) < 1  # outside the band
        step = shaping_step(problem) / (_SLOWER_SHAPING if self._has_room else 1)
        self.chain = Chain(problem, hull(phases) if in_hull else Unimodular(), step)
        # The alphabet's step, relative to that of four phases.
        self._coarseness = min(math.sin(math.pi / phases) * math.sqrt(2), 1)
        more: list[LossTerm[Any]] = [AlphabetTerm(problem, phases, in_hull)]
        if self._has_room:
            more.append(InBandTerm(problem, self.chain.spreading_gain, self._coarseness))
        self._limit_db = problem.limits.papr_limit_db
        aim_db = np.maximum(self._limit_db - _ROUNDING_LIFT_DB * self._coarseness, _LOWEST_AIM * self._limit_db)
        self.loss = Loss(problem, envelope=EnvelopeTerm(problem, aim_db), more=more)
        self.phases = [self._phase(index) for index in range(len(_PULLS_DB))]
        last = self.phases[-1]
        self.phases += [last._replace(stage=last.stage._replace(pull_db=pull_db)) for pull_db in _DEEP_PULLS_DB]
        self._descent = Descent(self.loss, self.chain)

    def _phase(self, index: int) -> Phase:
        stage = Stage(
            grids=_GRIDS[index],
            auto_norm=min(16 << index // 2, 256),
            cross_norm=min(16 << index // 4, 128 if self._coarseness < _FINE_ALPHABET else 32),
            papr_penalty=_PAPR_PENALTY * self._coarseness ** -(2 * min(index / _STIFFENING_STAGES, 1)),
            squared_excess=True,
            depth=_DEEPEST_FLOOR * min((index + 1) / _FLOOR_STAGES, 1),
            most_softening=_MOST_SOFTENING,
            pull_db=_PULLS_DB[index],
        )
        budget = _BUDGETS[self._problem.effort]
        return Phase(stage, budget._replace(worthwhile_db=budget.worthwhile_db * self._coarseness))

    def _aiming(self, margins_db: NDArray[np.float64]) -> Multipliers:
        loss = self.loss
        return loss.with_own(loss.start(), loss.levels, loss.levels.start()._replace(margin_db=margins_db))

    def start(self, x: Array | None = None, stage: int = 0) -> RelaxationState:
        problem, status = self._problem, Status.before_any_step(self._problem.count)
        if x is None:  # the noise also frees symbols that the hull would pin at zero
            x = self.chain.encode(problem.jittered_starts)
        everyone = ~status.stepped
        multipliers = self._aiming(np.where(self.loss.levels.limited, math.inf, 0))
        return RelaxationState(status, stage, DescentState(x, multipliers, everyone, status.reports), everyone)

    def again(self, margins_db: NDArray[np.float64], designs: NDArray[np.bool_]) -> RelaxationState:
        """A new start for some of the designs, which now aim this far inside their limits on the levels."""
        state, multipliers = self.start(), self._aiming(margins_db)
        return state._replace(descent=state.descent._replace(multipliers=multipliers, active=designs), designs=designs)

    def _median_papr_db(self, candidate: Candidate) -> float:
        problem = self._problem
        design = from_sequences(problem.scenario, problem.waveform, *problem.rounded(candidate))
        power = np.abs(modulate(design.grid, problem.scenario)) ** 2
        return 10 * math.log10(np.median(power.max(-1) / np.maximum(power.mean(-1), 1e-300)) + 1e-30)

    def _with_new_penalty(self, state: RelaxationState) -> Multipliers:
        multipliers = state.descent.multipliers
        if not self._has_room or np.isinf(self._limit_db).all():  # with no room out of band, only annealing helps
            return multipliers
        wanted = np.interp(state.stage + 1, [0, len(_GRIDS) - 1], _WANTED_MISS_RANGE)
        misses = (
            np.array([self._median_papr_db(each) for each in self.results(state)]) - self._limit_db
        ) / self._coarseness
        own = self.loss.own(multipliers, self.loss.envelope)
        factor = own.penalty_factor * 2 ** np.clip((misses - wanted) / _MISS_PER_DOUBLING, -0.5, 1)
        factor = np.clip(factor, 1 / _MOST_PENALTY_FACTOR, _MOST_PENALTY_FACTOR)
        return self.loss.with_own(multipliers, self.loss.envelope, own._replace(penalty_factor=factor))

    def step(self, state: RelaxationState, most: int) -> tuple[RelaxationState, Sequence[NDArray[np.float64]]]:
        descent, history = self._descent.step(state.descent, *self.phases[state.stage], most)
        state = state._replace(status=Status(descent.reports, state.descent.active), descent=descent)
        return state if descent.active.any() else self._next_stage(state), list(history[:-1])

    def _next_stage(self, state: RelaxationState) -> RelaxationState:
        descent = state.descent
        levels = Levels.of(descent.reports)
        active = state.designs & ((state.stage + 1 < len(_PULLS_DB)) | self._problem.is_deep(levels))
        if state.stage + 1 == len(self.phases) or not active.any():
            return state._replace(status=state.status._replace(done=True))
        stage = self.phases[state.stage + 1].stage
        multipliers = self.loss.entering(self._with_new_penalty(state), stage, levels)
        following = DescentState(descent.x, multipliers, active, descent.reports)
        return state._replace(stage=state.stage + 1, descent=following)

    def fraction(self, state: RelaxationState) -> float:
        return work_done(self.phases[: len(_PULLS_DB)], state.stage, state.descent.evaluations)

    def results(self, state: RelaxationState) -> list[Candidate]:
        return self.chain.decode(state.descent.x)
