"""The results of many designs, which stay on disk until they are asked for."""

import csv
import io
import math
import os
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, astuple, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

from .. import _checks
from .._design.design import Design
from .._io.atomic import as_path, replacing
from .._io.text import inert
from .._score.metrics import Metrics
from .._tables import ShownAsTable, Table
from .points import DEFAULT_CELLS, Cell, Job, Point, point_cells
from .store import DesignStore, PointScore, Run, listed_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN_POINTS = 12
_LEVELS = ("apsl_db", "cpsl_db", "papr_db")
_NOT_COMPUTED = "not computed yet"
_USUAL_FIGURES = dict.fromkeys((*_LEVELS, "frame_papr_db"))
Outcomes = dict[str, PointScore | str]  # each design's score or the cause of its failure, by its key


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

    Each design is read from the folder when it is asked for. A point that failed gives None. `load` returns one too,
    with every point that the folder holds.

    Attributes:
        points: The values of the axes at each point. After `load` they are the numbers and texts of `records`.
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
        found = [outcomes.get(key, _NOT_COMPUTED) for key in keys]
        self._scores = [outcome if isinstance(outcome, PointScore) else None for outcome in found]
        self.metrics = [score and score.metrics for score in self._scores]
        self.failures = {index: outcome for index, outcome in enumerate(found) if isinstance(outcome, str)}

    @cached_property
    def _cells(self) -> list[dict[str, Cell | None]]:
        """The axes' values as a table has them. A column is all numbers or all text, as it is when pandas reads it."""
        cells = point_cells(self.points)
        rows: list[dict[str, Cell | None]] = [{} for _ in cells]
        for name in dict.fromkeys(name for point in self.points for name in point):
            values = [each.get(name) for each in cells]
            kinds = {(isinstance(value, str), isinstance(value, bool)) for value in values if value is not None}
            for row, value in zip(rows, values, strict=True):
                row[name] = str(value) if len(kinds) > 1 and value is not None else value
        return rows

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
        """A row for each point, as `pandas.DataFrame` takes them, and as it reads them from results.csv.

        Returns:
            The values of the axes, with `inf` for no limit; every field of `Metrics` that is defined; "seconds", which
            is the time that the design took; and "feasible", "pareto", "file" and "error". Designs that ran as one
            batch share its time equally. A point that failed has None for its figures.
        """
        front, figures = set(self.pareto_front()), [_figures(score) for score in self._scores]
        columns, rows = _USUAL_FIGURES | {name: None for each in figures for name in each}, []
        for index, (cells, score, key) in enumerate(zip(self._cells, self._scores, self._keys, strict=True)):
            found = (score.seconds, score.feasible, index in front, f"designs/{key}.npz") if score else (None,) * 4
            row = {name: _as_text(value) for name, value in cells.items()} | columns | figures[index]
            row |= zip(("seconds", "feasible", "pareto", "file"), found, strict=True)
            rows.append(row | {"error": _as_text(self.failures.get(index))})
        return rows

    def plot(self, x: str | None = None, y: str = "cpsl_db", ax: "Axes | None" = None) -> "Figure":
        """Draws one column of `records` against another, with a series for each combination of the other settings.

        Against a setting, a series is a line through the means over the seeds, with bars of one standard deviation.
        Against a metric, every design is a point.

        Args:
            x: An axis of the sweep, or a metric. By default "apsl_db", and the Pareto front is then circled.
            y: A metric, such as "papr_db", or "seconds".
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The Matplotlib figure. A marker is hollow where a design missed a limit.

        Raises:
            ValueError: If a name is not a column.
        """
        from .._plots.studies import study_figure

        return study_figure(self.records(), list(self._cells[0]), x, y, ax)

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
        "point": study._cells[index],
        "metrics": score and asdict(score.metrics),
        "seconds": score and score.seconds,
        "feasible": score and score.feasible,
        "file": score and str(study._store.path(study._keys[index])),
        "error": study.failures.get(index),
    }


def missed(study: Study) -> int:
    """How many of the optimiser's own designs missed a limit."""
    return sum(score.optimized and not score.feasible for score in study._scores if score)


