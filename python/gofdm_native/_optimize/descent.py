"""Preconditioned L-BFGS on one stage of the loss, in rounds of a few steps.

Between two rounds the multipliers are updated, the preconditioner is computed again, and each design decides whether
its stage is over. A design that has finished is no longer evaluated. The steps of a round are one native call, in
src/cpp/descent.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._backend.arrays import Array
from .._backend.kernel import REPORT_SIZE, Levels
from .._limits.term import Point, Stage
from .._scenario.geometry import first_sidelobe, last_delay
from .._scenario.patterns import of_groups
from .._scenario.scenario import native
from .chain import Chain
from .loss import Loss, Multipliers, Round
from .problem import Problem

# Steps in a round. Computing the preconditioner costs about one evaluation, and it is stale after this many steps.
_ROUND = 15
_EXTRA_ROUNDS_PER_PRECONDITIONER = 4  # an extended stage moves the point little, so it is recomputed less often
_NEARLY_FEASIBLE_DB = 0.5  # the last stage is not extended for a larger violation, which it could not remove
# The length of the L-BFGS history, in correction pairs, plus one spare slot. More pairs speed up deep levels, and each
# costs four passes over the parameters in every step. So a small design gets more. Beyond 16 they cost a sweep more
# than they gain.
_SLOTS_RANGE, _HISTORY_VALUES = (8, 16), 1 << 16
_STALLED_BELOW = 1e-5  # a step length; the gain of a shorter step is lost in single-precision rounding
RANK = _core.moment_count
# Scales the estimated Hessian, which covers only one Doppler bin. Values from 2 to 8 do equally well at the reference
# scenario.
_STRENGTH = 4.0


def spectrum_moments(problem: Problem) -> _core.Moments | None:
    """The moments to precondition with. None if no range sidelobe counts, and for filters and pulse codes."""
    # One group stands for all, since another comb offset hardly changes these moments. For filters and pulse codes the
    # first sidelobes have no higher curvature than the others, so preconditioning gains nothing.
    scenario = of_groups(problem.scenario, [0])
    gains = native(scenario).delay_gains(first_sidelobe(scenario), last_delay(scenario), problem.mask_db, 1)
    if not any(gains) or problem.pilots is not None or scenario.pulse_length:
        return None
    return _core.Moments(native(scenario), gains, problem.scorer.has_cross_af, problem.threads or 0)


class Curvature(NamedTuple):
    basis: Array  # (B·D, rank, n): V, over each group's parameters
    inverse: Array  # (B·D, rank, rank): −(I + V·Vᵀ)⁻¹


class Preconditioner:
    """A low-rank preconditioner for the auto-AF term.

    The loss has hundreds of times more curvature along a few moments of each group's power spectrum than in any other
    direction, which slows L-BFGS. src/cpp/cpu/moments.hpp finds them. With VᵀV their Gauss-Newton Hessian, relative to
    the curvature of the rest, L-BFGS applies (I + VᵀV)⁻¹.
    """

    def __init__(self, problem: Problem, chain: Chain) -> None:
        self._moments = None if problem.has_fixed_spectrum else spectrum_moments(problem)
        self._chain, self._arrays = chain, problem.arrays

    def measure(self, sample: NDArray[Any], reports: NDArray[Any], settings: NDArray[Any]) -> Curvature | None:
        """The preconditioner at the chain's last evaluation. `sample` has the first few groups of each grid."""
        if self._moments is None:
            return None
        chain, xp, (moments, rest) = self._chain, self._arrays.xp, self._moments.measure(sample, reports, settings)
        # The moments are for a grid of unit norm that moves as far as its parameters do.
        norms = np.sqrt(np.square(sample[:, 0].view(np.float32), dtype=np.float64).sum(axis=(1, 2))) * chain.gains()
        moments *= (2 * np.sqrt(_STRENGTH / rest) / norms)[:, None, None, None]
        groups = len(sample) * chain.trace.grid.shape[1]
        basis = xp.empty((groups, RANK, chain.group_size), dtype=xp.float32)
        curvature = Curvature(basis, xp.empty((groups, RANK, RANK), dtype=xp.float64))
        chain.native.precondition(moments, *curvature, self._arrays.stream())
        return curvature


