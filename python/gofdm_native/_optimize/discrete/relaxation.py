"""Lets the symbols leave the alphabet, and pulls them back to it by degrees.

Small alphabets move inside their convex hull, where a reward for energy drives each symbol into a corner. Larger ones
move around the unit circle, under the reward that they would get along the hull's edges.
"""

import math

import numpy as np

from ..._engine.arrays import Array
from ..._engine.kernel import Kernel, Levels
from ..._engine.metrics import modulate
from ..._model.design import from_sequences
from ..chain import Chain, Extras, Trace
from ..constraints.hull import LARGEST_ALPHABET, hull
from ..constraints.unimodular import Unimodular
from ..descent import Descent, shaping_step
from ..lbfgs import Function
from ..method import State
from ..problem import Candidate, Problem
from ..stages import COARSE, FINE, MEDIUM, Grids, Stage, coarse_kernel, smooth_objective
from ..starts import jittered

_EVALUATIONS = {"quick": 20, "standard": 70, "thorough": 300}  # in each stage
_PULLS = np.geomspace(0.4, 100, 15).tolist()  # dB for the whole of the energy

# Left alone, an FTN waveform moves its energy out of band, where rounding errors then swamp the signal. This holds
# the in-band share this far from its share of the dimensions toward 1.
_SHARE = 0.69
_SHARE_PENALTY = 30.0


class Relaxation:
    def __init__(self, problem: Problem, phases: int) -> None:
        self._problem, self._phases, arrays = problem, phases, problem.arrays
        self._in_hull = phases <= LARGEST_ALPHABET
        constraint = hull(arrays, phases) if self._in_hull else Unimodular(arrays)
        _, rows, length = problem.shape
        self._dimensions = min(problem.scenario.symbols * problem.scenario.subcarriers / (rows * length), 1)
        # The relaxation cannot see rounding errors, so a shaping that moves freely would amplify them.
        self._chain = Chain(problem, constraint, shaping_step(problem) / (1 if self._dimensions == 1 else 3))
        # Rounding lifts the PAPR in proportion to the alphabet's step. A soft term aimed that far below the limit
        # leaves better levels than a stiff one at the limit.
        self._coarseness = min(math.sin(math.pi / phases) * math.sqrt(2), 1)
        self._stages = [self._stage(index) for index in range(len(_PULLS))]
        self._descent = Descent(problem, self._chain, self._stages, self._function_of)
        self._kernel: tuple[Grids, Kernel] | None = None

    def _stage(self, index: int) -> Stage:
        fine = self._coarseness < 0.3
        grids = COARSE if index < 4 else MEDIUM if index < 9 else FINE
        auto_norm = min(16 << index // 2, 256)
        cross_norm = min(16 << index // 4, 128 if fine else 32)
        penalty = 50 * self._coarseness ** -(2 * min(index / 6, 1))
        return Stage(_EVALUATIONS[self._problem.effort], grids, auto_norm, cross_norm, penalty)

    def _energies(self, values: Array) -> np.ndarray:
        arrays = self._problem.arrays
        pairs = arrays.xp.reshape(arrays.as_pairs(values), (values.shape[0], -1))
        return arrays.dots(pairs[:, None, :], pairs)[:, 0] + 1e-30

    def _rewards(self, trace: Trace, pull: float) -> tuple[float, Extras]:
        """The terms that are added to the loss, and their gradients."""
        arrays, xp, count = self._problem.arrays, self._problem.arrays.xp, math.prod(self._problem.shape)
        energies, along_spread = self._energies(trace.sequences), None
        value, radial = pull * (1 - energies.sum() / count), np.full(len(energies), -2 * pull / count)
        if self._dimensions < 1:
            totals = energies * self._chain.spreading_gain**2
            shares = self._energies(trace.spread) / totals
            misses = shares - (self._dimensions + (1 - self._dimensions) * _SHARE)
            slopes = 4 * _SHARE_PENALTY * self._coarseness * misses / len(misses)
            value += _SHARE_PENALTY * self._coarseness * np.mean(misses**2)
            along_spread = slopes / totals
            radial -= slopes * shares / energies
        if self._in_hull:
            return float(value), Extras(along_spread, radial)
        # On the circle only the angle matters. Every symbol of the alphabet has s^B = −1.
        turns, depth = arrays.phasors(trace.parameters * self._phases), pull * math.sin(math.pi / self._phases) ** 2 / 2
        value += depth * float(xp.mean(xp.astype(xp.real(turns), xp.float64) + 1))
        return float(value), Extras(along_spread, by_parameters=xp.imag(turns) * (-depth * self._phases / count))

    def _function_of(self, state: State) -> Function:
        problem, stage, pull = self._problem, self._descent.stage(state), _PULLS[state["stage"]]
        if self._kernel is None or self._kernel[0] != stage.grids:
            self._kernel = stage.grids, coarse_kernel(problem, stage.grids)
        kernel, limit = self._kernel[1], problem.limit_db
        aim = None if limit is None else max(limit - 2 * self._coarseness, 0.4 * limit)
        objective = smooth_objective(problem, stage._replace(papr_penalty=stage.papr_penalty * state["push"]), aim)

        def function(x: Array) -> tuple[Levels, Array]:
            trace = self._chain.forward(x)
            levels, by_grid = kernel.levels_and_gradient(trace.grid, objective)
            value, extras = self._rewards(trace, pull)
            return levels._replace(loss=levels.loss + value), self._chain.adjoint(trace, by_grid, extras)

        return function

    def start(self, candidate: Candidate) -> State:
        # The noise also frees symbols that the hull would pin at zero.
        return self._descent.start(self._chain.encode(jittered(candidate, self._problem.seed))) | {"push": 1.0}

    def _steered(self, state: State) -> float:
        """The factor on the PAPR term that brings the typical symbol, once rounded, just inside the limit."""
        problem, push = self._problem, float(state["push"])
        if problem.limit_db is None or self._dimensions == 1:  # with no room out of band, only annealing helps
            return push
        design = from_sequences(problem.scenario, problem.waveform, *problem.rounded(self.result(state)))
        power = np.abs(modulate(design.grid, problem.scenario)) ** 2
        typical_db = 10 * math.log10(np.median(power.max(-1) / np.maximum(power.mean(-1), 1e-300)) + 1e-30)
        # Rounding costs less as the pull rises.
        wanted_db = problem.limit_db + self._coarseness * (0.5 * max(1 - state["stage"] / 9, 0) - 0.2)
        miss = (typical_db - wanted_db) / (0.1 * self._coarseness)
        return min(max(push * 2 ** min(max(miss, -0.5), 1), 1 / 6), 6)

    def step(self, state: State) -> State:
        new = self._descent.step(state)
        if self._descent.stage_is_over(new):
            new = self._descent.next_stage(new) | {"push": self._steered(new)}
        return new | {"done": new["stage"] == len(self._stages)}

    def fraction(self, state: State) -> float:
        return self._descent.fraction(state)

    def result(self, state: State) -> Candidate:
        return self._chain.decode(state["x"])
