"""Making and saving a figure."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .. import _checks
from .._io.atomic import replacing, require_own, require_writable

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")
_LEGEND_LETTERS, _HANDLE_LETTERS = 66, 6  # the widths of a panel and of one entry's line, in a legend's letters
_SOFTWARE = "gofdm-native"  # in the metadata of a PNG file


def check_output(path: Path, named: bool = True) -> None:
    """Checks that a figure can be written. If the user has not `named` it, it may replace only a PNG file of ours."""
    if path.suffix.lower()[1:] not in _FORMATS:
        raise ValueError(f"cannot tell the figure's format from {path}; use one of .{', .'.join(_FORMATS)}")
    require_writable(path)
    if not named:
        require_own(path, rb".{0,80}tEXtSoftware\0" + _SOFTWARE.encode(), "move it, or name the output")


class _Figure(Figure):
    """A figure that a notebook or a window can show, although pyplot did not make it and does not keep it alive."""

    def _repr_png_(self) -> bytes:
        self.savefig(data := io.BytesIO(), format="png")
        return data.getvalue()

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        if self.canvas.manager is None:
            canvas = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas
            canvas.figure = self
            self.set_canvas(canvas)
        pyplot.show()


def new_figure(rows: float, columns: float) -> Figure:
    """A blank figure with room for that many panels."""
    return _Figure(figsize=(4.4 * columns, 3.4 * rows), layout="constrained")


def figure_and_axes(axes: Any) -> tuple[Figure, Any]:
    """The user's axes with their figure, or new ones."""
    if axes is None:
        axes = new_figure(1.2, 1.5).subplots()
    elif not isinstance(axes, Axes):
        raise TypeError(f"ax must be one set of Matplotlib axes, not {_checks.brief(axes)}")
    return axes.figure.figure, axes  # the second `figure` leads from a subfigure to the whole


def escaped(text: object) -> str:
    """A label that Matplotlib will not read as a formula, or leave out of a legend."""
    return "\N{ZERO WIDTH SPACE}" * str(text).startswith("_") + str(text).replace("$", r"\$")


def legend_above(axes: Any, columns: int = 3) -> None:
    """Puts the legend between the axes and their title, where it covers no data. Long labels get fewer columns."""
    if not (labels := axes.get_legend_handles_labels()[1]):
        return
    columns = min(columns, len(labels))
    while columns > 1 and sum(sorted(map(len, labels))[-columns:]) + _HANDLE_LETTERS * columns > _LEGEND_LETTERS:
        columns -= 1
    compact = {"borderaxespad": 0.1, "columnspacing": 1, "handlelength": 1.6, "labelspacing": 0.3, "frameon": False}
    legend = axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, fontsize="small", **compact)
    axes.set_title(axes.get_title(), pad=legend.get_window_extent().height * 72 / axes.figure.dpi + 6)


def blank(axes: Any, reason: str) -> None:
    """Leaves a panel empty, but for the reason."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, reason, ha="center", color="0.4", transform=axes.transAxes)


def save_figure(figure: Figure, path: Path) -> None:
    check_output(path)
    with replacing(path) as file:
        kind = path.suffix.lower()[1:]
        figure.savefig(file, format=kind, dpi=100, metadata={"Software": _SOFTWARE} if kind == "png" else None)


def decibels(amplitude: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(20 * np.log10(np.maximum(np.abs(amplitude), 1e-15)))


def max_pooled(values: NDArray[Any], places: NDArray[Any], most: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """An image with at most that many columns, each the maximum of those it replaces, so that no peak is lost."""
    edges = np.arange(0, len(places), -(-len(places) // most))
    middles = np.add.reduceat(places, edges) / np.diff(edges, append=len(places))
    return np.maximum.reduceat(values, edges, axis=1), middles
