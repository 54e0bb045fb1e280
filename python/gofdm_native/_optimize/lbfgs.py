"""Preconditioned limited-memory BFGS. Its compact form turns the two-loop recursion into four matrix products."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine.arrays import Array, Arrays
from .._engine.kernel import Levels
from .method import State, levels_of

Function = Callable[[Array], tuple[Levels, Array]]
Preconditioner = Callable[[Array], Array]

_MEMORY = 6
_SLOTS = _MEMORY + 1  # a new pair goes into the spare slot, which no older state reads
_SUFFICIENT_DECREASE = 1e-4
_MOST_TRIALS = 10


class _Trial(NamedTuple):
    x: Array
    move: Array
    slope: float  # of the move with the gradient before it
    levels: Levels
    gradient: Array


class Lbfgs:
    """The state holds the point "x", its "levels", the "evaluations" so far, and "stalled" once no step helps."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays

    def start(self, function: Function, x: Array) -> State:
        xp = self._arrays.xp
        levels, gradient = function(x)
        return {
            "x": x,
            "gradient": gradient,
            "levels": list(levels),
            "evaluations": 1,
            "stalled": False,
            "moves": xp.zeros((_SLOTS, x.shape[0]), dtype=x.dtype),
            "changes": xp.zeros((_SLOTS, x.shape[0]), dtype=x.dtype),  # of the gradient, over each move
            "order": [],  # the slots in use, the oldest first
            "slopes": [0.0] * _SLOTS,  # of each move with the gradient
            "curvatures": [[0.0] * _SLOTS] * _SLOTS,  # of each move with each change that is not older
            "scale": 0.0,
        }

    def _dots(self, rows: Array, vector: Array) -> NDArray[np.float64]:
        return np.asarray(self._arrays.dots(rows[None, ...], vector[None, ...])[0])

    def _dot(self, a: Array, b: Array) -> float:
        return float(self._dots(a[None, ...], b)[0])

    def _combine(self, base: Array, scale: float, weights: NDArray[np.float64], rows: Array) -> Array:
        return self._arrays.combine(base[None, ...], scale, weights[None], rows[None, ...])[0, ...]

    def _direction(self, state: State, precondition: Preconditioner) -> Array:
        gradient, order, scale = state["gradient"], state["order"], state["scale"]
        if not order:  # a first move of a fiftieth of a radian per parameter, or one worth 0.3 dB if that is shorter
            direction = precondition(gradient)
            slope = max(self._dot(direction, gradient), 1e-30)
            return direction * -min(0.02 * math.sqrt(gradient.shape[0] / slope), 0.3 / slope)
        table = state["curvatures"]
        curvatures = np.array([[0.0] * i + [table[row][slot] for slot in order[i:]] for i, row in enumerate(order)])
        inverse, weights = np.linalg.inv(curvatures), np.zeros(_SLOTS)
        first = inverse @ np.array(state["slopes"])[order]
        weights[order] = -first
        middle = precondition(self._combine(gradient, 1.0, weights, state["changes"]))
        weights[order] = (scale * self._dots(state["changes"], middle)[order] - curvatures.diagonal() * first) @ inverse
        return self._combine(middle, -scale, weights, state["moves"])

    def step(self, function: Function, state: State, precondition: Preconditioner = lambda vector: vector) -> State:
        direction = self._direction(state, precondition)
        slope = self._dot(direction, state["gradient"])
        loss, length, trials = levels_of(state).loss, 1.0, 0
        found: _Trial | None = None
        while -math.inf < slope < 0 and trials < _MOST_TRIALS:
            move = direction if length == 1 else direction * length
            x = state["x"] + move
            levels, gradient = function(x)
            trials += 1
            if levels.loss < (found.levels.loss if found else loss + _SUFFICIENT_DECREASE * length * slope):
                found = _Trial(x, move, length * slope, levels, gradient)
                # Where the loss is concave nothing is remembered, so the short first move would repeat for ever.
                if state["order"] or length < 1 or self._dot(direction, gradient) > slope:
                    break
                length *= 4
            elif found:
                break
            else:  # the minimum of the parabola through both points, kept within safe bounds
                rise = max(levels.loss - loss - slope * length, 1e-300)
                length *= min(max(-0.5 * slope * length / rise, 0.1), 0.5)
        state = state | {"evaluations": state["evaluations"] + trials}
        if not found:  # try again without the memory, unless that is what just failed
            return state | {"stalled": not state["order"], "order": []}
        return state | {"x": found.x, "levels": list(found.levels)} | self._remember(state, found, precondition)

    def _remember(self, state: State, trial: _Trial, precondition: Preconditioner) -> State:
        _, move, slope, _, gradient = trial
        slot = next(i for i in range(_SLOTS) if i not in state["order"])
        change = gradient - state["gradient"]
        state["moves"][slot, :], state["changes"][slot, :] = move, change
        slopes = self._dots(state["moves"], gradient)
        update = {"gradient": gradient, "slopes": slopes.tolist()}
        curvature, size = slopes[slot] - slope, self._dot(change, precondition(change))
        if not (curvature > 0 and size > 0):
            return update
        curvatures = np.array(state["curvatures"])
        curvatures[:, slot] = slopes - state["slopes"]
        curvatures[slot, slot] = curvature
        order = [*state["order"], slot][-_MEMORY:]
        return update | {"order": order, "curvatures": curvatures.tolist(), "scale": float(curvature / size)}
