"""A folder of designs, each under a key made from its settings: format version 1, which docs/files.md describes."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from .._design.design import Design
from .._io import designs, migrations
from .._io.archive import NewerFormatError, key_of, open_archive, reading, require_version
from .._io.atomic import replacing, require_own, require_writable
from .._optimize.request import Request
from .._score.metrics import Metrics

FOLDER_VERSION = 1


class PointScore(NamedTuple):
    metrics: Metrics
    feasible: bool
    existing_cpsl_db: float | None = None  # if the design has existing groups
    lists_aclr: bool = False  # if it has links, or a limit on the ACLR
    lists_isl: bool = False  # if that is what it minimised


def _lists_aclr(design: Design) -> bool:
    return design.scenario.links is not None or "aclr_limit_db" in design.settings


def _score_of(design: Design) -> PointScore:
    against = design.existing_cpsl_db if "existing" in design.settings else None
    return PointScore(design.metrics, design.feasible, against, _lists_aclr(design), "sidelobes" in design.settings)


class DesignStore:
    def __init__(self, folder: Path) -> None:
        self.folder, marker = folder.absolute(), folder / "study.json"
        if marker.exists():
            with reading(marker, "the marker of a sweep folder"):
                require_version(marker, json.loads(marker.read_bytes())["format_version"], FOLDER_VERSION)
        if (table := folder / "results.csv").exists():
            require_own(table, rb"[^\n]*,feasible,pareto,file,error\r?\n", "move it, or choose another folder")
        try:
            (folder / "designs").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"cannot use the folder {folder}: {error.strerror}") from None
        require_writable(self.path("probe"))
        if not marker.exists():
            with replacing(marker) as file:
                file.write(json.dumps({"format_version": FOLDER_VERSION}).encode() + b"\n")

    def path(self, key: str) -> Path:
        return self.folder / "designs" / f"{key}.npz"

    def _read(self, key: str) -> tuple[Design, int, dict[str, Any]] | None:
        """The design with its format version and its metadata; None if it is missing or damaged."""
        try:
            with open_archive(path := self.path(key), designs.KIND) as archive:
                design = designs.from_arrays(path, archive)
                return design, int(archive["format_version"]), designs.metadata(path, archive)
        except NewerFormatError:
            raise
        except (FileNotFoundError, ValueError):
            return None

    def keys(self, requests: Sequence[Request]) -> list[str]:
        """The key under which each request's design is found, or is to be saved."""
        keys = [key_of(request.identity()) for request in requests]
        present = {path.stem for path in (self.folder / "designs").glob("*.npz")}
        found = {}
        for key in present.difference(keys) if not present.issuperset(keys) else ():
            with suppress(OSError, NewerFormatError):
                if read := self._read(key):
                    found[key] = read[1], read[0].scenario.doppler_bins
        return migrations.sweep_keys(requests, keys, present, found)

    def score(self, key: str) -> PointScore | None:
        """None if the design is missing or damaged, and so has to be computed."""
        if (read := self._read(key)) is None:
            return None
        design, version, values = read
        try:
            if metrics := migrations.rescored_metrics(version, design, values["metrics"]):
                return _score_of(design)._replace(metrics=metrics)
            metrics = designs.stored_metrics(values["metrics"], design.scenario.links is not None)
            against = values.get("existing_cpsl_db")
            against = -math.inf if against is None and "existing" in design.settings else against
            return PointScore(metrics, values["feasible"], against, _lists_aclr(design), "sidelobes" in design.settings)
        except (AttributeError, KeyError, TypeError, ValueError):  # the stored metrics are damaged
            return None

    def load(self, key: str) -> Design:
        return designs.load_npz(self.path(key))

    def save(self, key: str, design: Design) -> PointScore:
        designs.save_npz(design, self.path(key))
        return _score_of(design)
