"""What a limit declares, and what the optimiser asks of each term of the loss."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._backend.arrays import Array, Arrays
from .._backend.kernel import Levels, LossSettings
from .._options import Option
from .._scenario.geometry import band, grid_shape, positions
from .._scenario.scenario import Scenario

if TYPE_CHECKING:
    from .._design.design import Design
    from .._optimize.problem import Problem
    from .._optimize.request import Request

MultipliersT = TypeVar("MultipliersT")

DB_PER_NEPER = 10 / math.log(10)  # of a power
ROUNDING_DB = 1e-4  # a figure in single precision must be this far inside a limit to be within it in double
LOWEST_LEVEL_DB = -120.0  # the lowest that a limit may ask for, since the optimisers work in single precision
COST_PER_MISSED_DB = 10.0  # in dB of level, so that of two designs that miss a limit, the nearer one wins
MORE_FREEDOM = "give the sequences more freedom (a smaller alpha, or fdss='optimize')"


class Bound(NamedTuple):
    """One figure (a metric in dB) that a limit bounds."""

    label: str  # for messages
    wanted: float
    found: float  # the finished design's exact figure


@dataclass(frozen=True, kw_only=True)
class Limit(Option):
    """An option of `optimize` that bounds one or more figures of the design.

    Attributes:
        name: The option's name.
        bounds: Gives the `Bound`s of a design whose settings have the option.
        cure: The advice when the limit is missed. It may be a function of the design and the number of threads.
        sign: 1 for upper bounds, and −1 for lower ones.
        check_request: Raises an error if the option's value does not fit the scenario or the other options.
    """

    name: str
    bounds: Callable[["Design"], Sequence[Bound]]
    cure: str | Callable[["Design", int | None], str]
    sign: int = 1
    check_request: Callable[["Request"], None] = lambda request: None
    per_design: bool = True

    @classmethod
    def of_metric(cls, name: str, label: str, metric: Callable[["Design"], float], **rest: Any) -> "Limit":
        """A limit whose value is one number, which bounds this metric."""
        return cls(name=name, bounds=lambda design: [Bound(label, design.settings[name], metric(design))], **rest)


class Grids(NamedTuple):
    """How densely a stage samples the loss. A range cell is N/span samples."""

    doppler: float  # bins per Doppler resolution cell
    delay: float  # cross-AF points per range cell
    envelope: float  # samples per range cell
    pairing: str  # "all" ordered pairs, "staggered" by half a delay step, or "half" of them
    links: float = 2  # the density of the delays and shifts at which each link is sampled


SKETCH = Grids(4, 2.5, 5, "half", 1)
COARSE = Grids(4, 2.5, 10, "staggered")
MEDIUM = Grids(4, 3.75, 10, "staggered")
FINE = Grids(8, 5, 10, "staggered")
FINEST = Grids(8, 10, 20, "all")
EXACT = Grids(math.inf, math.inf, math.inf, "all")


class Stage(NamedTuple):
    """The form of the loss during one part of a run. The defaults are the paper's: hard maxima, on the exact grids."""

    grids: Grids = EXACT
    auto_norm: float = math.inf
    cross_norm: float = math.inf
    papr_penalty: float = 1.0
    papr_norm: float = math.inf
    squared_excess: bool = False  # whether the PAPR enters as a mean squared excess, and not as its maximum
    floor_position: float = math.inf  # of the floor under the levels, from 0 at its highest to 1 at its lowest
    max_norm_divisor: float = 1.0  # the most by which the norm of a deep level may be divided
    max_apsl_weight: float = 1.0  # the cap on the weight that a limit on the APSL gives that level
    tightening: bool = False  # whether each term aims further inside its limit while the limit is missed
    envelope_only: bool = False  # whether the levels are left out
    restoring: bool = False  # whether the stage only restores feasibility, and ends as soon as it has
    alphabet_penalty_db: float = 0.0  # how far the loss falls if every symbol reaches the discrete alphabet


class Trace(NamedTuple):
    """The values from the parameters to the grid, each with a leading axis of designs.

    The next evaluation overwrites them.
    """

    parameters: Array  # flat, with those of the shaping last
    sequences: Array
    spread: Array  # B·S·A
    grid: Array


