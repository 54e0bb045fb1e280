"""From a flat vector of parameters for each design to its grid, and back along the adjoints."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._backend.arrays import Array
from .._signal.shaping import shaping_deficiency
from .._signal.spreading import Identity, Spreading
from .._signal.waveform import spreading
from .constraints import Constraint
from .constraints.free import unit_groups
from .problem import Problem
from .starts import Candidate


class Trace(NamedTuple):
    """The steps of one forward pass, which the adjoint needs. Each has a leading axis of designs."""

    parameters: Array
    sequences: Array
    spread: Array  # B·S·A
    shaping: Array | None
    grid: Array


class Gradients(NamedTuple):
    """The gradient of a loss by each step of a trace on which it has a term. None stands for zero."""

    by_grid: Array | None = None
    along_spread: Array | None = None  # (B, D): for each group, a multiple of its own B·S·A
    along_sequences: Array | None = None  # the same of its sequences
    by_parameters: Array | None = None

    def plus(self, other: "Gradients") -> "Gradients":
        return Gradients(*(a if b is None else b if a is None else a + b for a, b in zip(self, other, strict=True)))


def shaping_step(problem: Problem) -> float:
    """One value of c moves a subcarrier of all D·K symbols, so its steps are scaled to match one symbol's.

    The factor is below 1 because c moves the power spectrum, in which the auto-AF is stiffest.
    """
    return 0.3 / math.sqrt(problem.scenario.groups * problem.scenario.symbols)


class Chain:
    """parameters → sequences → B·S·A → diag(c)·B·S·A. Optimised shaping adds M parameters at the end.

    Args:
        shaping_step: c = start·(1 + shaping_step·parameter), which sets how fast the shaping moves.
    """

    def __init__(self, problem: Problem, constraint: Constraint, shaping_step: float = 1.0) -> None:
        self._arrays, self._constraint, self._step = problem.arrays, constraint, shaping_step
        self._spreading = spreading(problem.waveform, problem.scenario, problem.arrays)
        self._shape = (*problem.shape[:2], problem.shape[2] * constraint.width)
        self._optimize_fdss, self._fdss = problem.optimize_fdss, problem.fdss
        flat = not self._optimize_fdss and bool(np.all(self._fdss == 1))
        self._shaping = None if flat else self._arrays.from_host(self._fdss / np.abs(self._fdss).max())

    def _encode(self, candidate: Candidate) -> np.ndarray:
        parts = [self._constraint.encode(candidate.sequences).ravel()]
        if self._optimize_fdss:
            ratio = np.divide(candidate.fdss, self._fdss, out=np.ones_like(candidate.fdss), where=self._fdss != 0).real
            parts.append((ratio - 1) / self._step)
        return np.concatenate(parts)

    def _decode(self, values: np.ndarray) -> Candidate:
        count, fdss = math.prod(self._shape), self._fdss
        if self._optimize_fdss:
            fdss = fdss * (1 + self._step * values[count:])
            fdss = fdss / np.sqrt(np.mean(np.abs(fdss) ** 2))
        return Candidate(self._constraint.decode(values[:count].reshape(self._shape)), fdss)

    def encode(self, candidates: Sequence[Candidate]) -> Array:
        return self._arrays.from_host(np.stack([self._encode(candidate) for candidate in candidates]))

    def decode(self, x: Array) -> list[Candidate]:
        return [self._decode(values) for values in self._arrays.to_host(x).astype(np.float64)]

    def forward(self, x: Array) -> Trace:
        count, shaping = math.prod(self._shape), self._shaping
        parameters = self._arrays.xp.reshape(x[:, :count], (x.shape[0], *self._shape))
        sequences = self._constraint.forward(parameters)
        spread = self._spreading.forward(sequences)
        if self._optimize_fdss:
            shaping = (shaping * (1 + self._step * x[:, count:]))[:, None, None, :]
        grid = self._arrays.dense(spread if shaping is None else spread * shaping)
        return Trace(parameters, sequences, spread, shaping, grid)

    @property
    def spreading_gain(self) -> float:
        """About how far B·S·A moves when the sequences move a unit length within the band."""
        return self._spreading.frequency.gain * self._spreading.time.gain

    def gains(self, trace: Trace) -> np.ndarray:
        """The same for each design's grid."""
        if not self._optimize_fdss:
            return np.full(trace.grid.shape[0], self.spreading_gain)
        return np.asarray(self.spreading_gain * np.abs(self._arrays.to_host(trace.shaping)).max(axis=(1, 2, 3)))

    def _plus_multiples(self, base: Array, factors: Array | None, values: Array) -> Array:
        if factors is None:
            return base
        arrays, xp, groups = self._arrays, self._arrays.xp, math.prod(factors.shape)
        flat = xp.reshape(arrays.as_pairs(base), (groups, -1))
        rows, weights = xp.reshape(arrays.as_pairs(values), (groups, 1, -1)), xp.reshape(factors, (groups, 1))
        sums = arrays.combine(flat, xp.ones((groups,), dtype=xp.float64), weights, rows)
        return xp.reshape(arrays.as_complex(sums), base.shape)

    def by_groups(self, trace: Trace, gradients: Gradients) -> Array:
        """The gradient by each group's own parameters, as (B, D, n). `gradients.by_grid` must be set."""
        xp, by_grid = self._arrays.xp, gradients.by_grid
        by_spread = by_grid if trace.shaping is None else by_grid * xp.conj(trace.shaping)
        by_sequences = self._spreading.adjoint(self._plus_multiples(by_spread, gradients.along_spread, trace.spread))
        by_sequences = self._plus_multiples(by_sequences, gradients.along_sequences, trace.sequences)
        gradient = self._constraint.adjoint(trace.parameters, trace.sequences, by_sequences)
        if gradients.by_parameters is not None:
            gradient = gradient + gradients.by_parameters
        return xp.reshape(gradient, (*gradient.shape[:2], -1))

    def adjoint(self, trace: Trace, gradients: Gradients) -> Array:
        xp = self._arrays.xp
        gradient = xp.reshape(self.by_groups(trace, gradients), (trace.grid.shape[0], -1))
        if not self._optimize_fdss:
            return self._arrays.dense(gradient)
        by_shaping = xp.sum(gradients.by_grid * xp.conj(trace.spread), axis=(1, 2))
        return xp.concat([gradient, self._step * xp.real(by_shaping * xp.conj(self._shaping))], axis=1)


class GridChain(Chain):
    """Free sequences under a full-rank waveform reach any grid (Theorem 1), so the grid itself is the parameter."""

    def __init__(self, problem: Problem, constraint: Constraint) -> None:
        super().__init__(problem, constraint)
        scenario = problem.scenario
        self._host_spreading = spreading(problem.waveform, scenario)
        self._spreading = Spreading(Identity(scenario.subcarriers), Identity(scenario.symbols))
        self._shape = scenario.groups, scenario.symbols, scenario.subcarriers * constraint.width
        self._optimize_fdss, self._shaping = False, None

    @staticmethod
    def applies(problem: Problem) -> bool:
        deficient = spreading(problem.waveform, problem.scenario).deficiency() or shaping_deficiency(problem.fdss)
        return problem.sequence == "free" and not deficient

    def _encode(self, candidate: Candidate) -> np.ndarray:
        grid = self._host_spreading.forward(candidate.sequences) * self._fdss
        return super()._encode(candidate._replace(sequences=grid))

    def _decode(self, values: np.ndarray) -> Candidate:
        grid, fdss = super()._decode(values)
        return Candidate(self._host_spreading.pseudo_inverse(unit_groups(grid) / fdss), fdss)
