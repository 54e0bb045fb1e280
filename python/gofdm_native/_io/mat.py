"""MAT-files: a design as MATLAB variables, and the arrays of anyone's file."""

import io
import subprocess
import sys
import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._design.design import Design
from .._scenario.geometry import group_names, window_weights
from .._scenario.links import Link
from .._scenario.scenario import Scenario, field_values
from .._score.metrics import HISTORY
from . import designs
from .archive import Archive, RefusedError, reading
from .atomic import replacing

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


def save_mat(design: Design, path: Path) -> None:
    from scipy.io import savemat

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
    with replacing(path) as file:
        savemat(file, variables, oned_as="column")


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


def design_of(path: Path, variables: Mapping[str, NDArray[Any]]) -> Design:
    with reading(path, designs.KIND):
        arrays = {name: three_axes(v).T if name in _REVERSED else v for name, v in variables.items() if "." not in name}
        arrays |= {name: arrays[name].ravel() for name in _VECTORS if name in arrays}
        designs.metadata(path, arrays)
        arrays["history"] = np.zeros(variables.get("history.step", np.zeros(0)).size, HISTORY)
        for field in (HISTORY.names or ()) if arrays["history"].size else ():
            arrays["history"][field] = variables[f"history.{field}"].ravel()
        return designs.from_arrays(path, arrays)