class Gradients(NamedTuple):
    """The gradient of a loss with respect to each value of a `Trace`. None stands for zero."""

    by_grid: Array | None = None
    along_spread: Array | None = None  # (B, D): each group's gradient is this multiple of its own B·S·A
    along_sequences: Array | None = None  # (B, D): each group's gradient is this multiple of its own sequences
    by_parameters: Array | None = None  # flat, without those of the shaping

    def plus(self, other: "Gradients") -> "Gradients":
        return Gradients(*(a if b is None else b if a is None else a + b for a, b in zip(self, other, strict=True)))

    def dense(self, arrays: Arrays) -> "Gradients":
        return Gradients(*(None if each is None else arrays.dense(each) for each in self))


class Contribution(NamedTuple):
    value: Array  # (B,), in dB
    gradients: Gradients


class Point(NamedTuple):
    """The designs at the moment when their multipliers are updated."""

    levels: Levels
    trace: Trace
    extended: bool = False  # whether the stage has gone beyond its usual number of evaluations


class LossTerm(Generic[MultipliersT]):
    """One part of the loss. A subclass overrides the methods that apply to it.

    All that changes in a term during a run is in its *multipliers*, a named tuple of host arrays over the designs.
    They are updated between *rounds*, which are the inner iterations of the method of multipliers.
    """

    name = ""  # the key under which its multipliers are kept and stored

    def start(self) -> MultipliersT | None:
        """None for a term that has no multipliers."""
        return None

    def entering(self, own: MultipliersT, stage: Stage, levels: Levels | None) -> MultipliersT:
        """The multipliers for a new stage. `levels` are those at the end of the previous stage."""
        return own

    def updated(self, own: MultipliersT, stage: Stage, point: Point) -> tuple[MultipliersT, Any]:
        """The multipliers for the next round of a stage, and the designs for which they have changed."""
        return own, False

    def configured(self, settings: LossSettings, own: MultipliersT, stage: Stage) -> LossSettings:
        """The native plan's settings, for a term that the plan computes."""
        return settings

    def prepared(self, own: MultipliersT, stage: Stage) -> Any:
        """What `evaluate` needs during a round, on the device. None leaves `evaluate` out of the round."""
        return None

    def evaluate(self, trace: Trace, prepared: Any) -> Contribution:
        raise NotImplementedError

    def cost(self, levels: Levels, grid: Array) -> Any:
        """The term's part of a finished design's objective, from the exact levels."""
        return 0.0

    def excess_db(self, levels: Levels, grid: Array) -> Any:
        """How far a finished design is beyond the term's limit, weighted by its importance; 0 if it is within."""
        return 0.0


class LimitTerm(LossTerm[MultipliersT]):
    """The term of a limit that no native plan computes. It sets `limit_db` for each design (infinite for none)."""

    margin_db: ClassVar[float]  # the aim inside the limit, which is about how far a figure moves in a round
    limit_db: NDArray[np.float64]

    def __init__(self, problem: "Problem") -> None:
        self._arrays = problem.arrays

    @staticmethod
    def applies(problem: "Problem") -> bool:
        raise NotImplementedError

    def estimated_over_db(self, grid: Array) -> NDArray[np.float64]:
        """How far each figure is above the limit, as (B, figures)."""
        raise NotImplementedError

    def over_db(self, grid: Array) -> NDArray[np.float64]:
        """The same by the exact metric. A term whose figures only approximate the metric corrects them here."""
        return self.estimated_over_db(grid)

    def excess_db(self, levels: Levels, grid: Array) -> Any:
        return COST_PER_MISSED_DB * np.maximum(self.over_db(grid).max(axis=1) + ROUNDING_DB, 0)


class PenaltyMultipliers(NamedTuple):
    shift_db: NDArray[np.float64]  # (B, figures): each Lagrange multiplier divided by the curvature


