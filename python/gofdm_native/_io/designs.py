"""A design as named arrays and one JSON text: format version 6, which docs/files.md describes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from types import NoneType
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._design.design import Design
from .._limits.papr import LOWEST
from .._optimize.awsgnet import AWSGNet
from .._optimize.optimize import DESIGN_OPTIONS
from .._scenario.geometry import GRID_AXES, SEQUENCE_AXES, grid_shape, has_group_patterns
from .._scenario.scenario import Scenario, field_values
from .._score.metrics import Metrics
from .._signal import waveform as waveforms
from .archive import (
    RefusedError,
    check_record,
    check_shape,
    open_archive,
    require_version,
    stored_history,
    stored_json,
    to_json,
    write_archive,
)
from .migrations import required_fields, stored_scenario

FORMAT_VERSION = 6
KIND = "a gofdm design"

# The kinds of what is stored, for `check_record`. A plain option is stored with the type that `optimize` gives it.
_SETTINGS: dict[str, Any] = {
    f"{name}?": (*declared.types, NoneType)
    for name, declared in DESIGN_OPTIONS.items()
    if set(declared.types) <= {bool, int, float, str, NoneType}
} | {
    "phases?": (int, Literal[waveforms.PI2_BPSK], NoneType),
    "papr_limit_db?": (float, Literal[LOWEST], NoneType),
    "notches?": list[tuple[float, float, float]] | None,
    "sidelobe_mask_db?": str | NDArray[Any] | None,
    "terms?": [{"name": str, "weight": float}],
    "awsgnet?": (dict.fromkeys((each.name for each in fields(AWSGNet)), Any), NoneType),
    "filter?": dict,
    **dict.fromkeys(("fdss?", "method?", "init?", "baseline?", "function?", "stopped_by?"), str | None),
    **dict.fromkeys(("existing?", "existing_bins?", "init_sequences?"), np.ndarray),
}
METADATA = {"scenario": dict, "waveform": {"name": str, "label?": str | None}, "settings": dict, "interrupted": bool}
# A design computes these again when it is opened, so only a sweep relies on the stored ones.
FIGURES = {"metrics": dict[str, float | None], "feasible": bool, "existing_cpsl_db?": float | None}


def summary(design: Design) -> dict[str, Any]:
    """Everything but the arrays. An interrupted design is saved at once, without waiting for its metrics."""
    scored = not design.interrupted or "_score" in vars(design)
    return {
        "library_version": _core.version,
        "scenario": field_values(design.scenario),
        "waveform": {k: v for k, v in waveforms.describe(design.waveform).items() if not isinstance(v, np.ndarray)},
        "settings": {k: v for k, v in design.settings.items() if not isinstance(v, np.ndarray)},
        "metrics": asdict(design.metrics) if scored else None,
        **({"existing_cpsl_db": design.existing_cpsl_db} if scored and "existing" in design.settings else {}),
        **({"notch_depths_db": design.notch_depths_db} if scored and "notches" in design.settings else {}),
        "feasible": design.feasible if scored else None,
        "interrupted": design.interrupted,
    }


def to_arrays(design: Design) -> dict[str, NDArray[Any]]:
    arrays = {
        "format_version": np.array(FORMAT_VERSION),
        "metadata": np.array(to_json(summary(design))),
        "sequences": design.sequences,
        "fdss": design.fdss,
        "grid": design.grid,
        "history": design.history,
    }
    if design.filter is not None:
        arrays["filter"] = design.filter
    if (indices := design.phase_indices) is not None:
        arrays["phase_indices"] = indices
    for prefix, values in (("waveform_", waveforms.describe(design.waveform)), ("setting_", design.settings)):
        arrays |= {prefix + name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    return arrays


def is_design(arrays: Mapping[str, Any]) -> bool:
    return "format_version" in arrays and "metadata" in arrays


def metadata(path: Path, arrays: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    if "format_version" in arrays:
        require_version(path, arrays["format_version"], FORMAT_VERSION)
    if not is_design(arrays):
        raise RefusedError(
            f"{path} is not a saved design: it holds {', '.join(arrays) or 'nothing'}, without format_version and "
            "metadata. To score a bare grid, use gofdm.evaluate or the command `gofdm evaluate`"
        )
    return dict(stored_json("metadata", arrays["metadata"], METADATA))


def stored_metrics(values: Mapping[str, float | None], has_links: bool) -> Metrics:
    values = {name: value for name, value in values.items() if not (has_links and name.endswith("isl_db"))}
    # JSON has null for −inf, which only a level can be.
    numbers = dict.fromkeys(("papr_db", "frame_papr_db", "mainlobe_width", "window_loss_db?"), float)
    check_record("metrics", values, numbers | dict.fromkeys(("apsl_db", "cpsl_db"), Any))
    _checks.known_keys("field of its metrics:", values, [each.name for each in fields(Metrics)])
    return Metrics(**{name: -math.inf if value is None else value for name, value in values.items()})


def _require_energy(name: str, grid: NDArray[Any]) -> None:
    for group in np.flatnonzero(~grid.any(axis=(1, 2)))[:1]:
        raise ValueError(f"its {name}[{group}] is all zeros")


def _checked_settings(settings: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    check_record("settings", settings, _SETTINGS)
    for name, values in settings.items():
        if isinstance(values, np.ndarray):
            _checks.finite_array(f"setting_{name}", values)
    if "existing" in settings:
        check_shape("setting_existing", settings["existing"], None, scenario.symbols, scenario.subcarriers)
        _require_energy("setting_existing", settings["existing"])
    if "existing_bins" in settings or ("existing" in settings and has_group_patterns(scenario)):
        check_record("settings", settings, {"existing": Any, "existing_bins": Any})
        check_shape("setting_existing_bins", settings["existing_bins"], *settings["existing"].shape)
    return settings


def _stored_waveform(values: dict[str, Any]) -> waveforms.Waveform:
    needed = ("a", "b") if values["name"] == "custom" else waveforms.OPTIONS
    check_record("waveform", values, dict.fromkeys(needed, Any))
    _checks.known_keys("field of its waveform:", values, ("name", *needed, *["label"] * ("a" in needed)))
    return waveforms.restore(values)


def from_arrays(
    path: Path, arrays: Mapping[str, NDArray[Any]], edit: Callable[[Scenario], Scenario] = lambda stored: stored
) -> Design:
    """`edit` applies any changes to the scenario that the file has outside its metadata."""
    values = metadata(path, arrays)

    def with_arrays(prefix: str, plain: dict[str, Any]) -> dict[str, Any]:
        return plain | {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}

    scenario = edit(stored_scenario(values["scenario"], required_fields(int(arrays["format_version"].item()))))
    waveform = _stored_waveform(with_arrays("waveform_", values["waveform"]))
    sequences, fdss, grid = (_checks.finite_array(name, arrays[name]) for name in ("sequences", "fdss", "grid"))
    _checks.shape("sequences", sequences.shape, waveforms.sequence_shape(waveform, scenario), SEQUENCE_AXES)
    _checks.shape("fdss", fdss.shape, (scenario.subcarriers,), "subcarriers")
    _checks.shape("grid", grid.shape, grid_shape(scenario), GRID_AXES)
    _require_energy("grid", grid)
    filters = _checks.finite_array("filter", arrays["filter"]).astype(np.complex128) if "filter" in arrays else None
    if filters is not None:
        _checks.shape("filter", filters.shape, grid.shape, GRID_AXES)
    return Design(
        scenario,
        waveform,
        sequences.astype(np.complex128),
        fdss,
        grid.astype(np.complex128),
        _checked_settings(with_arrays("setting_", values["settings"]), scenario),
        stored_history(arrays["history"], 1),
        values["interrupted"],
        filters,
    )


def save_npz(design: Design, path: Path) -> None:
    write_archive(path, to_arrays(design))


def load_npz(path: Path) -> Design:
    with open_archive(path, KIND) as archive:
        if "checkpoint_version" in archive:
            raise RefusedError(f"{path} is a checkpoint, not a design; pass it to optimize as checkpoint to resume")
        return from_arrays(path, archive)
