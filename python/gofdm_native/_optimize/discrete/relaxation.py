"""Continuous relaxation of the discrete symbols, with a penalty that rises until they are back on the alphabet.

Small alphabets are relaxed to their convex hull, and larger ones to the unit circle. The *coarseness* of an alphabet is
the distance between its symbols, relative to that of four phases.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._backend.arrays import Array, Arrays
from ..._backend.kernel import Levels, modulate
from ..._design.design import from_sequences
from ..._limits.papr import PAPR, PaprTerm
from ..._limits.term import COARSE, FINE, MEDIUM, SKETCH, Contribution, Gradients, LossTerm, Stage, Trace
from ..chain import LARGEST_HULL, Chain, Unimodular, hull, shaping_step
from ..descent import Budget, Descent, DescentState
from ..loss import Loss, Multipliers
from ..method import Status
from ..problem import Problem
from ..schedule import Phase, work_done
from ..starts import Candidate

# These constants were tuned at the reference scenario, with four phases at α = 0.3 and with 64 phases.
# A stage goes on while a round gains this many dB times the coarseness, up to this many evaluations. Once the symbols
# have settled, the first few evaluations are enough.
_BUDGETS = {
    "quick": Budget(8, 38, 0.03, True),
    "standard": Budget(8, 98, 0.012, True),
    "thorough": Budget(20, 400, 0.001, True),
}
_ALPHABET_PENALTIES_DB = np.geomspace(0.4, 100, 15).tolist()  # the alphabet's penalty in each stage
# A deep level has so much more curvature that those penalties leave the symbols off the alphabet, so it has more
# stages.
_DEEP_PENALTIES_DB = [200.0, 400.0, 800.0, 1600.0, 3200.0]
_FLOOR_STAGES = 4  # over which the floor falls
_GRIDS = *[SKETCH] * 5, *[COARSE] * 8, MEDIUM, FINE  # finer as the symbols settle, and peaks start to matter
_FINE_ALPHABET = 0.3  # below this coarseness, rounding moves the cross-AF little enough for a high norm to help
_MAX_NORM_DIVISOR = 16.0  # the largest factor by which a deep level's norm is divided
_DEEPEST_FLOOR = 0.5  # a `floor_position`; the quantisation error lies far above the lowest floor
# Divides the shaping's step size. The relaxation does not model the quantisation error, which a shaping with the usual
# step would amplify.
_SLOWER_SHAPING = 3

# Rounding lifts the PAPR by about this many dB times the coarseness. A soft penalty aimed that far below the limit
# leaves better levels than a stiff one at the limit.
_ROUNDING_LIFT_DB = 2.0
_LOWEST_AIM = 0.4  # as a share of the limit in dB
_PAPR_PENALTY = 50.0  # soft, for the same reason
_PENALTY_STAGES = 6  # over which the PAPR's penalty rises to `_PAPR_PENALTY` / coarseness²
# After each stage the penalty is scaled so that the median PAPR of the OFDM symbols, after rounding, is this far above
# the limit, in units of the coarseness. It starts above the limit, since rounding costs less as the alphabet's penalty
# rises.
_WANTED_MISS_RANGE = 0.3, -0.2
_MISS_PER_DOUBLING = 0.1  # a miss of this much doubles the penalty
_MAX_PENALTY_FACTOR = 6.0  # in either direction; a limit that needs more is left to the annealer

# The target for the in-band share of the energy is d + (1 − d) times this, where d is the band's share of the
# dimensions. More leaves too little freedom to lower the PAPR, and less lets the rounding error raise the levels. Tuned
# for four phases at α = 0.3.
_IN_BAND_SHARE = 0.69
_IN_BAND_PENALTY = 30.0


def _group_energies(arrays: Arrays, values: Array) -> Array:
    """Each group's energy as (B, D), kept above zero."""
    xp = arrays.xp
    rows = xp.reshape(values, (*values.shape[:2], 1, -1))
    return xp.astype(xp.real(xp.conj(rows) @ rows.mT)[..., 0, 0], xp.float64) + 1e-30


