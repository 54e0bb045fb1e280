"""The results of many designs, which stay on disk until they are asked for."""

import csv
import io
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, astuple, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from .. import _checks
from .._design.design import Design
from .._io.atomic import replacing
from .._io.text import inert
from .._scenario.scenario import Scenario
from .._score.metrics import Metrics
from .._signal.waveform import Waveform
from .._tables import ShownAsTable, Table
from .store import DesignStore, PointScore

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN_POINTS = 12
_LEVELS = ("apsl_db", "cpsl_db", "papr_db")
_ALWAYS = (*_LEVELS, "frame_papr_db", "mainlobe_width")
_LONGEST_CELL = 30000  # characters; a spreadsheet takes no more, and a grid of existing groups would


def _cell(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Design):
        return "a design"
    if isinstance(value, Waveform) and value.label:
        return value.label
    if isinstance(value, Scenario):
        return f"D={value.groups}, K={value.symbols}, M={value.subcarriers}, N={value.fft_size}"
    if isinstance(value, str | int | float):
        return value
    return text if len(text := repr(value)) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."


def levels_of(metrics: Metrics) -> tuple[float, float, float]:
    return metrics.apsl_db, metrics.cpsl_db, max(metrics.papr_db, metrics.frame_papr_db)


def best_index(scored: Sequence[Metrics | None], apsl_weight: float = 0.5, **limits: float | None) -> int | None:
    _checks.known_keys("limit", limits, _LEVELS)
    bounds = [math.inf if limits.get(name) is None else _checks.number(name, limits[name]) for name in _LEVELS]
    if not 0 <= _checks.number("apsl_weight", apsl_weight) <= 1:
        raise ValueError(f"apsl_weight must be between 0 and 1, not {apsl_weight}")
    losses = {}
    for index, metrics in enumerate(scored):
        if metrics and all(level <= bound for level, bound in zip(levels_of(metrics), bounds, strict=True)):
            terms = (apsl_weight * metrics.apsl_db, (1 - apsl_weight) * metrics.cpsl_db)
            losses[index] = sum(term for term in terms if math.isfinite(term))
    return min(losses, key=losses.__getitem__, default=None)


class Study(ShownAsTable, Sequence[Design | None]):
    """What `sweep` returns: a sequence of its designs in the order of the axes, the last axis changing fastest.

    Each design is read from the folder when it is asked for. A point that failed gives None.

    Attributes:
        points: The values of the axes at each point.
        metrics: The `Metrics` of each point, or None.
        failures: The cause for each point that failed, by its index.
    """

    def __init__(
        self,
        store: DesignStore,
        points: Sequence[Mapping[str, Any]],
        keys: Sequence[str],
        outcomes: Mapping[str, PointScore | str],
    ) -> None:
        self._store, self._keys, self.points = store, list(keys), list(points)
        found = [outcomes.get(key, "not computed yet") for key in keys]
        self._scores = [outcome if isinstance(outcome, PointScore) else None for outcome in found]
        self.metrics = [score and score.metrics for score in self._scores]
        self.failures = {index: outcome for index, outcome in enumerate(found) if isinstance(outcome, str)}

    def __len__(self) -> int:
        return len(self._keys)

    @overload
    def __getitem__(self, index: int) -> Design | None: ...
    @overload
    def __getitem__(self, index: slice) -> list[Design | None]: ...
    def __getitem__(self, index: int | slice) -> Design | list[Design | None] | None:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        return self._store.load(self._keys[index]) if self._scores[index] else None

    def pareto_front(self) -> list[int]:
        """The indices of the points that no other point beats in APSL, CPSL and PAPR at once."""
        front: list[int] = []
        levels = {index: levels_of(metrics) for index, metrics in enumerate(overall_metrics(self)) if metrics}
        for index in sorted(levels, key=levels.__getitem__):  # in this order a point comes after any that beats it
            own = levels[index]
            if not any(levels[i] != own and levels[i][1] <= own[1] and levels[i][2] <= own[2] for i in front):
                front.append(index)
        return sorted(front)

    def best(
        self,
        *,
        apsl_db: float | None = None,
        cpsl_db: float | None = None,
        papr_db: float | None = None,
        apsl_weight: float = 0.5,
    ) -> Design | None:
        """The design with the lowest w·APSL + (1 − w)·CPSL among those within their own limits and these.

        Args:
            apsl_db: The highest APSL allowed.
            cpsl_db: The highest CPSL allowed, against the existing groups too.
            papr_db: The highest PAPR allowed, of a symbol and of a frame.
            apsl_weight: w, from 0 to 1.

        Returns:
            The design, or None if none is within the limits.
        """
        index = best_index(feasible_metrics(self), apsl_weight, apsl_db=apsl_db, cpsl_db=cpsl_db, papr_db=papr_db)
        return None if index is None else self[index]

    def records(self) -> list[dict[str, Any]]:
        """The rows of results.csv, as `pandas.DataFrame` takes them.

        Returns:
            For each point, the values of its axes, its metrics, and "feasible", "pareto", "file" and "error". A point
            that failed has None for its figures.
        """
        front, names = set(self.pareto_front()), list(dict.fromkeys(name for point in self.points for name in point))
        figures = [figures_of(score) for score in self._scores]
        columns, rows = list(dict.fromkeys(name for each in [_ALWAYS, *figures] for name in each)), []
        for index, (point, score, key) in enumerate(zip(self.points, self._scores, self._keys, strict=True)):
            row = {name: _cell(point[name]) if name in point else None for name in names}
            row |= {
                name: figures[index].get(name, 0.0 if score and name == "window_loss_db" else None) for name in columns
            }
            found = (score.feasible, index in front, f"designs/{key}.npz") if score else (None,) * 3
            rows.append(
                row | dict(zip(("feasible", "pareto", "file"), found, strict=True), error=self.failures.get(index))
            )
        return rows

    def plot(self, x: str | None = None, y: str = "cpsl_db", ax: "Axes | None" = None) -> "Figure":
        """Draws one column of `records` against another. The other axes but the seed give the colours.

        Args:
            x: An axis of the sweep, or a metric. By default "apsl_db", and the Pareto front is then ringed.
            y: A metric, such as "papr_db".
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The Matplotlib figure. A design that missed a limit is drawn as a cross.

        Raises:
            ValueError: If a name is not a column.
        """
        from .._plots.studies import study_figure

        return study_figure(self.records(), list(self.points[0]), x, y, ax)

    def _table(self) -> Table:
        counts = f"{len(self)} points, {len(self.failures)} failed, {feasible(self).count(False)} missed a limit"
        more = f"; the first {_SHOWN_POINTS} are shown" * (len(self) > _SHOWN_POINTS)
        table = points_table(self, range(min(len(self), _SHOWN_POINTS)), {})
        return table._replace(title=f"{type(self).__name__}: {counts}{more}")


