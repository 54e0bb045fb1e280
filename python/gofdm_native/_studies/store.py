"""A sweep's folder, with its designs and the list of its points: format version 2, which docs/files.md describes."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._design.design import Design
from .._io import designs, migrations
from .._io.archive import (
    NewerFormatError,
    check_record,
    key_of,
    open_archive,
    reading,
    require_version,
    to_json,
    write_archive,
)
from .._io.atomic import replacing, require_own, require_writable
from .._optimize.request import Request
from .._score.metrics import Metrics
from .methods import Call
from .points import (
    Cell,
    Job,
    Point,
    code_of,
    design_cells,
    identity_of,
    own_arguments,
    point_cells,
    point_name,
    user_functions,
)

FOLDER_VERSION = 2
_MARKER = "the marker of a sweep folder"
_CELLS = dict[str, Cell | bool]
_POINT = {"name": str, "key": str, "cells": _CELLS, "code": dict[str, dict[str, str]], "arguments": _CELLS}
_CONTENTS = {"runs": [{"shared": _CELLS, "points": [_POINT | {"error": str | None}]}], "replaced": [str]}


class PointScore(NamedTuple):
    metrics: Metrics
    feasible: bool
    existing_cpsl_db: float | None = None  # if the design has existing groups
    seconds: float | None = None  # the time that the design took, without its scoring
    optimized: bool = True  # false for a baseline or a user's function, which need not aim for the limits


class Entry(NamedTuple):
    """One point in a folder's list."""

    name: str  # a later point of the same name takes its place
    key: str  # of its design
    cells: dict[str, Cell]  # the values of the axes
    code: dict[str, dict[str, str]]  # the digest of each function, by its setting and then its name
    arguments: dict[str, Cell]  # those of a user's function that are not settings of every sweep
    error: str | None = None


class Run(NamedTuple):
    """The points of one call of `sweep`, and the settings that they share."""

    shared: dict[str, Cell]
    entries: list[Entry]


class _Stored(NamedTuple):
    design: Design
    version: int
    metadata: dict[str, Any]
    seconds: float | None


def _point_score(design: Design, metrics: Metrics, feasible: bool, against: float | None, seconds: Any) -> PointScore:
    against = None if "existing" not in design.settings else -math.inf if against is None else against
    return PointScore(metrics, feasible, against, seconds, not design.settings.keys() & {"baseline", "function"})


def _unknown_code(design: Design) -> dict[str, dict[str, str]]:
    names = [term["name"] for term in design.settings.get("terms", ())]
    return {"terms": dict.fromkeys(names, "unknown")} if names else {}


def _with_infinities(values: dict[str, Any]) -> dict[str, Any]:
    """JSON has null for a cell that is infinite."""
    return {name: math.inf if value is None and name != "error" else value for name, value in values.items()}