class PenaltyTerm(LimitTerm[PenaltyMultipliers]):
    """Keeps some figures of each group at or below a limit, by an augmented Lagrangian.

    A subclass gives the figures in dB and their adjoint.
    """

    curvature: ClassVar[float]  # of the penalty, per dB²
    max_shift_db: ClassVar[float]  # bounds the multiplier, so that an unreachable limit does not dominate the loss
    figures_per_group: ClassVar[int] = 1

    def __init__(self, problem: "Problem") -> None:
        super().__init__(problem)
        self._shape = problem.count, problem.scenario.groups * self.figures_per_group

    def figures(self, grid: Array) -> tuple[Array, Any]:
        """The figures as (B, figures) in double precision, and the intermediate values that `adjoint` needs."""
        raise NotImplementedError

    def adjoint(self, grid: Array, kept: Any, slopes: Array) -> Array:
        """The gradient of Σ slopes·figures with respect to the grid."""
        raise NotImplementedError

    def estimated_over_db(self, grid: Array) -> NDArray[np.float64]:
        return np.asarray(self._arrays.to_host(self.figures(grid)[0]) - self.limit_db[:, None])

    def start(self) -> PenaltyMultipliers:
        return PenaltyMultipliers(np.zeros(self._shape))

    def updated(self, own: PenaltyMultipliers, stage: Stage, point: Point) -> tuple[PenaltyMultipliers, Any]:
        shift_db = np.clip(own.shift_db + self.over_db(point.trace.grid) + self.margin_db, 0, self.max_shift_db)
        changed = np.abs(shift_db - own.shift_db).max(axis=1) > self.margin_db / 4
        return PenaltyMultipliers(np.where(changed[:, None], shift_db, own.shift_db)), changed

    def prepared(self, own: PenaltyMultipliers, stage: Stage) -> Array:
        return self._arrays.xp.asarray(self.limit_db[:, None] - self.margin_db - own.shift_db)

    def evaluate(self, trace: Trace, prepared: Array) -> Contribution:
        xp, (figures, kept) = self._arrays.xp, self.figures(trace.grid)
        excess = xp.clip(figures - prepared, 0.0, None)
        by_grid = self.adjoint(trace.grid, kept, excess * (self.curvature / self._shape[1]))
        return Contribution(self.curvature / 2 * xp.mean(excess**2, axis=1), Gradients(by_grid))


class BandMap:
    """A linear map of each symbol's pilots, from a matrix with a row for each bin of the band."""

    def __init__(self, scenario: Scenario, arrays: Arrays, matrix: NDArray[Any]) -> None:
        # Symbols on the same bins share a matrix. Where they differ, each is first spread over the band.
        places, self._xp = np.broadcast_to(positions(scenario), grid_shape(scenario)), arrays.xp
        self._spread: tuple[Array, Array, Array] | None = None
        if (places == places[0, 0]).all():
            matrix = matrix[places[0, 0]]
        else:
            span = band(scenario).span
            to_band = (np.arange(places[..., 0].size).reshape(*places.shape[:2], 1) * span + places).ravel()
            source, used = np.zeros((2, places[..., 0].size * span), np.int64)
            source[to_band], used[to_band] = np.arange(places.size), 1
            self._spread = arrays.xp.asarray(source), arrays.from_host(used * 1.0), arrays.xp.asarray(to_band)
        self._matrix, self._adjoint = arrays.from_host(matrix), arrays.from_host(matrix.conj().T)

    def forward(self, grid: Array) -> Array:
        """From (B, D, K, M) to (B, D, K, columns)."""
        xp, (count, groups, symbols, _), rows = self._xp, grid.shape, grid
        if self._spread:
            rows = xp.take(xp.reshape(grid, (count, -1)), self._spread[0], axis=1) * self._spread[1]
        return xp.reshape(xp.reshape(rows, (count, groups * symbols, -1)) @ self._matrix, (count, groups, symbols, -1))

    def adjoint(self, values: Array, shape: tuple[int, ...]) -> Array:
        """Back to a grid of this shape."""
        xp = self._xp
        rows = xp.reshape(values, (shape[0], shape[1] * shape[2], -1)) @ self._adjoint
        if self._spread:
            rows = xp.take(xp.reshape(rows, (shape[0], -1)), self._spread[2], axis=1)
        return xp.reshape(rows, shape)
