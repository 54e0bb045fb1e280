"""Anyone's sequence set, from any file that the command reads, as a design."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .. import _checks
from .._engine.scenario import FIELDS, Scenario
from .._model.design import Design, from_sequences
from .._model.shaping import fixed_shaping
from .._model.waveform import Waveform
from . import designs, iq, mat, recordings, tables
from .archive import RefusedError, open_archive, read_npy, reading

_SIZES = {"D": "groups", "K": "symbols", "M": "subcarriers"}


class Hints(NamedTuple):
    """What the user said of a file."""

    scenario: Mapping[str, Any]
    variable: str | None = None
    axes: str | None = None
    waveform: Waveform | None = None  # if given, the values are sequences for it, and not a grid
    fdss: Any = None


class Found(NamedTuple):
    design: Design
    how: str


def _pick(path: Path, arrays: Mapping[str, NDArray[Any]], variable: str | None) -> str:
    if variable is not None:
        return _checks.choice("--variable", variable, arrays)
    shapes = {name: a.shape for name, a in arrays.items() if a.dtype.kind in "iufc" and a.size > 1}
    if len(shapes) == 1:
        return next(iter(shapes))
    if not shapes:
        raise RefusedError(f"{path} holds no numeric array")
    listed = ", ".join(f"{name} ({'×'.join(map(str, shape))})" for name, shape in shapes.items())
    raise RefusedError(f"{path} holds several arrays: {listed}. Pick one with --variable NAME")


def _arranged(path: Path, values: NDArray[Any], usual: str, hints: Hints) -> tuple[NDArray[Any], str]:
    """The values as (D, K, M), and the axes that they were taken to have."""
    axes = usual
    if hints.axes is not None:
        axes = hints.axes.upper().translate(str.maketrans("", "", "X×, "))
        if len(set(axes)) != len(axes) or "M" not in axes or not set(axes) <= set(_SIZES):
            raise ValueError(f"--axes must order the letters D, K and M, such as MKD or DM, not {hints.axes!r}")
        values = values.reshape(values.shape + (1,) * (len(axes) - values.ndim) * (usual[0] == "M"))
    elif values.ndim == 2 and values.shape[0] == 1 and usual[0] == "M":  # a row vector is one sequence
        axes = "KM"
    if values.ndim != len(axes) or values.size == 0:
        raise RefusedError(f"{path} has an array of shape {values.shape}, which is not {'×'.join(axes)}; see --axes")
    whole = axes + "".join(letter for letter in _SIZES if letter not in axes)
    values = values.reshape(values.shape + (1,) * (3 - values.ndim)).transpose(
        [whole.index(letter) for letter in _SIZES]
    )
    groups, symbols = (hints.scenario.get(name, 1) for name in ("groups", "symbols"))
    if "D" not in axes and hints.axes is None and min(groups, symbols) > 0:
        # A table's columns, or its one long column, may hold the groups one after another.
        _, columns, length = map(int, values.shape)
        if columns == 1 and values.size % (groups * symbols) == 0:
            values = values.reshape(groups, symbols, -1)
        elif columns % groups == 0:
            values = values.reshape(groups, -1, length)
    return values, "×".join(axes)


def _design(path: Path, values: NDArray[Any], fields: Mapping[str, Any], hints: Hints) -> Design:
    values, waveform = _checks.finite_array(f"{path}: grid", values), hints.waveform or Waveform("cp-ofdm")
    factors = (Fraction(repr(factor or 1)) for factor in (None, waveform.beta, waveform.alpha))
    sizes = {name: math.ceil(n * f) for name, n, f in zip(_SIZES.values(), values.shape, factors, strict=True)}
    for name, size in sizes.items():
        if fields.get(name, size) != size:
            raise RefusedError(f"{path} was read as having {size} {name}, not {fields[name]}; see --axes")
    scenario = Scenario(**{**fields, **sizes})
    if sizes["symbols"] > sizes["subcarriers"] and hints.axes is None:
        _checks.warn(f"{path} was read with more symbols than subcarriers; if it is transposed, give --axes")
    return from_sequences(scenario, waveform, values, fixed_shaping(hints.fdss, scenario))


def _from_array(path: Path, values: NDArray[Any], usual: str, what: str, hints: Hints) -> Found:
    arranged, axes = _arranged(path, values, usual, hints)
    kind = f"{hints.waveform.name} sequences" if hints.waveform else "a grid"
    return Found(_design(path, arranged, hints.scenario, hints), f"{what}, as {kind} with the axes {axes}")


def _from_design(path: Path, design: Design, hints: Hints) -> Found:
    if hints.axes or hints.waveform or hints.fdss is not None:
        raise ValueError(f"{path} is a saved design, so --axes, --waveform and --fdss do not apply")
    scenario = replace(design.scenario, **hints.scenario)
    for name in _SIZES.values():
        if getattr(scenario, name) != getattr(design.scenario, name):
            raise ValueError(f"{path} has {getattr(design.scenario, name)} {name}, not {getattr(scenario, name)}")
    return Found(replace(design, scenario=scenario), f"a saved {design.waveform.name} design")


def _from_numpy(path: Path, hints: Hints) -> Found:
    if path.suffix.lower() == ".npy":
        with reading(path, "a NumPy array"), path.open("rb") as file:
            values, what = read_npy(file, path.stat().st_size), "its array"
    else:
        with open_archive(path, "a NumPy archive") as archive:
            whole = "checkpoint_version" in archive or (designs.is_design(archive) and not hints.variable)
            arrays = {} if whole else {name: archive[name] for name in archive if archive.is_plain(name)}
        if whole:
            return _from_design(path, designs.load_npz(path), hints)
        name = _pick(path, arrays, hints.variable)
        values, what = arrays[name], f"the array {name}"
    return _from_array(path, values, "DKM"[-max(values.ndim, 1) :], what, hints)


def _from_mat(path: Path, hints: Hints) -> Found:
    variables = mat.read_mat(path)
    if designs.is_design(variables) and not hints.variable:
        return _from_design(path, mat.design_of(path, variables), hints)
    name = _pick(path, variables, hints.variable)
    return _from_array(path, variables[name], "MKD"[: max(variables[name].ndim, 1)], f"the variable {name}", hints)


def _from_table(path: Path, hints: Hints) -> Found:
    table = tables.read_csv(path, hints.axes is not None)
    if table.holds_sequences and hints.waveform is None:
        raise RefusedError(
            f"{path} holds sequences and not a grid; give their --waveform (and --alpha, --beta or --fdss), "
            "or export with --content grid"
        )
    return _from_array(path, table.values, table.axes, table.how, hints)


def _from_samples(path: Path, hints: Hints) -> Found:
    if hints.axes or hints.waveform or hints.fdss is not None:
        raise ValueError(f"{path} holds time samples, so --axes, --waveform and --fdss do not apply")
    stored: dict[str, Any]
    if path.suffix.lower() in iq.RAW_TYPES:
        samples, rate, stored = iq.read_raw(path), None, {}
    else:
        samples, rate, stored = recordings.read_sigmf(path)
    known = {name: value for name, value in stored.items() if name in FIELDS} | dict(hints.scenario)
    if rate and known.get("fft_size"):
        known.setdefault("subcarrier_spacing", rate / known["fft_size"])
    grid, fields = iq.demodulate(path, samples, known)
    bins = fields["subcarrier_indices"]
    length = f"{fields['fft_size']} + {fields['cyclic_prefix']}"
    how = f"time samples in symbols of {length}, on the bins {min(bins)} to {max(bins)}"
    return Found(_design(path, grid, fields, hints._replace(axes="DKM")), how)


_READERS = {
    **dict.fromkeys((".npz", ".npy"), _from_numpy),
    ".mat": _from_mat,
    **dict.fromkeys(tables.EXTENSIONS, _from_table),
    **dict.fromkeys((*recordings.EXTENSIONS, *iq.RAW_TYPES), _from_samples),
}


def read_any(path: Path, hints: Hints) -> Found:
    suffix = path.suffix.lower()
    if suffix not in _READERS:
        raise ValueError(
            f"cannot tell the format of {path} from its extension; the known ones are {', '.join(_READERS)}"
        )
    if hints.variable and suffix not in (".npz", ".mat"):
        raise ValueError(f"--variable applies only to .npz and .mat files, not to {path}")
    design, how = _READERS[suffix](path, hints)
    sizes = ", ".join(f"{name} {getattr(design.scenario, name)}" for name in (*_SIZES.values(), "fft_size"))
    return Found(design, f"Read {path}: {how}; {sizes}")
