"""Chooses a file format by its extension."""

import os
from pathlib import Path

from .._model.design import Design
from .atomic import as_path, require_writable
from .designs import load_npz, save_npz


def check_output(path: Path) -> None:
    if path.suffix.lower() != ".npz":
        raise ValueError(f"cannot tell the format of {path} from its extension; use .npz")
    require_writable(path)


def save(design: Design, path: str | os.PathLike[str]) -> None:
    target = as_path("path", path)
    check_output(target)
    save_npz(design, target)


def load(path: str | os.PathLike[str]) -> Design:
    """Reads a design that `Design.save` wrote. Its metrics are computed afresh from the stored grid."""
    return load_npz(as_path("path", path))
