"""From a flat vector of parameters for each design to its grid, and back along the adjoints.

src/cpp/descent has the arithmetic, for both back ends.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._backend.arrays import Array, Arrays
from .._backend.kernel import REPORT_SIZE
from .._signal.waveform import Identity, Spreading, shaping_deficiency, spreading
from .constraints import Constraint, Free, unit_groups
from .problem import Problem
from .starts import Candidate


class Trace(NamedTuple):
    """The values along the chain, each with a leading axis of designs. The next evaluation overwrites them."""

    parameters: Array  # flat, with those of the shaping last
    sequences: Array
    spread: Array  # B·S·A
    grid: Array


class Gradients(NamedTuple):
    """The gradient of a loss by each step of a trace on which it has a term. None stands for zero."""

    by_grid: Array | None = None
    along_spread: Array | None = None  # (B, D): for each group, a multiple of its own B·S·A
    along_sequences: Array | None = None  # the same of its sequences
    by_parameters: Array | None = None  # flat, without those of the shaping

    def plus(self, other: "Gradients") -> "Gradients":
        return Gradients(*(a if b is None else b if a is None else a + b for a, b in zip(self, other, strict=True)))

    def dense(self, arrays: Arrays) -> "Gradients":
        return Gradients(*(None if each is None else arrays.dense(each) for each in self))


def shaping_step(problem: Problem) -> float:
    """One value of c moves a subcarrier of all D·K symbols, so its steps are scaled to match one symbol's.

    The factor is below 1 because c moves the power spectrum, in which the auto-AF is stiffest.
    """
    return 0.3 / math.sqrt(problem.scenario.groups * problem.scenario.symbols)


class Chain:
    """parameters → sequences → B·S·A → diag(c)·B·S·A. Optimised shaping adds M parameters at the end.

    Args:
        shaping_step: c = start·(1 + shaping_step·parameter), which sets how fast the shaping moves.

    Attributes:
        trace: Where the last evaluation was.
        by_grid: Where a round's plans put their gradients.
        reports: Where they put their reports.
        spreading_gain: About how far B·S·A moves when the sequences move a unit length within the band.
    """

    def __init__(self, problem: Problem, constraint: Constraint, shaping_step: float = 1.0) -> None:
        step = shaping_step if problem.optimize_fdss else 0.0
        self._build(problem, constraint, spreading(problem.waveform, problem.scenario), problem.fdss, step)

    def _build(self, problem: Problem, constraint: Constraint, maps: Spreading, fdss: np.ndarray, step: float) -> None:
        self._arrays, self._constraint, self._fdss, self._step = problem.arrays, constraint, fdss, step
        xp, time, frequency, batch = problem.arrays.xp, maps.time, maps.frequency, (problem.count, problem.shape[0])
        self._shape = batch[1], time.inputs, frequency.inputs * constraint.width
        self._shaping, self.group_size = fdss / np.abs(fdss).max(), math.prod(self._shape[1:])
        self.spreading_gain = frequency.gain * time.gain
        size = math.prod(self._shape) + (frequency.outputs if step else 0)
        spread, grid, self.by_grid = (
            xp.empty((*batch, time.outputs, frequency.outputs), dtype=xp.complex64) for _ in range(3)
        )
        sequences = xp.empty((*batch, time.inputs, frequency.inputs), dtype=xp.complex64)
        self.trace = Trace(xp.empty((problem.count, size), dtype=xp.float32), sequences, spread, grid)
        self.reports = xp.empty((problem.count, REPORT_SIZE), dtype=xp.float64)
        self.native = problem.arrays.with_room(
            lambda: _core.Descent(
                *batch,
                constraint.kind,
                constraint.phases,
                frequency.native(),
                time.native(),
                self._shaping,
                step,
                [*self.trace, self.by_grid, self.reports],
                problem.arrays.device,
                problem.threads or 0,
            )
        )

    def _encode(self, candidate: Candidate) -> np.ndarray:
        parts = [self._constraint.encode(candidate.sequences).ravel()]
        if self._step:
            ratio = np.divide(candidate.fdss, self._fdss, out=np.ones_like(candidate.fdss), where=self._fdss != 0).real
            parts.append((ratio - 1) / self._step)
        return np.concatenate(parts)

    def _decode(self, values: np.ndarray) -> Candidate:
        count, fdss = math.prod(self._shape), self._fdss
        if self._step:
            fdss = fdss * (1 + self._step * values[count:])
            fdss = fdss / np.sqrt(np.mean(np.abs(fdss) ** 2))
        return Candidate(self._constraint.decode(values[:count].reshape(self._shape)), fdss)

    def encode(self, candidates: Sequence[Candidate]) -> Array:
        return self._arrays.from_host(np.stack([self._encode(candidate) for candidate in candidates]))

    def decode(self, x: Array) -> list[Candidate]:
        return [self._decode(values) for values in self._arrays.to_host(x).astype(np.float64)]

    def forward(self, x: Array) -> Trace:
        self.native.forward(x, self._arrays.stream())
        return self.trace

    def adjoint(self, gradients: Gradients) -> Array:
        """The gradient by the parameters, where the trace is. `gradients.by_grid` must be set."""
        result = self._arrays.xp.empty_like(self.trace.parameters)
        self.native.adjoint(gradients.dense(self._arrays), result, self._arrays.stream())
        return result

    def gains(self) -> np.ndarray | float:
        """The `spreading_gain` of each design's grid, where the trace is."""
        if not self._step:
            return self.spreading_gain
        factors = 1 + self._step * self._arrays.to_host(self.trace.parameters[:, math.prod(self._shape) :])
        return np.asarray(self.spreading_gain * np.abs(self._shaping * factors).max(axis=1))


class GridChain(Chain):
    """Free sequences under a full-rank waveform reach any grid (Theorem 1), so the grid itself is the parameter."""

    def __init__(self, problem: Problem) -> None:
        scenario = problem.scenario
        self._spreading, self._own_fdss = spreading(problem.waveform, scenario), problem.fdss
        none = Spreading(Identity(scenario.subcarriers), Identity(scenario.symbols))
        self._build(problem, Free(), none, np.ones(scenario.subcarriers), 0.0)

    @staticmethod
    def applies(problem: Problem) -> bool:
        deficient = spreading(problem.waveform, problem.scenario).deficiency() or shaping_deficiency(problem.fdss)
        return problem.sequence == "free" and not deficient

    def _encode(self, candidate: Candidate) -> np.ndarray:
        grid = self._spreading.forward(candidate.sequences) * self._own_fdss
        return super()._encode(candidate._replace(sequences=grid))

    def _decode(self, values: np.ndarray) -> Candidate:
        grid = unit_groups(super()._decode(values).sequences)
        return Candidate(self._spreading.pseudo_inverse(grid / self._own_fdss), self._own_fdss)
