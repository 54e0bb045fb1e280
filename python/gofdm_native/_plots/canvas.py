"""Making and saving a figure."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .._files.atomic import replacing, require_writable

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")


def check_output(path: Path) -> None:
    if path.suffix.lower()[1:] not in _FORMATS:
        raise ValueError(f"cannot tell the figure's format from {path}; use one of .{', .'.join(_FORMATS)}")
    require_writable(path)


def new_figure(rows: float, columns: float) -> Figure:
    """A blank figure with room for that many panels."""
    return Figure(figsize=(4.4 * columns, 3.4 * rows), layout="constrained")


def save_figure(figure: Figure, path: Path) -> None:
    check_output(path)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=100)


def decibels(amplitude: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(20 * np.log10(np.maximum(np.abs(amplitude), 1e-15)))
