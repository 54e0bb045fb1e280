"""Preconditioned limited-memory BFGS for a batch of designs, each with its own line search.

A step is one evaluation of every design. A design whose trial point is rejected stays where it is, and tries a shorter
move in the next step. All its numbers are arrays over the designs on their device, so a step never waits for a GPU.
src/cpp/lbfgs.hpp has the arithmetic.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._backend.arrays import Array, Arrays
from .preconditioner import Curvature
from .states import stored

# From points (B, n) to their reports (B, R), whose first column is the loss, and their gradients.
Function = Callable[[Array], tuple[Array, Array]]

# The pairs that are remembered, and one spare. More pairs speed up deep levels, and each costs four passes over the
# parameters in every step. So a small design, whose steps cost little else than the calls, gets more. Beyond
# 16 they cost a sweep more than they gain.
_SLOTS_RANGE, _REMEMBERED_VALUES = (8, 16), 1 << 16
_STALLED_BELOW = 1e-5  # by then the gain is lost in the rounding of single precision


@stored("LbfgsState")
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
    def __init__(self, arrays: Arrays, threads: int | None) -> None:
        self._arrays, self._threads = arrays, _core.usable_threads(threads or 0)

    def start(self, function: Function, x: Array) -> LbfgsState:
        xp, count = self._arrays.xp, x.shape[0]
        slots = min(max(_REMEMBERED_VALUES // x.shape[1], _SLOTS_RANGE[0]), _SLOTS_RANGE[1])
        reports, gradient = function(x)
        moves, changes = (xp.zeros((count, slots, x.shape[1]), dtype=x.dtype) for _ in range(2))
        empty, inverse = xp.zeros((count, slots), dtype=xp.float64), xp.zeros((count, slots, slots), dtype=xp.float64)
        scale, length = xp.zeros((count,), dtype=xp.float64), xp.ones((count,), dtype=xp.float64)
        return LbfgsState(x, gradient, reports, 0, moves, changes, empty, empty, inverse, scale, length)

    def restated(self, state: LbfgsState, changed: NDArray[np.bool_]) -> LbfgsState:
        """For designs whose function has changed a little: they keep their memory, and evaluate their point again."""
        return state._replace(length=state.length * self._arrays.xp.asarray(1.0 - changed))

    def stalled(self, state: LbfgsState) -> NDArray[np.bool_]:
        lengths = self._arrays.to_host(state.length)
        return np.asarray((lengths > 0) & (lengths < _STALLED_BELOW))

    def step(self, function: Function, state: LbfgsState, curvature: Curvature | None) -> LbfgsState:
        arrays, xp = self._arrays, self._arrays.xp
        step = _core.LbfgsStep(state, curvature, arrays.device, self._threads, arrays.stream())
        x, sums = xp.empty_like(state.x), xp.empty((state.x.shape[0], step.sum_count), dtype=xp.float64)
        step.propose(x, sums)
        reports, gradient = function(x)
        unset = map(xp.empty_like, (state.slopes, state.curvatures, state.inverse, state.scale, state.length))
        following = LbfgsState(x, gradient, reports, state.steps + 1, state.moves, state.changes, *unset)
        step.conclude(following)
        return following
