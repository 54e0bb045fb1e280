"""The best APSL, CPSL and PAPR that the optimiser finds together. It is not a proven limit."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .. import _checks
from .._engine.devices import choose_arrays
from .._engine.scenario import Scenario
from .._model.design import score
from .._optimize.notices import warn_before
from .._optimize.running import run
from . import points as settings
from .store import DesignStore, Score, key_of
from .study import Study, feasible, overall_metrics, write_table
from .worker import Placement

LIMITS_DB = (1.0, 2.0, 3.0, 4.0)
WEIGHTS = (0.1, 0.25, 0.5, 0.75, 0.9)
# A point further than this above its curve's lowest APSL has given up its main lobe for a very low CPSL.
_NEAR_DB = 6.0


class Surface(Study):
    """A `Study` with one curve over the weights for each PAPR limit, both in rising order."""

    def _levels(self) -> dict[int, tuple[float, float]]:
        scored = zip(overall_metrics(self), feasible(self), strict=True)
        return {index: (m.apsl_db, m.cpsl_db) for index, (m, within) in enumerate(scored) if m and within}

    def curves(self) -> dict[float, list[int]]:
        """For each limit, the indices of its points that no point within that limit beats in both levels.

        Along a curve the APSL falls and the CPSL rises. If the points of tighter limits beat all of a limit's own, its
        curve has those instead.
        """
        curves: dict[float, list[int]] = {point["papr_limit_db"]: [] for point in self.points}
        levels = self._levels()
        for limit in curves:
            front: list[int] = []
            for index in sorted(levels, key=levels.__getitem__):
                within = self.points[index]["papr_limit_db"] <= limit
                if within and (not front or levels[index][1] < levels[front[0]][1]):
                    front.insert(0, index)
            curves[limit] = [index for index in front if self.points[index]["papr_limit_db"] == limit] or front
        return curves

    def turning_points(self) -> dict[float, int]:
        """For each limit, the index at which the curve's slope passes −1: there APSL + CPSL is least.

        Only points within 6 dB of the curve's lowest APSL count. Far beyond them a design can give up its main lobe
        for a very low CPSL, which is no use to a radar.
        """
        levels = self._levels()
        return {limit: min(near, key=lambda i: sum(levels[i])) for limit, near in near_curves(self).items() if near}


def near_curves(surface: Surface) -> dict[float, list[int]]:
    """Each curve without the points that gave up their main lobe."""
    levels = surface._levels()
    return {
        limit: [index for index in curve if levels[index][0] <= levels[curve[-1]][0] + _NEAR_DB]
        for limit, curve in surface.curves().items()
    }


def _rising(name: str, values: object) -> list[float]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (listed := list(values)):
        raise TypeError(f"{name} must be a list of numbers, not {_checks.brief(values)}")
    return sorted({_checks.number(name, value) for value in listed})


def trace_surface(
    scenario: Scenario,
    folder: Path,
    papr_limits_db: object,
    apsl_weights: object,
    placement: Placement,
    bar: bool,
    fixed: dict[str, Any],
) -> Surface:
    """Each point is designed once."""
    fixed, threads = {"sequence": "free"} | fixed, placement.threads
    limits, weights = _rising("papr_limits_db", papr_limits_db), _rising("apsl_weights", apsl_weights)
    points = settings.product({"papr_limit_db": limits, "apsl_weight": weights}, fixed)
    first, *_ = (settings.checked_request(scenario, point, fixed) for point in points)
    if first.scenario.groups == 1 and "existing" not in first.settings:
        raise ValueError("groups=1 has no CPSL to trade against; sweep papr_limit_db instead")
    arrays, store = choose_arrays(placement.device, threads, first.scenario, first.count), DesignStore(folder)
    warn_before([first])

    keys, scores = list[str](), dict[str, Score | str]()
    for point in tqdm(points, unit="design", disable=not bar):
        keys.append(key := key_of(request := settings.request_of(scenario, fixed | point)))
        if (found := store.score(key)) is None:
            if (design := run([request], arrays, threads)[0]).interrupted:
                raise KeyboardInterrupt
            found = store.save(key, score(design, threads))
        scores[key] = found
    surface = Surface(store, points, keys, scores)
    write_table(surface)
    if missed := feasible(surface).count(False):
        _checks.warn(f"{missed} of {len(points)} designs missed their PAPR limit, and are left off the curves")
    return surface
