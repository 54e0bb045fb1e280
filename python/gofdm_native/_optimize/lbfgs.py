"""Preconditioned limited-memory BFGS for a batch of designs, each with its own line search.

A step is one evaluation of every design. A design whose trial point is rejected stays where it is, and tries a shorter
move in the next step. All its numbers are arrays over the designs on their device, so a step never waits for a GPU.
The compact form of Byrd, Nocedal and Schnabel turns the two-loop recursion into four matrix products.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._engine.arrays import Array, Arrays
from .states import stored

# From points (B, n) to their reports (B, R), whose first column is the loss, and their gradients.
Function = Callable[[Array], tuple[Array, Array]]
Preconditioner = Callable[[Array], Array]

# The pairs that are remembered, and one spare. More pairs speed up deep levels, and each costs four passes over the
# parameters in every step. So a small design, whose steps cost little else than the calls, gets more.
_SLOTS_RANGE, _REMEMBERED_VALUES = (8, 32), 1 << 16
_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant, at its usual value
_SHRINK_RANGE = 0.1, 0.5  # of a rejected move
_GROWTH = 4.0  # of the next move where the loss is concave, since nothing can be remembered there
# The first move is this many radians for each parameter, or worth this many dB if that is shorter.
_FIRST_RADIANS, _FIRST_DB = 0.02, 0.3
_FORGET_BELOW = 0.02  # a move that must shrink this far shows that the memory misleads
_STALLED_BELOW = 1e-5  # by then the gain is lost in the rounding of single precision
_TINY = 1e-30


@stored
class LbfgsState(NamedTuple):
    x: Array
    gradient: Array
    reports: Array  # at `x`
    steps: int  # which give the slot of the next pair: no older state reads that one
    moves: Array  # (B, slots, n)
    changes: Array  # of the gradient, over each move
    slopes: Array  # (B, slots): of each move with `gradient`
    curvatures: Array  # (B, slots): of each move with its own change
    inverse: Array  # (B, slots, slots): of the triangular matrix of such products; zero for a slot that is not in use
    scale: Array  # of the first guess at the inverse Hessian; 0 until the first move
    length: Array  # of the next move, as a share of the full one; 0 evaluates `x` again


class Lbfgs:
    def __init__(self, arrays: Arrays, count: int) -> None:
        self._arrays, xp = arrays, arrays.xp
        self._zeros, self._ones = xp.zeros((count,), dtype=xp.float64), xp.ones((count,), dtype=xp.float64)
        self._slots = xp.eye(_SLOTS_RANGE[1], dtype=xp.float64)
        self._others = 1 - self._slots

    def start(self, function: Function, x: Array) -> LbfgsState:
        xp, count = self._arrays.xp, x.shape[0]
        slots = min(max(_REMEMBERED_VALUES // x.shape[1], _SLOTS_RANGE[0]), _SLOTS_RANGE[1])
        reports, gradient = function(x)
        moves, changes = (xp.zeros((count, slots, x.shape[1]), dtype=x.dtype) for _ in range(2))
        empty, inverse = xp.zeros((count, slots), dtype=xp.float64), xp.zeros((count, slots, slots), dtype=xp.float64)
        return LbfgsState(x, gradient, reports, 0, moves, changes, empty, empty, inverse, self._zeros, self._ones)

    def restated(self, state: LbfgsState, changed: Array) -> LbfgsState:
        """For designs whose function has changed a little: they keep their memory, and evaluate their point again."""
        return state._replace(length=self._arrays.xp.where(changed, self._zeros, state.length))

    @staticmethod
    def stalled(lengths: Array) -> Array:
        return (lengths > 0) & (lengths < _STALLED_BELOW)

    def _dot(self, a: Array, b: Array) -> Array:
        return self._arrays.dots(a[:, None, :], b)[:, 0]

    def _first_scale(self, state: LbfgsState, precondition: Preconditioner) -> Array:
        xp = self._arrays.xp
        slope = xp.maximum(self._dot(precondition(state.gradient), state.gradient), self._zeros + _TINY)
        return xp.minimum(_FIRST_RADIANS * math.sqrt(state.x.shape[1]) / xp.sqrt(slope), _FIRST_DB / slope)

    def _move(self, state: LbfgsState, precondition: Preconditioner) -> Array:
        arrays = self._arrays
        first = (state.inverse @ state.slopes[:, :, None])[:, :, 0]
        middle = precondition(arrays.combine(state.gradient, self._ones, -first, state.changes))
        second = state.scale[:, None] * arrays.dots(state.changes, middle) - state.curvatures * first
        weights = (second[:, None, :] @ state.inverse)[:, 0, :] * state.length[:, None]
        return arrays.combine(middle, -state.scale * state.length, weights, state.moves)

    def step(self, function: Function, state: LbfgsState, precondition: Preconditioner) -> LbfgsState:
        arrays, xp = self._arrays, self._arrays.xp
        if state.steps == 0:
            state = state._replace(scale=self._first_scale(state, precondition))
        move = self._move(state, precondition)
        x, slope = state.x + move, self._dot(move, state.gradient)
        reports, gradient = function(x)
        rise = reports[:, 0] - state.reports[:, 0]  # NaN for a design that the function left out
        moved = (rise < _SUFFICIENT_DECREASE * slope) & (slope < 0)
        accepted = moved | (state.length == 0)
        # The minimum of the parabola through both points, kept within safe bounds.
        bend = rise - slope
        shrink = xp.clip(xp.where(bend > 0, -0.5 * slope / bend, self._zeros), *_SHRINK_RANGE)
        length = xp.where(accepted, self._ones, state.length * shrink)
        gradient = arrays.choose(accepted, gradient, state.gradient)
        new = self._remembered(state, move, slope, gradient - state.gradient, moved, precondition)
        return new._replace(
            x=arrays.choose(moved, x, state.x),
            gradient=gradient,
            reports=arrays.choose(accepted, reports, state.reports),
            inverse=new.inverse * xp.astype(length > _FORGET_BELOW, xp.float64)[:, None, None],
            length=length,
        )

    def _remembered(
        self, state: LbfgsState, move: Array, slope: Array, change: Array, moved: Array, precondition: Preconditioner
    ) -> LbfgsState:
        xp, slots = self._arrays.xp, state.slopes.shape[1]
        slot = state.steps % slots
        own, others = self._slots[slot, :slots], self._others[slot, :slots]
        kept = self._others[(slot + 1) % slots, :slots]
        state.moves[:, slot, :], state.changes[:, slot, :] = move, change
        products, size = self._arrays.dots(state.moves, change), self._dot(change, precondition(change))
        curvature = products[:, slot]
        convex = moved & (curvature > _TINY) & (size > _TINY)
        # The inverse of [[R, r], [0, ρ]] has the new column (−R⁻¹·r, 1)/ρ. Dropping the oldest pair drops its row.
        column = (own - (state.inverse @ products[:, :, None])[:, :, 0]) * xp.where(convex, 1 / curvature, self._zeros)[
            :, None
        ]
        return state._replace(
            steps=state.steps + 1,
            slopes=state.slopes * others + slope[:, None] * own + products,
            curvatures=state.curvatures * others + products * own,
            inverse=(state.inverse + column[:, :, None] * own) * kept[:, None],
            scale=xp.where(convex, curvature / size, xp.where(moved, state.scale * _GROWTH, state.scale)),
        )