class AlphabetTerm(LossTerm[None]):
    """Inside the alphabet's convex hull, a reward for energy drives each symbol into a corner.

    On the unit circle, each symbol gets the reward that it would have along the hull's edges.
    """

    def __init__(self, problem: Problem, phases: int, in_hull: bool) -> None:
        self._arrays, self._phases, self._in_hull = problem.arrays, phases, in_hull
        self._size = math.prod(problem.shape)

    def prepared(self, own: None, stage: Stage) -> float:
        return stage.alphabet_penalty_db

    def evaluate(self, trace: Trace, prepared: Any) -> Contribution:
        arrays, xp = self._arrays, self._arrays.xp
        if self._in_hull:
            energies = _group_energies(arrays, trace.sequences)
            radial = xp.full(energies.shape, -2 * prepared / self._size, dtype=xp.float64)
            return Contribution(
                prepared * (1 - xp.sum(energies, axis=1) / self._size), Gradients(along_sequences=radial)
            )
        # Every symbol of the alphabet has s^phases = −1.
        angles, depth = (
            trace.parameters[:, : self._size] * self._phases,
            prepared * math.sin(math.pi / self._phases) ** 2 / 2,
        )
        cosines, by_parameters = (
            xp.astype(xp.cos(angles), xp.float64),
            xp.sin(angles) * (-depth * self._phases / self._size),
        )
        return Contribution(depth * (xp.mean(cosines, axis=1) + 1), Gradients(by_parameters=by_parameters))


def _band_share_of_dimensions(problem: Problem) -> float:
    _, rows, length = problem.shape
    return min(problem.scenario.symbols * problem.scenario.subcarriers / (rows * length), 1.0)


class InBandTerm(LossTerm[None]):
    """A penalty on the share of each group's energy that lies in the band. `gain` is the chain's `spreading_gain`.

    Without it, a faster-than-Nyquist waveform moves its energy out of the band, where it does not affect the loss. The
    error of rounding to the alphabet would then exceed the signal.
    """

    def __init__(self, problem: Problem, gain: float, coarseness: float) -> None:
        dimensions = _band_share_of_dimensions(problem)
        self._arrays, self._gain, self._penalty = problem.arrays, gain, _IN_BAND_PENALTY * coarseness
        self._aim = dimensions + (1 - dimensions) * _IN_BAND_SHARE

    def prepared(self, own: None, stage: Stage) -> float:
        return self._penalty

    def evaluate(self, trace: Trace, prepared: Any) -> Contribution:
        energies = _group_energies(self._arrays, trace.sequences)
        totals = energies * self._gain**2
        shares = _group_energies(self._arrays, trace.spread) / totals
        misses = shares - self._aim
        slopes = misses * (4 * prepared / misses.shape[1])
        gradients = Gradients(along_spread=slopes / totals, along_sequences=-slopes * shares / energies)
        return Contribution(prepared * self._arrays.xp.mean(misses**2, axis=1), gradients)


class RelaxationState(NamedTuple):
    status: Status
    stage: int
    descent: DescentState
    designs: NDArray[np.bool_]  # those that take part in this attempt


