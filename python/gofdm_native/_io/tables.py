"""A design as text: CSV of its sequences or its grid, and the .gofdm file that the C library loads."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._design.analysis import reframing, undoes_shift
from .._design.design import Design
from .._scenario.existing import among_new
from .._scenario.geometry import check_group, frequencies, group_names, window_weights
from .._scenario.scenario import field_values
from .._signal.framing import framed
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


NATIVE_VERSION = 4
NATIVE_OPTIONS = ("center", "fft_size", "cyclic_prefix", "framing", "carrier_frequency")
_WRITTEN_SEPARATELY = ("subcarrier_indices", "range_window", "doppler_window", "links", "network", "pulse_length")


def save_native(design: Design, path: Path, **layout: Any) -> None:
    """The file has the grid and any filter, the scenario as it is transmitted, the framing and the stations' names."""
    frame = framed(design.scenario, **layout)
    if (changed := reframing(design, frame)) and changed.warning:
        _checks.warn(changed.warning)
    s = among_new(frame.scenario)
    bins, links = frequencies(s), [(k.transmitter, k.receiver, *k.delay, *k.shift, k.gain_db) for k in s.links or ()]
    fields = {
        name: value for name, value in field_values(s).items() if name not in _WRITTEN_SEPARATELY
    } | window_weights(s)
    fields |= {
        "subcarrier_indices": bins,
        "subcarrier_index_rows": bins.shape[-2],
        "subcarrier_index_groups": len(bins) if bins.ndim == 3 else 1,
        "links": None if s.links is None else links,
        "symbol_prefixes": frame.prefixes,
        "symbol_phases": frame.phases.view(np.float64),
        "frame_lead": frame.bodies[0] - frame.prefixes[0],
        "frame_length": frame.length,
        "undo_shift": undoes_shift(design),
        "station_names": list("".join(f"{name}\0" for name in group_names(s)[: s.groups]).encode()) or None,
        "grid": np.ascontiguousarray(design.grid, np.complex128).view(np.float64),
        "filter": None if design.filter is None else np.ascontiguousarray(design.filter).view(np.float64),
    }
    with replacing(path) as file:
        file.write(f"gofdm-design {NATIVE_VERSION}\n".encode())
        for name, value in fields.items():
            if value is not None:
                numbers = np.asarray(value, np.float64).ravel()
                file.write(" ".join([name, str(numbers.size), *(f"{each:.17g}" for each in numbers)]).encode() + b"\n")
        file.write(b"end\n")