class Budget(NamedTuple):
    """The length of a stage.

    Attributes:
        evaluations: The usual number, which every design takes.
        most: A stage is extended up to this many evaluations, while each round gains `worthwhile_db`.
        for_all: Whether any design may be extended, or only one with a deep or a limited level.
        traded_factor: Where two levels are traded by weight, a round must gain this many times as much.
    """

    evaluations: int
    most: int = 0
    worthwhile_db: float = 0.0
    for_all: bool = False
    traded_factor: float = 1.0
    round_steps: int = _ROUND


class LbfgsState(NamedTuple):
    x: Array
    gradient: Array
    reports: Array  # at `x`
    steps: int  # since `x` was first evaluated, which gives the slot of the next pair
    moves: Array  # (B, slots, n): the steps s of the L-BFGS history
    changes: Array  # the change y of the gradient over each step
    slopes: Array  # (B, slots): the inner product of each s with `gradient`
    curvatures: Array  # (B, slots): sᵀy of each pair
    inverse: Array  # (B, slots, slots): the inverse of the triangular matrix of sᵀy; zero for an unused slot
    scale: Array  # of the initial inverse Hessian; 0 until the first move
    length: Array  # the next step length, as a share of the full step; 0 evaluates `x` again

    @classmethod
    def unevaluated(cls, x: Array) -> "LbfgsState":
        return cls(x, None, None, -1, None, None, None, None, None, None, None)

    def to_fill(self, xp: Any, steps: int) -> "LbfgsState":
        """Empty arrays for the state after this many more steps."""
        count, size = self.x.shape
        slots = min(max(_HISTORY_VALUES // size, _SLOTS_RANGE[0]), _SLOTS_RANGE[1])
        slots = slots if self.moves is None else self.moves.shape[1]
        x, gradient, moves, changes = (
            xp.empty((count, *shape), dtype=xp.float32) for shape in [(size,)] * 2 + [(slots, size)] * 2
        )
        reports, *small = (
            xp.empty((count, *shape), dtype=xp.float64)
            for shape in [(REPORT_SIZE,), (slots,), (slots,), (slots, slots), (), ()]
        )
        return LbfgsState(x, gradient, reports, self.steps + steps, moves, changes, *small)


class DescentState(NamedTuple):
    x: Array
    multipliers: Multipliers
    active: NDArray[np.bool_]  # the designs whose stage goes on
    reports: NDArray[np.float64]  # at `x`, for every design
    evaluations: int = 0
    # The loss at the start of the round; NaN until a changed loss is evaluated.
    round_loss: NDArray[np.float64] | None = None
    lbfgs: LbfgsState | None = None
    curvature: Curvature | None = None


class Descent:
    def __init__(self, loss: Loss, chain: Chain) -> None:
        self._loss, self._chain, self._arrays = loss, chain, loss.problem.arrays
        self._preconditioner = Preconditioner(loss.problem, chain)
        self._round: tuple[Stage, Multipliers, NDArray[np.bool_], Round] | None = None

    def _round_of(self, stage: Stage, state: DescentState) -> Round:
        kept = self._round
        if kept is None or kept[0] != stage or kept[1] is not state.multipliers or kept[2] is not state.active:
            self._round = kept = None  # frees the previous stage's plan before the next is made
            kept = self._round = (
                stage,
                state.multipliers,
                state.active,
                Round(self._loss, stage, state.multipliers, state.active),
            )
        return kept[3]

    def step(
        self, state: DescentState, stage: Stage, budget: Budget, most: int
    ) -> tuple[DescentState, NDArray[np.float64]]:
        """Evaluates each active design up to `most` times, and no further than the end of the round.

        It returns the reports after each of those steps too. The stage is over once no design is active.
        """
        loss, chain = self._round_of(stage, state), self._chain
        left = 1 if state.evaluations == 0 else (budget.evaluations - state.evaluations - 1) % budget.round_steps + 1
        steps, before = min(left, most), state.lbfgs or LbfgsState.unevaluated(state.x)
        after = before.to_fill(self._arrays.xp, steps)
        more_terms = partial(loss.with_terms, chain.trace, chain.by_grid, chain.reports) if loss.terms else None
        history, lengths, sample = chain.native.run(
            loss.plans, loss.shared, more_terms, state.curvature, before, after, steps == left, self._arrays.stream()
        )
        history += loss.hidden_db
        if not loss.of_all:
            history = np.where(state.active[:, None], history, state.reports)
        if (begun := state.round_loss) is not None:
            begun = np.where(np.isnan(begun), history[0, :, 0], begun)
        state = state._replace(
            x=after.x, reports=history[-1], evaluations=state.evaluations + steps, round_loss=begun, lbfgs=after
        )
        return self._next_round(state, lengths, sample, stage, budget) if steps == left else state, history

    def _worth_extending(self, state: DescentState, levels: Levels, stage: Stage, budget: Budget) -> Any:
        """Which designs a further round is worth taking for, once a stage has had its usual evaluations."""
        problem, limited = self._loss.problem, self._loss.levels.limited
        deep, gained = problem.is_deep(levels), np.inf if state.round_loss is None else state.round_loss - levels.loss
        # A peak below a random grid's mean shows that the groups have room to become orthogonal.
        orthogonal = np.isfinite(levels.cpsl_db) & (levels.cpsl_db < problem.scorer.random_level_db)
        worthwhile_db = budget.worthwhile_db * np.where(problem.scorer.has_cross_af & ~limited, budget.traded_factor, 1)
        falling = budget.for_all | deep | orthogonal | limited
        # Restoring feasibility would cost a deep level several dB, so the last stage goes on until it is feasible.
        over_db = np.maximum(self._loss.levels.over_db(levels), self._loss.papr.over_db(levels) * deep)
        finishing = (stage.floor_position >= 1) & (over_db > 0) & (over_db < _NEARLY_FEASIBLE_DB)
        finishing |= self._loss.papr.raises_penalty(state.multipliers.terms[self._loss.papr.name], stage, levels)
        return (state.evaluations < budget.most) & (finishing | (gained > worthwhile_db) & falling)

    def _next_round(
        self, state: DescentState, lengths: NDArray[Any], sample: NDArray[Any], stage: Stage, budget: Budget
    ) -> DescentState:
        """The chain was last evaluated at `state.x`. `lengths` are the step lengths of the next moves."""
        levels, active = Levels.of(state.reports), state.active & ~((lengths > 0) & (lengths < _STALLED_BELOW))
        if state.evaluations >= budget.evaluations:
            active = active & self._worth_extending(state, levels, stage, budget)
        active = state.active if (active == state.active).all() else active  # the same object keeps `_round` valid
        if not active.any() or (stage.envelope_only and stage.restoring):
            return state._replace(active=active)
        point = Point(levels, self._chain.trace, state.evaluations >= budget.evaluations)
        multipliers, changed = self._loss.updated(state.multipliers, stage, point, active)
        state = state._replace(
            multipliers=multipliers, active=active, round_loss=np.where(changed, np.nan, levels.loss)
        )
        if state.lbfgs and changed.any():  # such a design keeps its L-BFGS history, and is evaluated again
            state = state._replace(lbfgs=state.lbfgs._replace(length=self._arrays.xp.asarray(lengths * ~changed)))
        extra_rounds = max(state.evaluations - budget.evaluations, 0) // _ROUND
        if stage.envelope_only or extra_rounds % _EXTRA_ROUNDS_PER_PRECONDITIONER:
            return state
        settings = self._round_of(stage, state).table
        return state._replace(curvature=self._preconditioner.measure(sample, state.reports, settings))
