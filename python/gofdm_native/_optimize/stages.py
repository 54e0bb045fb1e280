"""The schedule of the staged method. Grids are given as densities, and take their sizes from the scenario."""

import math
from dataclasses import replace
from typing import NamedTuple

from .. import _core
from .._engine.kernel import Kernel, Levels, Sampling
from .._engine.scenario import Scenario, doppler_cells, native
from .problem import Problem


class Grids(NamedTuple):
    doppler: float  # bins per Doppler resolution cell
    delay: float  # cross-AF points per range cell
    envelope: float  # samples per range cell
    pairing: str


class Stage(NamedTuple):
    evaluations: int
    grids: Grids
    auto_norm: float
    cross_norm: float
    papr_penalty: float
    most_softening: float = 16
    envelope_only: bool = False  # the PAPR term alone, on the exact grid


SKETCH = Grids(4, 2.5, 5, "half")
COARSE = Grids(4, 2.5, 5, "staggered")
MEDIUM = Grids(4, 3.75, 10, "staggered")
FINE = Grids(8, 5, 10, "staggered")
FINEST = Grids(8, 10, 20, "all")

REPAIR = Stage(300, Grids(0, 0, 0, "all"), math.inf, math.inf, 1e6, envelope_only=True)

SCHEDULES = {
    "quick": (
        Stage(20, SKETCH, 8, 8, 10),
        Stage(60, COARSE, 32, 16, 1e2),
        Stage(50, MEDIUM, 64, 32, 1e3),
        Stage(35, MEDIUM, 256, 64, 3e4),
    ),
    "standard": (
        Stage(25, SKETCH, 8, 8, 10),
        Stage(90, COARSE, 32, 16, 1e2),
        Stage(130, MEDIUM, 64, 32, 1e3),
        Stage(90, MEDIUM, 128, 64, 1e4),
        Stage(60, FINE, 256, 128, 1e5),
        Stage(25, FINEST, 512, 256, 1e6),
    ),
    "thorough": (
        Stage(50, SKETCH, 8, 8, 10),
        Stage(400, COARSE, 32, 16, 1e2),
        Stage(900, MEDIUM, 64, 32, 1e3),
        Stage(700, FINE, 128, 64, 1e4),
        Stage(500, FINE, 256, 128, 1e5),
        Stage(200, FINEST, 1024, 512, 1e6),
    ),
}


def mask_softening(problem: Problem) -> float:
    return float(2 ** min(round((max(problem.mask_db, default=0) - min(problem.mask_db, default=0)) / 10), 2))


def softening(problem: Problem, levels: Levels) -> float:
    """Sidelobes that a mask or a wide main lobe takes far down are stiff. Dividing the auto norm by this helps."""
    depth_db = levels.cpsl_db - levels.apsl_db + 3 if problem.objective.apsl_weight < 1 else 0
    return max(mask_softening(problem), 2 ** round(min(max(depth_db / 3, 0), 4)) if math.isfinite(depth_db) else 1)


def schedule(problem: Problem) -> list[Stage]:
    *early, last = SCHEDULES[problem.effort]
    stages = [*early, last._replace(most_softening=2)]
    # The low norms would undo what an optimised start has gained.
    return stages[2:] if problem.start_kind == "optimized" else stages


def _points(density: float, span: int, fft_size: int) -> int:
    """A whole number of the short transforms that the kernels are fastest at; N if that is not much more."""
    power = 1 << (span - 1).bit_length()
    block = 3 * power // 4 if 3 * power // 4 >= span else power
    points = block * math.ceil(density * span / block - 0.05)
    return points if 2 * points <= fft_size else fft_size


def _doppler_bins(density: float, scenario: Scenario) -> int:
    if scenario.max_doppler == 0:
        return 1
    bins = max(3, math.ceil(density * doppler_cells(scenario)) + 1)
    return bins if 4 * bins <= 3 * scenario.doppler_bins else scenario.doppler_bins


def coarse_kernel(problem: Problem, grids: Grids, refinement: float = 1) -> Kernel:
    """A plan on these grids, made `refinement` times denser."""
    scenario, core = problem.scenario, native(problem.scenario)
    size = scenario.fft_size
    cross = size if core.limits_delay else _points(grids.delay * refinement, core.span, size)
    # Staggering the exact grid would put effort into delays that do not count.
    pairing = "all" if cross == size or refinement > 1 else grids.pairing
    sampling = Sampling(cross, _points(grids.envelope * refinement, core.span, size), pairing)
    coarse = replace(scenario, doppler_bins=_doppler_bins(grids.doppler * refinement, scenario))
    return Kernel(coarse, problem.arrays, problem.threads, sampling)


def smooth_objective(problem: Problem, stage: Stage, aim_db: float | None) -> _core.Objective:
    return _core.Objective(
        apsl_weight=problem.objective.apsl_weight,
        papr_limit_db=math.inf if aim_db is None else max(aim_db, 0),
        papr_penalty=stage.papr_penalty,
        sidelobe_mask_db=problem.mask_db,
        auto_norm=stage.auto_norm,
        cross_norm=stage.cross_norm,
        squared_excess=True,
        envelope_only=stage.envelope_only,
    )
