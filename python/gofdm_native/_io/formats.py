"""Chooses a design's file format by its extension."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .. import _checks
from .._design.design import Design
from . import mat, samples, tables
from .atomic import as_path, require_writable
from .designs import load_npz, save_npz
from .tables import save_csv


class _Writer(NamedTuple):
    write: Callable[..., dict[str, Any] | None]
    options: tuple[str, ...] = ()


_WRITERS = {
    ".npz": _Writer(save_npz),
    ".mat": _Writer(mat.save_mat),
    ".wv": _Writer(samples.save_wv, samples.OPTIONS),
    ".gofdm": _Writer(tables.save_native, tables.NATIVE_OPTIONS),
    ".csv": _Writer(save_csv, ("content", "group")),
    **dict.fromkeys(samples.SIGMF_EXTENSIONS, _Writer(samples.save_sigmf, samples.OPTIONS)),
    **dict.fromkeys(samples.RAW_TYPES, _Writer(samples.save_raw, samples.OPTIONS)),
}
WHOLE = (".npz", ".mat")  # the formats that store a complete design
_WITH_FILTER = (*WHOLE, ".gofdm", *samples.SIGMF_EXTENSIONS)


def check_output(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"cannot tell the format of {path} from its extension; use one of {', '.join(_WRITERS)}")
    require_writable(path)


def save(design: Design, path: str | os.PathLike[str], **options: Any) -> dict[str, Any] | None:
    target = as_path("path", path)
    check_output(target)
    writer = _WRITERS[target.suffix.lower()]
    for name in options:
        _checks.choice("option", name, dict.fromkeys(name for entry in _WRITERS.values() for name in entry.options))
        if name not in writer.options:
            fitting = ", ".join(suffix for suffix, entry in _WRITERS.items() if name in entry.options)
            raise ValueError(f"{name} does not apply to a {target.suffix} file, only to {fitting}")
    report = writer.write(design, target, **options)
    if design.filter is not None and target.suffix.lower() not in _WITH_FILTER:
        _checks.warn(
            f"{target} has the pilots, but no place for the receive filter. Give the receiver the design as a .npz, "
            ".mat, .gofdm or SigMF file"
        )
    return report


def load_design(path: str | os.PathLike[str]) -> Design:
    source = as_path("path", path)
    suffix = source.suffix.lower()
    if suffix in _WRITERS and suffix not in WHOLE:
        raise ValueError(
            f"a {suffix} file does not hold a whole design; read it with gofdm.read, or the command `gofdm evaluate`"
        )
    return mat.design_of(source, mat.read_mat(source)) if suffix == ".mat" else load_npz(source)