def _figures(score: PointScore | None) -> dict[str, float]:
    """The metrics that are defined."""
    figures = asdict(score.metrics) | {"existing_cpsl_db": score.existing_cpsl_db} if score else {}
    return {name: value for name, value in figures.items() if value is not None and not math.isnan(value)}


def _as_text(value: Cell | None) -> Cell | None:
    """Text as it stands in results.csv, where a spreadsheet must not take it for a formula."""
    return inert(value) if isinstance(value, str) and not value.lstrip("-").replace(".", "", 1).isdigit() else value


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
        values = (textwrap.shorten(str(value), 60, placeholder="...") for value in study._cells[index].values())
        rows.append([index, *values, *figures, ", ".join(([notes[index]] if index in notes else []) + status)])
    return Table(["point", *study._cells[0], "APSL dB", "CPSL dB", "PAPR dB", "frame PAPR dB", ""], rows)


def _points_of(runs: Sequence[Run]) -> list[dict[str, Cell]]:
    """Each point's values of the settings that were an axis, or that differ between the runs."""
    latest: dict[tuple[str, str], set[str]] = {}  # the digests of each function in the last run that used it
    for run in runs:
        used = {((key, name), x) for entry in run.entries for key, own in entry.code.items() for name, x in own.items()}
        latest |= {function: {x for each, x in used if each == function} for function in dict(used)}
    points = []
    for shared, entry in ((run.shared, entry) for run in runs for entry in run.entries):
        points.append(point := DEFAULT_CELLS | shared | entry.arguments | entry.cells)
        for key, own in entry.code.items():
            if any(digest not in latest[key, name] for name, digest in own.items()):
                point[key] = f"{point.get(key)} (earlier code)"
    axes = [name for run in reversed(runs) for name in run.entries[0].cells]
    arguments = {name for run in runs for entry in run.entries for name in entry.arguments}

    def differs(name: str) -> bool:
        """A function's argument also differs if some points leave it to its default."""
        methods = {point["method"] for point in points if name in point and name in arguments}
        return len({point.get(name) for point in points if name in point or point["method"] in methods}) > 1

    columns = dict.fromkeys([*axes, *filter(differs, dict.fromkeys(name for point in points for name in point))])
    return [{name: point[name] for name in columns if name in point} for point in points]


def _study_of(store: DesignStore, runs: Sequence[Run], known: Outcomes) -> Study:
    entries, outcomes = [entry for run in runs for entry in run.entries], dict(known)
    for entry in entries:
        if entry.key not in outcomes:
            outcomes[entry.key] = store.score(entry.key) or entry.error or _NOT_COMPUTED
    return Study(store, _points_of(runs), [entry.key for entry in entries], outcomes)


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Every point that a folder holds. It computes no design, and writes nothing."""
    store = DesignStore(as_path("path", folder), for_writing=False)
    if not (runs := [run for run in store.runs()[0] if run.entries]):
        raise ValueError(f"the sweep folder {folder} holds no point yet")
    return _study_of(store, runs, {})


@contextmanager
def recording(
    store: DesignStore, points: Sequence[Point], jobs: Sequence[Job], shared: Mapping[str, Cell]
) -> Iterator[tuple[list[str], Outcomes]]:
    """Gives the points' keys and the scores that the folder has, to which the block adds the rest.

    The points are listed in the folder first, so that `load` finds them if the process is killed. However the block
    ends, results.csv then gets every point of the folder.
    """
    keys = store.keys(jobs)
    found = {key: store.score(key) for key in dict.fromkeys(keys)}
    outcomes: Outcomes = {key: score for key, score in found.items() if isinstance(score, PointScore)}
    if damaged := [cause for cause in found.values() if isinstance(cause, str)]:
        _checks.warn(f"{len(damaged)} damaged design(s) will be computed again. The first: {damaged[0]}")
    run, names = listed_run(points, jobs, keys, shared)
    store.add(run, names)
    try:
        yield keys, outcomes
    finally:
        errors = {key: cause for key, cause in outcomes.items() if isinstance(cause, str)}
        run = run._replace(entries=[entry._replace(error=errors.get(entry.key)) for entry in run.entries])
        rows, text = _study_of(store, store.add(run, names), outcomes).records(), io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        with replacing(store.table) as file:
            file.write(text.getvalue().encode())
