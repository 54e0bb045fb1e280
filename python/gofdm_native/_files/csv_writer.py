"""A design's sequences or grid as CSV."""

import csv
import io
from pathlib import Path

import numpy as np

from .. import _checks
from .._design.design import Design
from .._scenario.geometry import check_group, frequencies, group_names
from .atomic import replacing
from .text import inert

_GRID_COLUMNS, _SEQUENCE_COLUMNS = ("group", "symbol", "subcarrier"), ("group", "row", "position")


def save_csv(design: Design, path: Path, content: str = "sequences", group: int | str | None = None) -> None:
    """One line for each value. The header tells a grid from sequences, which need their waveform to be scored."""
    _checks.choice("content", content, ["sequences", "grid"])
    values = design.grid if content == "grid" else design.sequences
    header = [*(_GRID_COLUMNS if np.array_equal(values, design.grid) else _SEQUENCE_COLUMNS), "real", "imag"]
    columns = [*np.indices(values.shape), values.real, values.imag]
    if content == "sequences" and (indices := design.phase_indices) is not None:
        header, columns = [*header, "phase_index"], [*columns, indices]
    bins = frequencies(design.scenario)
    if header[2] == "subcarrier" and (len(bins) > 1 or (np.diff(bins) != 1).any()):  # a comb, a gap or another order
        header, columns = [*header, "bin"], [*columns, np.broadcast_to(bins, values.shape)]
    if names := group_names(design.scenario):
        header, columns = (
            [*header, "station"],
            [*columns, np.array([inert(name) for name in names], object)[columns[0].astype(int)]],
        )
    if group is not None:
        columns = [column[check_group("group", group, design.scenario)] for column in columns]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [header, *zip(*(column.ravel().tolist() for column in columns), strict=True)]
    )
    with replacing(path) as file:
        file.write(text.getvalue().encode())
