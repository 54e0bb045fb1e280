"""MAT-files: a design as MATLAB variables, and the arrays of anyone's file."""

import io
import subprocess
import sys
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._design.design import Design
from .._scenario.geometry import group_names, window_weights
from .._scenario.links import Link
from .._scenario.scenario import FIELDS, Scenario, field_values, rederive_defaults
from .._score.metrics import HISTORY
from . import designs
from .archive import Archive, RefusedError, check_shape, reading, stored_json
from .atomic import replacing
from .migrations import stored_scenario

_REVERSED = (
    "grid",
    "filter",
    "sequences",
    "phase_indices",
    "setting_init_sequences",
    "setting_existing",
    "setting_existing_bins",
)
_VECTORS = ("fdss", "setting_sidelobe_mask_db")
_LISTS = ("subcarrier_indices", "symbol_times", "range_window", "doppler_window")  # among a scenario's fields
_LINK_COLUMNS = 7  # the two groups, the two ends of the delay and of the shift, and the gain
_ROUNDING = 1e-9  # relative; another release of SciPy may round a window's weights differently


def _doubles(values: Mapping[str, Any]) -> dict[str, NDArray[np.float64]]:
    """MATLAB's arithmetic goes wrong on integer types, and its "none" is []."""
    return {name: np.zeros((0, 0)) if value is None else np.array(value, np.float64) for name, value in values.items()}


def _scenario_fields(scenario: Scenario) -> dict[str, Any]:
    """The fields for MATLAB: windows as weights, indices in a column for each symbol, and links with groups from 1."""
    fields = field_values(scenario) | window_weights(scenario)
    del fields["network"]
    if scenario.subcarrier_indices is not None:
        fields["subcarrier_indices"] = np.array(scenario.subcarrier_indices).T
    if scenario.links is not None:  # an empty matrix is MATLAB's "none", so an empty list is written as one echo link
        links = scenario.links or [Link(0, 0)]
        fields["links"] = [[x.transmitter + 1, x.receiver + 1, *x.delay, *x.shift, x.gain_db] for x in links]
    return fields


def _field_value(name: str, values: NDArray[Any]) -> Any:
    """One field of MATLAB's scenario struct as `Scenario` takes it. This undoes `_scenario_fields`."""
    if values.size == 0:
        return None
    if name == "links":
        if values.ndim != 2 or values.shape[1] != _LINK_COLUMNS:
            raise ValueError(f"links must have a row of {_LINK_COLUMNS} numbers for each link")
        return [Link(p - 1, q - 1, (a, b), (c, d), gain_db) for p, q, a, b, c, d, gain_db in values.tolist()]
    if name == "subcarrier_indices" and values.size != max(values.shape):
        return values.T
    if name in _LISTS and values.dtype.kind != "U":
        return values.ravel()
    if values.size > 1:
        raise ValueError(f"{name} must be one value, not {values.size}")
    return bool(values.item()) if name == "in_step" else values.item()


def _edited_scenario(stored: Scenario | None, struct: Mapping[str, NDArray[Any]]) -> Scenario:
    """The stored scenario with each field that the user has changed in its struct, or else the struct's own."""
    _checks.known_keys("field of a scenario", struct, [name for name in FIELDS if name != "network"])
    written = {} if stored is None else _doubles(_scenario_fields(stored))

    def is_unchanged(name: str, values: NDArray[Any]) -> bool:
        if name not in written or values.dtype.kind == "U" or values.size != written[name].size:
            return False
        return np.allclose(values.ravel(), written[name].ravel(), rtol=_ROUNDING, atol=_ROUNDING**2)

    changes = {name: _field_value(name, values) for name, values in struct.items() if not is_unchanged(name, values)}
    if stored is None:
        return rederive_defaults(Scenario(**{name: value for name, value in changes.items() if value is not None}))
    return replace(stored, **changes) if changes else stored


def write_mat(path: Path, variables: Mapping[str, Any]) -> None:
    from scipy.io import savemat

    with replacing(path) as file:
        savemat(file, variables, oned_as="column")


