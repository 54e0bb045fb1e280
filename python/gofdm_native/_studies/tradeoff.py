"""The best APSL, CPSL and PAPR that the optimiser finds together. It is not a proven limit."""

import os
import time
from collections.abc import Iterable
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .. import _checks
from .._backend.devices import arrays_on, check_device, check_threads, choose_device, with_fallback
from .._design.design import Design, make_baseline, score
from .._io.atomic import as_path
from .._optimize.notices import warn_before
from .._optimize.request import Request
from .._optimize.running import run
from .._progress import wants_bar
from .._scenario.scenario import Scenario, or_reference
from .._signal.baselines import BASELINES
from . import points as settings
from .store import DesignStore
from .study import Study, feasible, levels_of, overall_metrics, recording
from .worker import Placement, timed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LIMITS_DB = (1.0, 2.0, 3.0, 4.0)
WEIGHTS = (0.1, 0.25, 0.5, 0.75, 0.9)
# A point further than this above its curve's lowest APSL has given up its main lobe for a very low CPSL.
_NEAR_DB = 6.0


class Surface(Study):
    """What `tradeoff` returns: a `Study` with one curve over the weights for each PAPR limit, both in rising order."""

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

    def plot(self, x: str | None = None, y: str = "cpsl_db", ax: "Axes | None" = None) -> "Figure":
        """Draws the levels against the PAPR limit, the curves, and the curves beside the baselines and the bounds.

        Args:
            x: If given, a column of `records`, and the figure is that of `Study.plot`.
            y: The other column, as for `Study.plot`.
            ax: Matplotlib axes, on which only the curves are drawn.

        Returns:
            The Matplotlib figure.
        """
        from .._plots.studies import Curve, surface_figure

        if x is not None or y != "cpsl_db":
            return super().plot(x, y, ax)
        overall, near = overall_metrics(self), near_curves(self)

        def levels(indices: Iterable[int]) -> NDArray[np.float64]:
            return np.array([levels_of(metrics) for i in indices if (metrics := overall[i])]).reshape(-1, 3)

        curves = [
            Curve(limit, levels(near[limit]), levels(index for index in curve if index not in near[limit]))
            for limit, curve in self.curves().items()
        ]
        scenario = next(design for design in self if design is not None).scenario
        baselines = {} if ax else {name: levels_of(make_baseline(name, scenario).metrics) for name in BASELINES}
        # A minimum at an end of its curve is not a turning point, since the slope has not passed −1.
        turns = [index for limit, index in self.turning_points().items() if index in near[limit][1:-1]]
        by_weight: dict[float, list[tuple[float, ...]]] = {}
        found = self._levels()
        for index, (apsl_db, cpsl_db) in found.items():
            limit, weight = (self.points[index][name] for name in ("papr_limit_db", "apsl_weight"))
            if apsl_db <= found[near[limit][-1]][0] + _NEAR_DB:
                by_weight.setdefault(weight, []).append((limit, apsl_db, cpsl_db))
        costs = {weight: np.array(by_weight[weight]) for weight in sorted(by_weight)}
        return surface_figure(curves, costs, levels(turns), scenario, baselines, ax)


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


def tradeoff(
    scenario: Scenario | None,
    folder: str | os.PathLike[str],
    *,
    papr_limits_db: Iterable[float] = LIMITS_DB,
    apsl_weights: Iterable[float] = WEIGHTS,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    **fixed: Any,
) -> Surface:
    """Traces the best trade-off between APSL, CPSL and PAPR that the optimiser finds. It is not a proven limit.

    Args:
        scenario: None for the reference scenario.
        folder: Where the designs are kept, as for `sweep`.
        papr_limits_db: One curve is traced for each of these limits.
        apsl_weights: The points of each curve, from 0 to 1.
        device: "cpu", "cuda", "cuda:1" or "auto".
        threads: By default all the cores that the process may use.
        progress: Whether to show a bar. By default, only in a terminal or a notebook.
        **fixed: Other settings, as for `sweep`. Sequences are "free" by default, which no waveform can improve on.

    Returns:
        A `Surface`, which is a sequence of the designs, with the limits and the weights in rising order.

    Raises:
        ValueError: If a setting is impossible, or there is only one group and so no CPSL.

    Examples:
        >>> scenario = gofdm.Scenario(groups=2, subcarriers=24, fft_size=128)
        >>> surface = gofdm.tradeoff(scenario, "surface", papr_limits_db=[3], apsl_weights=[0.3, 0.9], effort="quick")
        >>> surface.curves()
        {3.0: [0, 1]}
    """
    placement, bar = Placement(check_device(device), check_threads(threads)), wants_bar(progress)
    scenario, folder = or_reference(scenario), as_path("folder", folder)
    fixed, threads = {"sequence": "free"} | fixed, placement.threads
    limits, weights = _rising("papr_limits_db", papr_limits_db), _rising("apsl_weights", apsl_weights)
    points = settings.product(scenario, axes := {"papr_limit_db": limits, "apsl_weight": weights}, fixed)
    if not (requests := [job for job in settings.checked_jobs(scenario, points, fixed) if isinstance(job, Request)]):
        raise ValueError("tradeoff traces the optimiser's own methods; use sweep for a baseline or for your function")
    if (first := requests[0]).scenario.groups == 1 and first.options.existing is None:
        raise ValueError("groups=1 has no CPSL to trade against; sweep papr_limit_db instead")
    index, store = choose_device(device, first.scenario, first.count, need_cupy=True), DesignStore(folder)
    warn_before([first])
    arrays = cache(arrays_on)  # which keep their plans from one point to the next

    def designed(request: Request, on: int) -> Design:
        start = time.perf_counter()
        return timed(run([request], arrays(on), threads), start)[0]

    with recording(store, points, requests, settings.shared_cells(scenario, axes, fixed)) as (keys, scores):
        for key, request in zip(keys, tqdm(requests, unit="design", disable=not bar), strict=True):
            if key not in scores:
                if (design := with_fallback(partial(designed, request), index, device)).interrupted:
                    raise KeyboardInterrupt
                scores[key] = store.save(key, score(design, threads))
    surface = Surface(store, points, keys, scores)
    if missed := feasible(surface).count(False):
        _checks.warn(f"{missed} of {len(points)} designs missed their PAPR limit, and are left off the curves")
    return surface