class Relaxation:
    def __init__(self, problem: Problem, phases: int) -> None:
        self._problem, in_hull = problem, phases <= LARGEST_HULL
        self._is_ftn = _band_share_of_dimensions(problem) < 1  # some dimensions lie outside the band
        step = shaping_step(problem) / (_SLOWER_SHAPING if self._is_ftn else 1)
        self.chain = Chain(problem, hull(phases) if in_hull else Unimodular(), step)
        self._coarseness = min(math.sin(math.pi / phases) * math.sqrt(2), 1)
        more: list[LossTerm[Any]] = [AlphabetTerm(problem, phases, in_hull)]
        if self._is_ftn:
            more.append(InBandTerm(problem, self.chain.spreading_gain, self._coarseness))
        self._limit_db = problem.limit_db(PAPR)
        aim_db = np.maximum(self._limit_db - _ROUNDING_LIFT_DB * self._coarseness, _LOWEST_AIM * self._limit_db)
        self.loss = Loss(problem, papr=PaprTerm(problem, aim_db), more=more)
        self.phases = [self._phase(index) for index in range(len(_ALPHABET_PENALTIES_DB))]
        last = self.phases[-1]
        self.phases += [
            last._replace(stage=last.stage._replace(alphabet_penalty_db=alphabet_penalty_db))
            for alphabet_penalty_db in _DEEP_PENALTIES_DB
        ]
        self._descent = Descent(self.loss, self.chain)

    def _phase(self, index: int) -> Phase:
        stage = Stage(
            grids=_GRIDS[index],
            auto_norm=min(16 << index // 2, 256),
            cross_norm=min(16 << index // 4, 128 if self._coarseness < _FINE_ALPHABET else 32),
            papr_penalty=_PAPR_PENALTY * self._coarseness ** -(2 * min(index / _PENALTY_STAGES, 1)),
            squared_excess=True,
            floor_position=_DEEPEST_FLOOR * min((index + 1) / _FLOOR_STAGES, 1),
            max_norm_divisor=_MAX_NORM_DIVISOR,
            alphabet_penalty_db=_ALPHABET_PENALTIES_DB[index],
        )
        budget = _BUDGETS[self._problem.effort]
        return Phase(stage, budget._replace(worthwhile_db=budget.worthwhile_db * self._coarseness))

    def _multipliers_for(self, margins_db: NDArray[np.float64]) -> Multipliers:
        loss = self.loss
        return loss.start().with_term(loss.levels, loss.levels.start()._replace(margin_db=margins_db))

    def start(self, x: Array | None = None, stage: int = 0) -> RelaxationState:
        problem, status = self._problem, Status.before_any_step(self._problem.count)
        if x is None:  # the noise also frees symbols that the hull would pin at zero
            x = self.chain.encode(problem.jittered_starts)
        designs = ~status.stepped
        multipliers = self._multipliers_for(np.where(self.loss.levels.limited, math.inf, 0))
        return RelaxationState(status, stage, DescentState(x, multipliers, designs, status.reports), designs)

    def again(self, margins_db: NDArray[np.float64], designs: NDArray[np.bool_]) -> RelaxationState:
        """A new start for some of the designs, which now aim this far inside their limits on the levels."""
        state, multipliers = self.start(), self._multipliers_for(margins_db)
        return state._replace(descent=state.descent._replace(multipliers=multipliers, active=designs), designs=designs)

    def _median_papr_db(self, candidate: Candidate) -> float:
        problem = self._problem
        design = from_sequences(problem.scenario, problem.waveform, *problem.rounded(candidate))
        power = np.abs(modulate(design.grid, problem.scenario)) ** 2
        return 10 * math.log10(np.median(power.max(-1) / np.maximum(power.mean(-1), 1e-300)) + 1e-30)

    def _with_new_penalty(self, state: RelaxationState) -> Multipliers:
        multipliers = state.descent.multipliers
        if not self._is_ftn or np.isinf(self._limit_db).all():  # without FTN, only annealing helps
            return multipliers
        wanted = np.interp(state.stage + 1, [0, len(_GRIDS) - 1], _WANTED_MISS_RANGE)
        misses = (
            np.array([self._median_papr_db(each) for each in self.results(state)]) - self._limit_db
        ) / self._coarseness
        own = multipliers.terms[self.loss.papr.name]
        factor = own.penalty_factor * 2 ** np.clip((misses - wanted) / _MISS_PER_DOUBLING, -0.5, 1)
        factor = np.clip(factor, 1 / _MAX_PENALTY_FACTOR, _MAX_PENALTY_FACTOR)
        return multipliers.with_term(self.loss.papr, own._replace(penalty_factor=factor))

    def step(self, state: RelaxationState, most: int) -> tuple[RelaxationState, Sequence[NDArray[np.float64]]]:
        descent, history = self._descent.step(state.descent, *self.phases[state.stage], most)
        state = state._replace(status=Status(descent.reports, state.descent.active), descent=descent)
        return state if descent.active.any() else self._next_stage(state), list(history[:-1])

    def _next_stage(self, state: RelaxationState) -> RelaxationState:
        descent = state.descent
        levels = Levels.of(descent.reports)
        active = state.designs & ((state.stage + 1 < len(_ALPHABET_PENALTIES_DB)) | self._problem.is_deep(levels))
        if state.stage + 1 == len(self.phases) or not active.any():
            return state._replace(status=state.status._replace(done=True))
        stage = self.phases[state.stage + 1].stage
        multipliers = self.loss.entering(self._with_new_penalty(state), stage, levels)
        following = DescentState(descent.x, multipliers, active, descent.reports)
        return state._replace(stage=state.stage + 1, descent=following)

    def fraction(self, state: RelaxationState) -> float:
        return work_done(self.phases[: len(_ALPHABET_PENALTIES_DB)], state.stage, state.descent.evaluations)

    def results(self, state: RelaxationState) -> list[Candidate]:
        return self.chain.decode(self._problem.arrays.to_host(state.descent.x))