# These are functions and not methods, to keep them out of the public interface of `Study`.


def feasible(study: Study) -> list[bool | None]:
    """Whether each point met its limits; None for one that failed."""
    return [score.feasible if score else None for score in study._scores]


def record(study: Study, index: int) -> dict[str, Any]:
    """One point as plain values."""
    score = study._scores[index]
    return {
        "point": {name: _cell(value) for name, value in study.points[index].items()},
        "metrics": score and asdict(score.metrics),
        "feasible": score and score.feasible,
        "file": score and str(study._store.path(study._keys[index])),
        "error": study.failures.get(index),
    }


def figures_of(score: PointScore | None) -> dict[str, Any]:
    """A point's metrics. Those beyond the usual five come only if they matter."""
    if score is None:
        return {}
    figures = {name: value for name, value in asdict(score.metrics).items() if name in _ALWAYS or value}
    if figures.get("mainlobe_cells") == figures["mainlobe_width"]:
        del figures["mainlobe_cells"]
    if not score.lists_aclr:
        del figures["aclr_db"]
    if not score.lists_isl:
        figures = {name: value for name, value in figures.items() if not name.endswith("isl_db")}
    return figures | ({} if score.existing_cpsl_db is None else {"existing_cpsl_db": score.existing_cpsl_db})


def overall_metrics(study: Study) -> list[Metrics | None]:
    """What the points are ranked by: their metrics, with the existing groups counted in the CPSL."""

    def overall(score: PointScore) -> Metrics:
        against = -math.inf if score.existing_cpsl_db is None else score.existing_cpsl_db
        return replace(score.metrics, cpsl_db=max(score.metrics.cpsl_db, against))

    return [score and overall(score) for score in study._scores]


def feasible_metrics(study: Study) -> list[Metrics | None]:
    """The same, with None for a point that missed a limit."""
    return [
        metrics if within else None for metrics, within in zip(overall_metrics(study), feasible(study), strict=True)
    ]


def points_table(study: Study, indices: Iterable[int], notes: Mapping[int, str]) -> Table:
    rows, overall, within = [], overall_metrics(study), feasible(study)
    for index in indices:
        figures = astuple(metrics)[:4] if (metrics := overall[index]) else ("",) * 4
        status = {None: ["failed"], False: ["missed a limit"], True: []}[within[index]]
        values = (textwrap.shorten(str(_cell(value)), 60, placeholder="...") for value in study.points[index].values())
        rows.append([index, *values, *figures, ", ".join(([notes[index]] if index in notes else []) + status)])
    return Table(["point", *study.points[0], "APSL dB", "CPSL dB", "PAPR dB", "frame PAPR dB", ""], rows)


def write_table(study: Study) -> None:
    """results.csv: one line for each point."""
    rows, text = study.records(), io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: inert(v) if isinstance(v, str) else v for name, v in row.items()} for row in rows)
    with replacing(study._store.folder / "results.csv") as file:
        file.write(text.getvalue().encode())
