"""A native plan on one library's arrays. It checks nothing, so only the package's own code calls it."""

from typing import NamedTuple

from .. import _core
from .arrays import Array, Arrays
from .scenario import Scenario, native


class Levels(NamedTuple):
    """One evaluation, on the plan's own grids."""

    loss: float
    apsl_db: float
    cpsl_db: float
    papr_db: float
    frame_papr_db: float

    @property
    def worst_papr_db(self) -> float:
        return max(self.papr_db, self.frame_papr_db)


class Sampling(NamedTuple):
    """Coarser grids for an optimiser's early stages. The defaults give the exact metrics."""

    cross_points: int = 0
    envelope_points: int = 0
    pairing: str = "all"


EXACT = Sampling()


def native_plan(
    scenario: Scenario, double: bool, device: int, threads: int | None, sampling: Sampling = EXACT, batch_bytes: int = 0
) -> _core.Plan:
    precision = _core.Precision.float64 if double else _core.Precision.float32
    pairing = getattr(_core.Pairing, sampling.pairing)
    points = sampling.cross_points, sampling.envelope_points
    return _core.Plan(native(scenario), precision, device, threads or 0, batch_bytes, *points, pairing)


class Kernel:
    def __init__(
        self,
        scenario: Scenario,
        arrays: Arrays,
        threads: int | None,
        sampling: Sampling = EXACT,
        *,
        double: bool = False,
        batch_bytes: int = 0,
    ) -> None:
        self._arrays = arrays
        self._plan = native_plan(scenario, double, arrays.device, threads, sampling, batch_bytes)

    def levels(self, grid: Array, objective: _core.Objective) -> Levels:
        return self._run(self._arrays.dense(grid), objective, 0)

    def levels_and_gradient(self, grid: Array, objective: _core.Objective) -> tuple[Levels, Array]:
        grid = self._arrays.dense(grid)
        gradient = self._arrays.xp.empty_like(grid)
        return self._run(grid, objective, self._arrays.address(gradient)), gradient

    def _run(self, grid: Array, objective: _core.Objective, gradient: int) -> Levels:
        return Levels(*self._plan.evaluate(self._arrays.address(grid), objective, gradient, self._arrays.stream()))
