"""The text file from which the C library loads a design, with its scenario as it is sent and its framing."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._design.analysis import reframing, undoes_shift
from .._design.design import Design
from .._scenario.existing import among_new
from .._scenario.geometry import frequencies, window_weights
from .._scenario.scenario import field_values
from .._signal.framing import framed
from .atomic import replacing

NATIVE_VERSION = 2
OPTIONS = ("center", "fft_size", "cyclic_prefix", "framing", "carrier_frequency")
_WRITTEN_APART = ("subcarrier_indices", "range_window", "doppler_window", "links", "network")


def save_native(design: Design, path: Path, **layout: Any) -> None:
    frame = framed(design.scenario, **layout)
    if (changed := reframing(design, frame)) and changed.warning:
        _checks.warn(changed.warning)
    s = among_new(frame.scenario)
    bins, links = frequencies(s), [(k.transmitter, k.receiver, *k.delay, *k.shift, k.gain_db) for k in s.links or ()]
    fields = {name: value for name, value in field_values(s).items() if name not in _WRITTEN_APART} | window_weights(s)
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
        "grid": np.ascontiguousarray(design.grid, np.complex128).view(np.float64),
    }
    with replacing(path) as file:
        file.write(f"gofdm-design {NATIVE_VERSION}\n".encode())
        for name, value in fields.items():
            if value is not None:
                numbers = np.asarray(value, np.float64).ravel()
                file.write(" ".join([name, str(numbers.size), *(f"{each:.17g}" for each in numbers)]).encode() + b"\n")
        file.write(b"end\n")
