"""One column of a sweep's records against another."""

from collections import defaultdict
from typing import Any

from matplotlib.figure import Figure

from .. import _checks
from .canvas import figure_and_axes, plain

_LABELS = {
    "apsl_db": "APSL (dB)",
    "cpsl_db": "CPSL (dB)",
    "papr_db": "PAPR (dB)",
    "frame_papr_db": "frame PAPR (dB)",
    "mainlobe_width": "main lobe's width W1",
    "window_loss_db": "window loss (dB)",
    "existing_cpsl_db": "CPSL to the existing groups (dB)",
}
_MOST_COLORS = 10


def study_figure(everything: list[dict[str, Any]], varied: list[str], x: str | None, y: str, axes: object) -> Figure:
    columns = [name for name in everything[0] if name not in ("feasible", "pareto", "file", "error")]
    names = _checks.choice("x", x or "apsl_db", columns), _checks.choice("y", y, columns)
    figure, panel = figure_and_axes(axes)
    rows = [row for row in everything if row["error"] is None]
    for name in names:  # an axis that has any text is drawn as categories
        if any(isinstance(row[name], str) for row in rows):
            rows = [row | {name: plain(row[name])} for row in rows]

    def mark(chosen: list[dict[str, Any]], marker: str, **style: Any) -> None:
        panel.plot(*([row[name] for row in chosen] for name in names), marker, **style)

    series, others = defaultdict(list), [name for name in varied if name not in ("seed", *names)]
    for row in rows:
        series[", ".join(f"{name} {row[name]}"[:60] for name in others)].append(row)
    for number, (label, members) in enumerate(series.items() if len(series) <= _MOST_COLORS else [("", rows)]):
        mark([row for row in members if row["feasible"]], "o", color=f"C{number}", markersize=4, label=plain(label))
        mark([row for row in members if not row["feasible"]], "x", color=f"C{number}")
    if not all(row["feasible"] for row in rows):
        mark([], "kx", label="missed a limit")
    if x is None:
        mark([row for row in rows if row["pareto"]], "ko", markerfacecolor="none", markersize=9, label="Pareto front")
    panel.set(xlabel=_LABELS.get(names[0], names[0]), ylabel=_LABELS.get(y, y))
    panel.grid(alpha=0.3)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(fontsize="small")
    return figure