class DesignStore:
    """Each design is a file, under a key that is made from its settings and from the code of the user's functions."""

    def __init__(self, folder: Path, for_writing: bool = True) -> None:
        self.folder = folder.absolute()
        self._marker, self.table = self.folder / "study.json", self.folder / "results.csv"
        if self._marker.exists():
            self._contents()  # which checks its version
        elif not for_writing:
            raise ValueError(f"{folder} is a folder without study.json, so no sweep made it; name a design's file")
        if not for_writing:
            return
        if self.table.exists():
            require_own(self.table, rb"[^\n]*,feasible,pareto,file,error\r?\n", "move it, or choose another folder")
        try:
            (folder / "designs").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"cannot use the folder {folder}: {error.strerror}") from None
        require_writable(self.path("probe"))
        if not self._marker.exists():
            self._write([], set())

    def path(self, key: str) -> Path:
        return self.folder / "designs" / f"{key}.npz"

    def _present(self) -> set[str]:
        return {path.stem for path in (self.folder / "designs").glob("*.npz")}

    def _stored(self, key: str) -> _Stored:
        with open_archive(path := self.path(key), designs.KIND) as archive:
            design, seconds = designs.from_arrays(path, archive), archive.get("seconds")
            values, version = designs.metadata(path, archive), int(archive["format_version"].item())
            taken = None if seconds is None else _checks.number("its seconds", seconds.tolist())
            return _Stored(design, version, values, taken)

    def _read(self, key: str) -> _Stored | None:
        """None if the design is missing or damaged."""
        try:
            return self._stored(key)
        except NewerFormatError:
            raise
        except (FileNotFoundError, ValueError):
            return None

    def keys(self, jobs: Sequence[Job]) -> list[str]:
        """The key under which each job's design is found, or is to be saved."""
        keys, present, found = [key_of(identity_of(job)) for job in jobs], self._present(), {}
        plain = {index: job for index, job in enumerate(jobs) if isinstance(job, Request) and not code_of(job)}
        own = [keys[index] for index in plain]
        for key in present.difference(keys) if not present.issuperset(own) else ():
            with suppress(OSError, NewerFormatError):
                if read := self._read(key):
                    found[key] = read.version, read.design.scenario.doppler_bins
        for index, key in zip(plain, migrations.sweep_keys([*plain.values()], own, present, found), strict=True):
            keys[index] = key
        return keys

    def score(self, key: str) -> PointScore | str | None:
        """None if the design is missing, and the cause if it is damaged. Either way it has to be computed."""
        try:
            design, version, values, seconds = self._stored(key)
            with reading(self.path(key), designs.KIND):
                check_record("metadata", values, designs.FIGURES)
                metrics = designs.stored_metrics(values["metrics"], design.scenario.links is not None)
        except FileNotFoundError:
            return None
        except NewerFormatError:
            raise
        except ValueError as error:
            return str(error)
        if rescored := migrations.rescored_metrics(version, design, values["metrics"]):
            return _point_score(design, rescored, design.feasible, design.existing_cpsl_db, seconds)
        metrics = migrations.completed_metrics(metrics, design)
        return _point_score(design, metrics, values["feasible"], values.get("existing_cpsl_db"), seconds)

    def load(self, key: str) -> Design:
        return designs.load_npz(self.path(key))

    def save(self, key: str, design: Design) -> PointScore:
        seconds = vars(design)["_seconds"]
        write_archive(self.path(key), designs.to_arrays(design) | {"seconds": np.array(seconds)})
        return _point_score(design, design.metrics, design.feasible, design.existing_cpsl_db, seconds)

    def _contents(self) -> dict[str, Any]:
        with reading(self._marker, _MARKER):
            contents = json.loads(self._marker.read_bytes(), object_hook=_with_infinities)
            check_record("content", contents, {"format_version": Any})
            if require_version(self._marker, contents["format_version"], FOLDER_VERSION) > 1 or "runs" in contents:
                check_record("content", contents, _CONTENTS)
            return dict(contents)

    def _write(self, runs: Sequence[Run], replaced: set[str]) -> None:
        listed = [{"shared": run.shared, "points": [entry._asdict() for entry in run.entries]} for run in runs]
        contents = {"format_version": FOLDER_VERSION, "runs": listed, "replaced": sorted(replaced)}
        with replacing(self._marker) as file:
            file.write(to_json(contents).encode() + b"\n")

    def _run_in_table(self) -> Run:
        """A folder of version 1 lists only the points of its latest run, in results.csv."""
        with reading(self.table, "a sweep's table"):
            rows = migrations.sweep_rows(self.table)
        entries, described = [], []
        for cells, key, error in rows:
            if read := key and self._read(key):
                described.append(own := design_cells(read.design))
                texts = {name for name, value in cells.items() if isinstance(value, str)}  # which were reprs
                cells |= {name: own[name] for name in texts & own.keys() - {"waveform"}}
            name = key or key_of(cells)
            entries.append(Entry(name, name, cells, _unknown_code(read.design) if read else {}, {}, error or None))
        first = described[0] if described else {}
        shared = {name: value for name, value in first.items() if all(x.get(name) == value for x in described)}
        return Run(shared, entries)

    def runs(self) -> tuple[list[Run], set[str]]:
        """Every point of the folder, the earliest first, and the keys of the designs that later ones have replaced.

        A design that the list lacks is a run of its own.
        """
        contents = self._contents()
        runs = [
            Run(run["shared"], [Entry(*map(each.get, Entry._fields)) for each in run["points"]])
            for run in contents.get("runs", ())
        ]
        replaced = set(contents.get("replaced", ()))
        if "runs" not in contents and self.table.exists():
            runs = [self._run_in_table()]
        unlisted = self._present() - replaced - {entry.key for run in runs for entry in run.entries}
        in_order = sorted(unlisted, key=lambda key: (self.path(key).stat().st_mtime_ns, key))
        found = {key: read.design for key in in_order if (read := self._read(key))}
        earlier = [
            Run(design_cells(each), [Entry(key, key, {}, _unknown_code(each), {})]) for key, each in found.items()
        ]
        return earlier + runs, replaced

    def add(self, run: Run, earlier_names: set[str]) -> list[Run]:
        """Lists a run's points in place of those that have `earlier_names`, and returns the folder's runs."""
        runs, replaced = self.runs()
        replaced |= {entry.key for each in runs for entry in each.entries}
        runs = [each._replace(entries=[x for x in each.entries if x.name not in earlier_names]) for each in runs]
        runs = [each for each in (*runs, run) if each.entries]
        self._write(runs, replaced - {entry.key for each in runs for entry in each.entries})
        return runs


def listed_run(
    points: Sequence[Point], jobs: Sequence[Job], keys: Sequence[str], shared: Mapping[str, Cell]
) -> tuple[Run, set[str]]:
    """The run as its folder lists it, and all the names that its points may have had in that list before."""
    entries, names = [], set[str]()
    for cells, job, key in zip(point_cells(points), jobs, keys, strict=True):
        settings, digests = {**shared, **cells}, [function.digest for function in user_functions(job)]
        if isinstance(job, Call):
            code = {"method": {str(settings["method"]): digests[0]}} if digests else {}
        else:
            code = {"terms": dict(zip((x.name for x in job.options.terms), digests, strict=True))} if digests else {}
        entries.append(Entry(point_name(job, settings, cells), key, cells, code, own_arguments(job)))
        # Version 1 knew a design by a key without its code, and a point that failed by its cells alone.
        names |= {entries[-1].name, key, key_of(job.identity()), key_of(cells)}
    return Run(dict(shared), entries), names
