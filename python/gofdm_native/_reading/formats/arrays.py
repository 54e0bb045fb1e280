"""NumPy's and MATLAB's files, which hold arrays by name."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ... import _checks
from ..._design.design import Design
from ..._io import designs, mat
from ..._io.archive import RefusedError, open_archive, read_npy, reading
from . import Parsed, Picking
from .text import axis_rate, column_role, instrument_settings


def _pick(
    path: Path, arrays: Mapping[str, NDArray[Any]], variable: str | None
) -> tuple[NDArray[Any], str, float | None]:
    """The array to read, its name, and the sample rate if the file also has a time vector of matching length."""
    numeric = {name: a for name, a in arrays.items() if a.dtype.kind in "iufc" and a.size > 1}
    roles = {name: column_role(name.rpartition(".")[2]) for name in numeric}
    rates = {name: axis_rate(a.ravel()) for name, a in numeric.items() if roles[name] == "time"}
    rest = [name for name in numeric if not rates.get(name)]
    if variable is not None:
        name = _checks.choice("`variable`", variable, arrays)
        values = arrays[name]
    elif len(rest) == 1:
        name, values = rest[0], numeric[rest[0]]
    elif (
        sorted(str(roles[name]) for name in rest) == ["imag", "real"]
        and len({numeric[name].shape for name in rest}) == 1
    ):
        imaginary, real = sorted(rest, key=lambda name: str(roles[name]))
        name, values = f"{real} + j·{imaginary}", numeric[real] + 1j * numeric[imaginary]
    elif not rest:
        raise RefusedError(f"{path} holds no numeric array")
    else:
        listed = ", ".join(f"{name} ({'×'.join(map(str, numeric[name].shape))})" for name in rest)
        raise RefusedError(f"{path} holds several arrays: {listed}. Pick one with `variable` NAME")
    return values, name, next((rate for axis, rate in rates.items() if numeric[axis].size in values.shape), None)


def _parsed(path: Path, arrays: Mapping[str, NDArray[Any]], picking: Picking, matlab: bool) -> Parsed:
    values, name, rate = _pick(path, arrays, picking.variable)
    scalars = {
        re.sub(r".*\.", "", key): a.item().real for key, a in arrays.items() if a.dtype.kind in "iufc" and a.size == 1
    }
    stated, carrier = instrument_settings(scalars)
    how = f"the {'variable' if matlab else 'array'} {name}"
    return _array(values, how, matlab, sample_rate=rate or stated, carrier_frequency=carrier, timed=rate is not None)


def _array(values: NDArray[Any], how: str, matlab: bool, **hints: Any) -> Parsed:
    while values.ndim > 3 and 1 in values.shape:  # drop axes of length 1, starting on the side of the group axis
        ones = [axis for axis, size in enumerate(values.shape) if size == 1]
        values = values.squeeze(ones[-1 if matlab else 0])
    count = max(values.ndim, 1)
    return Parsed(values, how, "MKD"[:count] if matlab else "DKM"[-count:], **hints)


def parse_numpy(path: Path, picking: Picking) -> Parsed | Design:
    if path.suffix.lower() == ".npy":
        with reading(path, "a NumPy array"), path.open("rb") as file:
            return _array(read_npy(file, path.stat().st_size), "its array", matlab=False)
    with open_archive(path, "a NumPy archive") as archive:
        whole = "checkpoint_version" in archive or (designs.is_design(archive) and not picking.variable)
        arrays = {} if whole else {name: archive[name] for name in archive if archive.is_plain(name)}
    return designs.load_npz(path) if whole else _parsed(path, arrays, picking, matlab=False)


def parse_mat(path: Path, picking: Picking) -> Parsed | Design:
    variables = mat.read_mat(path)
    names = mat.design_names(variables)
    if picking.variable in names or (names and not picking.variable):
        return mat.design_of(path, variables, picking.variable)
    return _parsed(path, variables, picking, matlab=True)
