"""Chooses a design's file format by its extension."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .. import _checks
from .._design.design import Design
from . import generators, iq, mat, native_designs, recordings
from .atomic import as_path, require_writable
from .csv_writer import save_csv
from .designs import Fields, load_npz, save_npz


class _Writer(NamedTuple):
    write: Callable[..., dict[str, Any] | None]
    options: tuple[str, ...] = ()


_WRITERS = {
    ".npz": _Writer(save_npz),
    ".mat": _Writer(mat.save_mat),
    ".wv": _Writer(generators.save_wv, iq.OPTIONS),
    ".gofdm": _Writer(native_designs.save_native, native_designs.OPTIONS),
    ".csv": _Writer(save_csv, ("content", "group")),
    **dict.fromkeys(recordings.EXTENSIONS, _Writer(recordings.save_sigmf, iq.OPTIONS)),
    **dict.fromkeys(iq.RAW_TYPES, _Writer(iq.save_raw, iq.OPTIONS)),
}
WHOLE = (".npz", ".mat")  # the formats that hold a design whole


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
    return writer.write(design, target, **options)


def load_fields(path: str | os.PathLike[str]) -> Fields:
    source = as_path("path", path)
    suffix = source.suffix.lower()
    if suffix in _WRITERS and suffix not in WHOLE:
        raise ValueError(
            f"a {suffix} file does not hold a whole design; read it with gofdm.read, or the command `gofdm evaluate`"
        )
    return mat.design_fields(source, mat.read_mat(source)) if suffix == ".mat" else load_npz(source)
