"""The map from each design's real parameters to its sequences and its grid, and the adjoint of that map.

A `Constraint` parametrises the sequences so that they always satisfy it. These classes convert between stored sequences
and parameters, on the host. src/cpp/descent has the same maps in single precision and their adjoints.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._backend.arrays import Array
from .._backend.kernel import REPORT_SIZE
from .._limits.term import Gradients, Trace
from .._signal.waveform import Identity, Spreading, alphabet, shaping_deficiency, spreading
from .problem import Problem
from .starts import Candidate, unit_groups

LARGEST_HULL = 4  # the largest alphabet that is relaxed to its convex hull
_INSIDE = 0.97  # the gradient vanishes at a corner of a convex hull, so a start stays this far inside


class Constraint(ABC):
    """Parameters have the sequences' shape, with `width` values in place of each element of the last axis."""

    kind: _core.Constraint
    width: int
    phases = 0  # the size of the alphabet that it quantises to; 0 for none
    ellipsoids: NDArray[Any] = np.zeros(0)  # only for receive filters, whose limit on the SNR loss is an ellipsoid

    @abstractmethod
    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        """The parameters of the nearest sequences that are allowed."""

    @abstractmethod
    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        """The sequences to store: in float64, and exactly within the constraint."""


class Free(Constraint):
    """Any complex value, as its real and imaginary parts."""

    kind, width = _core.Constraint.free, 2

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        return unit_groups(sequences).view(np.float64)

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        return unit_groups(parameters.view(np.complex128))


class Polar(Constraint):
    """Any complex value, as its amplitude and phase. The paper has this form."""

    kind, width = _core.Constraint.polar, 2

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([np.abs(unit_groups(sequences)), np.angle(sequences)], axis=-1)

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        amplitudes, phases = np.split(parameters, 2, axis=-1)
        return unit_groups(amplitudes * np.exp(1j * phases))


class Unimodular(Constraint):
    """Unit magnitude, and any phase."""

    kind, width = _core.Constraint.unimodular, 1

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.angle(sequences))

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.exp(1j * parameters))


class Quantised(Unimodular):
    """The paper's quantiser (equation 20), whose gradient is the straight-through estimator (equation 30)."""

    kind = _core.Constraint.quantised

    def __init__(self, phases: int) -> None:
        self.phases = phases

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        # In single precision, so that a phase on a boundary falls on the side that was scored.
        indices = np.floor(parameters.astype(np.float32) / (2 * math.pi / self.phases)).astype(np.int64)
        return np.asarray(alphabet(self.phases)[indices % self.phases])


class Box(Constraint):
    """The convex hull of two phases, which is a segment, or of four. Each coordinate is the sine of a parameter."""

    def __init__(self, phases: int) -> None:
        self.kind, self.width = _core.Constraint.segment if phases == 2 else _core.Constraint.square, phases // 2

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        values = sequences.imag if self.width == 1 else np.ascontiguousarray(sequences).view(np.float64) * math.sqrt(2)
        return np.asarray(np.arcsin(np.clip(values, -_INSIDE, _INSIDE)))

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        sines = np.sin(parameters)
        return np.asarray(1j * sines if self.width == 1 else sines.view(np.complex128) / math.sqrt(2))


class Triangle(Constraint):
    """The convex hull of three phases. Its corners have the weights cos²a, sin²a·cos²b and sin²a·sin²b."""

    kind, width = _core.Constraint.triangle, 2

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        weights = np.maximum((1 + 2 * (sequences[..., None] * alphabet(3).conj()).real) / 3, (1 - _INSIDE) / 2)
        first, second, third = np.moveaxis(np.sqrt(weights), -1, 0)
        return np.concatenate([np.arctan2(np.hypot(second, third), first), np.arctan2(third, second)], axis=-1)

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        a, b = np.split(np.sin(parameters) ** 2, 2, axis=-1)
        return np.asarray(np.stack([1 - a, a * (1 - b), a * b], axis=-1) @ alphabet(3))


def hull(phases: int) -> Constraint:
    """The relaxation of a small alphabet, whose corners are the alphabet itself."""
    return Triangle() if phases == 3 else Box(phases)


def shaping_step(problem: Problem) -> float:
    """The step size of the shaping c. Each value affects all D·K symbols, so it is scaled by 1/√(D·K).

    The factor is below 1 because c moves the power spectrum, along which the auto-AF term has the highest curvature.
    """
    return 0.3 / math.sqrt(problem.scenario.groups * problem.scenario.symbols)


class Chain:
    """parameters → sequences → B·S·A → diag(c)·B·S·A. Optimised shaping adds M parameters at the end.

    Args:
        shaping_step: c = start·(1 + shaping_step·parameter), which sets how fast the shaping moves.

    Attributes:
        trace: The values at the last evaluation.
        by_grid: The buffer into which the native plans write the gradient with respect to the grid.
        reports: The buffer for their *reports*, which are a row of `Levels` for each design.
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
                constraint.ellipsoids,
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

    def decode(self, x: NDArray[Any]) -> list[Candidate]:
        """Each design's sequences and shaping, from parameters on the host."""
        return [self._decode(values) for values in x.astype(np.float64)]

    def forward(self, x: Array) -> Trace:
        self.native.forward(x, self._arrays.stream())
        return self.trace

    def adjoint(self, gradients: Gradients) -> Array:
        """The gradient with respect to the parameters, at `trace`. `gradients.by_grid` must be set."""
        result = self._arrays.xp.empty_like(self.trace.parameters)
        self.native.adjoint(gradients.dense(self._arrays), result, self._arrays.stream())
        return result

    def gains(self) -> np.ndarray | float:
        """The `spreading_gain` of each design's grid, at `trace`."""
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