def save_mat(design: Design, path: Path) -> None:
    variables: dict[str, Any] = {
        "scenario": _doubles(_scenario_fields(design.scenario)),
        "metrics": _doubles(asdict(design.metrics)),
        "existing_cpsl_db": design.existing_cpsl_db,
        "feasible": float(design.feasible),
    }
    if design.notch_depths_db:
        variables["notch_depths_db"] = np.array(design.notch_depths_db)
    if names := group_names(design.scenario):
        variables["stations"] = np.array(names, object)
    for name, values in designs.to_arrays(design).items():
        if name == "history":
            variables[name] = _doubles({field: values[field] for field in HISTORY.names or ()})
        elif name == "metadata":
            variables[name] = str(values)
        else:
            values = values.astype(np.float64) if values.dtype.kind == "i" else values
            variables[name] = values.T if name in _REVERSED else values
    write_mat(path, variables)


def read_mat(path: Path) -> dict[str, NDArray[Any]]:
    """Every numeric array and text in a MAT-file of any version, in MATLAB's axis order."""
    with reading(path, "a MAT-file"):
        script = Path(__file__).with_name("mat_program.py")
        # -P keeps the script's folder off the path, where its modules would hide others of their names.
        command = [sys.executable, "-P", "-W", "ignore", str(script), str(path.resolve()), str(_core.available_bytes())]
        run = subprocess.run(command, capture_output=True, timeout=30 + path.stat().st_size / 1e6, check=False)
        if run.returncode != 0:
            said = run.stderr.decode(errors="replace").strip().splitlines()
            reason = said[-1] if run.returncode > 0 and said else "it is damaged, and crashed the MAT-file parser"
            raise RefusedError(f"cannot read {path}: {reason}")
        with zipfile.ZipFile(io.BytesIO(run.stdout)) as file:
            return {name[1:]: values for name, values in Archive(file).items()}


def three_axes(values: NDArray[Any]) -> NDArray[Any]:
    """MATLAB drops trailing axes of length 1."""
    return values.reshape(values.shape + (1,) * (3 - values.ndim))


def _within(variables: Mapping[str, NDArray[Any]], struct: str) -> dict[str, NDArray[Any]]:
    """The fields of the struct of this name. The empty name stands for the file's own variables."""
    prefix = struct and f"{struct}."
    return {name.removeprefix(prefix): values for name, values in variables.items() if name.startswith(prefix)}


def design_names(variables: Mapping[str, NDArray[Any]]) -> list[str]:
    """The structs that are designs, as `save file design` writes them. The file's own variables have the empty name."""
    structs = [name.rpartition(".")[0] for name in variables if name.rpartition(".")[2] == "format_version"]
    found = [name for name in structs if designs.is_design(_within(variables, name))]
    return [""] if "" in found else found


def _scenario_struct(variables: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    return {name: values for name, values in _within(variables, "scenario").items() if name != "metadata"}


def design_of(path: Path, variables: Mapping[str, NDArray[Any]], name: str | None = None) -> Design:
    """The design that is the struct of this name, or else the file's only one."""
    if name is None and len(names := design_names(variables)) > 1:
        raise RefusedError(
            f"{path} holds several designs: {', '.join(names)}. Save one alone, or pick it with `variable`"
        )
    variables = _within(variables, name or next(iter(design_names(variables)), ""))
    with reading(path, designs.KIND):
        arrays = {name: three_axes(v).T if name in _REVERSED else v for name, v in variables.items() if "." not in name}
        arrays |= {name: arrays[name].ravel() for name in _VECTORS if name in arrays}
        designs.metadata(path, arrays if designs.is_design(arrays) else variables)
        arrays["history"] = np.zeros(variables.get("history.step", np.zeros(0)).size, HISTORY)
        for field in (HISTORY.names or ()) if arrays["history"].size else ():
            column = _checks.numeric_array(f"history.{field}", variables[f"history.{field}"]).ravel()
            check_shape(f"history.{field}", column, arrays["history"].size)
            arrays["history"][field] = column
        return designs.from_arrays(path, arrays, lambda stored: _edited_scenario(stored, _scenario_struct(variables)))


def read_scenario(path: Path) -> Scenario:
    """The scenario of the file's design, or its struct `scenario`.

    The toolbox puts the design's `metadata` into that struct, because it has the stations and the windows' names.
    """
    variables = read_mat(path)
    if design_names(variables) or not _scenario_struct(variables):
        return design_of(path, variables).scenario
    with reading(path, "a scenario"):
        text = variables.get("scenario.metadata")
        stored = (
            None if text is None else stored_scenario(stored_json("metadata", text, designs.METADATA)["scenario"], ())
        )
    return _edited_scenario(stored, _scenario_struct(variables))
