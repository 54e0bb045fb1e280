"""From one flat vector of parameters to the grid, and back along the adjoints."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine.arrays import Array
from .._model.shaping import shaping_deficiency
from .._model.spreading import Identity, Spreading
from .._model.waveform import spreading
from .constraints import Constraint
from .constraints.free import unit_groups
from .problem import Candidate, Problem


class Trace(NamedTuple):
    """The steps of one forward pass, which the adjoint needs."""

    parameters: Array
    sequences: Array
    spread: Array
    shaping: Array | None
    grid: Array


class Extras(NamedTuple):
    """The gradients of terms that a loss has on the earlier steps."""

    along_spread: NDArray[np.float64] | None = None  # for each group, a multiple of its spread grid
    along_sequences: NDArray[np.float64] | None = None  # the same of its sequences
    by_parameters: Array | None = None


_NO_EXTRAS = Extras()


class Chain:
    """parameters → sequences → B·S·A → diag(c)·B·S·A. Optimised shaping adds M parameters at the end.

    Args:
        shaping_step: c = start·(1 + shaping_step·parameter), which sets how fast the shaping moves.
    """

    def __init__(self, problem: Problem, constraint: Constraint, shaping_step: float = 1.0) -> None:
        self._arrays, self._constraint, self._step = problem.arrays, constraint, shaping_step
        self._spreading = spreading(problem.waveform, problem.scenario, problem.arrays)
        self._sequence_shape = problem.shape
        self._optimize_fdss, self._fdss = problem.optimize_fdss, problem.start.fdss
        flat = not self._optimize_fdss and bool(np.all(self._fdss == 1))
        self._shaping = None if flat else self._arrays.from_host(self._fdss / np.abs(self._fdss).max())

    @property
    def _shape(self) -> tuple[int, ...]:
        return (*self._sequence_shape[:2], self._sequence_shape[2] * self._constraint.width)

    def encode(self, candidate: Candidate) -> Array:
        parts = [self._constraint.encode(candidate.sequences).ravel()]
        if self._optimize_fdss:
            ratio = np.divide(candidate.fdss, self._fdss, out=np.ones_like(candidate.fdss), where=self._fdss != 0).real
            parts.append((ratio - 1) / self._step)
        return self._arrays.from_host(np.concatenate(parts))

    def decode(self, x: Array) -> Candidate:
        values, count = self._arrays.to_host(x).astype(np.float64), math.prod(self._shape)
        fdss = self._fdss
        if self._optimize_fdss:
            fdss = fdss * (1 + self._step * values[count:])
            fdss = fdss / np.sqrt(np.mean(np.abs(fdss) ** 2))
        return Candidate(self._constraint.decode(values[:count].reshape(self._shape)), fdss)

    def forward(self, x: Array) -> Trace:
        count, shaping = math.prod(self._shape), self._shaping
        parameters = self._arrays.xp.reshape(x[:count], self._shape)
        sequences = self._constraint.forward(parameters)
        spread = self._spreading.forward(sequences)
        if self._optimize_fdss:
            shaping = shaping * (1 + self._step * x[count:])
        return Trace(parameters, sequences, spread, shaping, spread if shaping is None else spread * shaping)

    @property
    def spreading_gain(self) -> float:
        """About how far B·S·A moves when the sequences move a unit length within the band."""
        return self._spreading.frequency.gain * self._spreading.time.gain

    def gain(self, trace: Trace) -> float:
        """The same for the grid."""
        xp = self._arrays.xp
        return self.spreading_gain * (1.0 if trace.shaping is None else float(xp.max(xp.abs(trace.shaping))))

    def _plus_multiples(self, base: Array, factors: NDArray[np.float64] | None, values: Array) -> Array:
        if factors is None:
            return base
        arrays, xp, groups = self._arrays, self._arrays.xp, len(factors)
        flat, rows = (
            xp.reshape(arrays.as_pairs(base), (groups, -1)),
            xp.reshape(arrays.as_pairs(values), (groups, 1, -1)),
        )
        return xp.reshape(arrays.as_complex(arrays.combine(flat, 1.0, factors[:, None], rows)), base.shape)

    def by_groups(self, trace: Trace, by_grid: Array, extras: Extras = _NO_EXTRAS) -> Array:
        """The gradient by each group's own parameters, as (D, n)."""
        xp = self._arrays.xp
        by_spread = by_grid if trace.shaping is None else by_grid * xp.conj(trace.shaping)
        by_sequences = self._spreading.adjoint(self._plus_multiples(by_spread, extras.along_spread, trace.spread))
        by_sequences = self._plus_multiples(by_sequences, extras.along_sequences, trace.sequences)
        gradient = self._constraint.adjoint(trace.parameters, trace.sequences, by_sequences)
        if extras.by_parameters is not None:
            gradient = gradient + extras.by_parameters
        return xp.reshape(gradient, (self._shape[0], -1))

    def adjoint(self, trace: Trace, by_grid: Array, extras: Extras = _NO_EXTRAS) -> Array:
        xp = self._arrays.xp
        gradient = xp.reshape(self.by_groups(trace, by_grid, extras), (-1,))
        if not self._optimize_fdss:
            return self._arrays.dense(gradient)
        by_shaping = xp.sum(by_grid * xp.conj(trace.spread), axis=(0, 1))
        return xp.concat([gradient, self._step * xp.real(by_shaping * xp.conj(self._shaping))])


class GridChain(Chain):
    """Free sequences under a full-rank waveform reach any grid (Theorem 1), so the grid itself is the parameter."""

    def __init__(self, problem: Problem, constraint: Constraint) -> None:
        super().__init__(problem, constraint)
        scenario = problem.scenario
        self._host_spreading = spreading(problem.waveform, scenario)
        self._spreading = Spreading(Identity(scenario.subcarriers), Identity(scenario.symbols))
        self._sequence_shape = scenario.groups, scenario.symbols, scenario.subcarriers
        self._optimize_fdss, self._shaping = False, None

    @staticmethod
    def applies(problem: Problem) -> bool:
        deficient = spreading(problem.waveform, problem.scenario).deficiency() or shaping_deficiency(problem.start.fdss)
        return problem.sequence == "free" and not deficient

    def encode(self, candidate: Candidate) -> Array:
        return super().encode(
            candidate._replace(sequences=self._host_spreading.forward(candidate.sequences) * self._fdss)
        )

    def decode(self, x: Array) -> Candidate:
        grid, fdss = super().decode(x)
        return Candidate(self._host_spreading.pseudo_inverse(unit_groups(grid) / fdss), fdss)
