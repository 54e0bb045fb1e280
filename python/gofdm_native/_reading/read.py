"""`read`: a file of any supported format as a design.

The parsers in `formats` extract the values. This module decides whether they are a grid, sequences or time samples.
"""

import math
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _core
from .._design.design import Design, from_sequences
from .._io.archive import RefusedError, reading, require_within
from .._io.atomic import as_path
from .._scenario.existing import check_groups
from .._scenario.geometry import band, first_sidelobe
from .._scenario.pitfalls import warn_of_pitfalls
from .._scenario.scenario import FIELDS, Scenario
from .._score.scorer import PeriodicScorer
from .._signal.framing import nr
from .._signal.waveform import Waveform, as_waveform, fixed_shaping
from . import demodulation, grids
from .demodulation import looks_like_samples
from .formats import Parsed, Picking, arrays, iq, sigmf, tables
from .grids import SIZES
from .stream import SAMPLE_TYPES, Channel, Stream, checked_channel

_PARSERS: dict[str, Callable[[Path, Picking], Parsed | Design]] = {
    **dict.fromkeys((".npz", ".npy"), arrays.parse_numpy),
    ".mat": arrays.parse_mat,
    **dict.fromkeys(tables.EXTENSIONS, tables.parse_table),
    **dict.fromkeys(sigmf.ENDINGS, sigmf.parse_sigmf),
    ".wav": iq.parse_wav,
    **{f".{name}": iq.parse_raw for name in SAMPLE_TYPES},
}
_MOST_VALUES = 100_000_000  # of the pilots in a file; 1500 groups on a whole slot of 273 blocks have 69 million
_MEMORY_PER_VALUE = 160.0  # bytes, for the copies that are made while the values are interpreted
_MEMORY_PER_SAMPLE = 16.0  # of a capture that is an array, which may need a complex copy
_MAX_CHANNELS = 64  # a matrix whose shorter side is longer than this is not taken for channels of time samples
# With fewer samples in a range cell, rounding the default `sidelobe_start` down can put it high on the main lobe.
_COARSE_SAMPLES_PER_CELL = 8
# An optimised design's highest sidelobes differ by less than this, so a sample that stands out more is main lobe.
_MAIN_LOBE_STEP_DB = 0.5


class Hints(NamedTuple):
    """The user's options for reading a file."""

    scenario: Mapping[str, Any]  # the fields of the scenario that were given
    picking: Picking = Picking()
    waveform: Waveform | None = None  # if given, the values are sequences for it, and not a grid
    fdss: Any = None

    @property
    def implies_grid(self) -> bool:
        return bool(self.picking.axes or self.waveform or self.fdss is not None)


class Found(NamedTuple):
    design: Design
    how: str  # tells the user how the file was read, and what was assumed


def parse(path: Path, picking: Picking) -> Parsed | Design:
    """Runs the parser for the file's extension, or the one for raw IQ if `sample_type` is given."""
    ending = next((ending for ending in _PARSERS if path.name.lower().endswith(ending)), None)
    if ending is None and picking.sample_type is None:
        raise ValueError(
            f"cannot tell the format of {path} from its extension. For raw IQ give `sample_type`, such as ci16 or "
            f"cf32; the known extensions are {', '.join(_PARSERS)}"
        )
    if picking.variable and (ending not in (".npz", ".mat") or picking.sample_type):
        raise ValueError(f"`variable` applies only to .npz and .mat files, not to {path}")
    parser = iq.parse_raw if ending is None or picking.sample_type else _PARSERS[ending]
    if picking.channels is not None and parser is not iq.parse_raw:
        raise ValueError(f"`channels` applies only to raw IQ; {path} already states its number of channels")
    return parser(path, picking)


def _sample_rows(values: NDArray[Any]) -> NDArray[Any] | None:
    """A vector or a narrow matrix as one row of samples for each channel. Two real channels are I and Q."""
    values = np.atleast_2d(values.squeeze())
    if values.ndim != 2 or min(values.shape) > _MAX_CHANNELS:
        return None
    rows = values if values.shape[0] <= values.shape[1] else values.T
    return rows[:1] + 1j * rows[1:] if len(rows) == 2 and not np.iscomplexobj(rows) else rows


def _deinterleaved(row: NDArray[Any]) -> NDArray[Any] | None:
    """A real row as interleaved I and Q, since baseband is complex. None if the row cannot be read that way."""
    return None if row.imag.any() or len(row) % 2 or not row.any() else row.real[0::2] + 1j * row.real[1::2]


def _warn_interleaved(path: Path, paired: NDArray[Any]) -> NDArray[Any]:
    _checks.warn(f"{path} has one column of real numbers, which was read as interleaved I and Q")
    return paired[None]


def stream_of(path: Path, parsed: Parsed | Design, channel: Channel | None) -> Stream:
    """The samples of a file that the caller knows to be a capture."""
    if not isinstance(parsed, Design) and isinstance(parsed.values, Stream):
        return parsed.values
    if not isinstance(parsed, Design):
        _core.require_memory(_MEMORY_PER_SAMPLE * parsed.values.size, f"reading the samples of {path}")
    if isinstance(parsed, Design) or (rows := _sample_rows(_checks.numeric_array(str(path), parsed.values))) is None:
        raise RefusedError(f"{path} holds a design or a grid, and not time samples")
    if len(rows) == 1 and (paired := _deinterleaved(rows[0])) is not None:
        rows = _warn_interleaved(path, paired)
    return Stream(path, np.asarray(rows)[checked_channel(path, channel, len(rows))].T)


def _bursts(path: Path, parsed: Parsed, hints: Hints) -> list[NDArray[np.complex128]] | None:
    """The bursts of time samples in a file, or None if its values are a grid."""
    known = {**parsed.fields, **hints.scenario}
    require_within(path, parsed.values.size, _MOST_VALUES, "values", "save only the pilots that are needed")
    with reading(path, "a set of pilots"):
        _core.require_memory(_MEMORY_PER_VALUE * parsed.values.size, "interpreting its values")
    if isinstance(stream := parsed.values, Stream):
        if hints.implies_grid:
            raise ValueError(f"{path} holds time samples, so `axes`, `waveform` and `fdss` do not apply")
        # Annotated bursts of equal length are the groups. Bursts of different lengths are read as one signal.
        first, last = (parsed.bursts[0][0], max(map(sum, parsed.bursts))) if parsed.bursts else (0, stream.size)
        equally_long = len({length for _, length in parsed.bursts}) == 1
        return [stream.read(*burst) for burst in (parsed.bursts if equally_long else [(first, last - first)])]
    if hints.implies_grid or parsed.holds_sequences:
        return None
    values = _checks.finite_array(f"{path}: grid", parsed.values)
    size, prefix = known.get("fft_size"), known.get("cyclic_prefix")
    grid = grids.arranged(path, values, parsed.axes, None)[0]
    whole_symbols = size is not None and prefix is not None and grid.shape[2] == size + prefix and grid.shape[1] > 1
    rows = grid.reshape(len(grid), -1) if whole_symbols else _sample_rows(values)
    if rows is None or (parsed.bins is not None and (np.diff(parsed.bins) != 1).any()):
        rows = grid.reshape(-1, grid.shape[2])

    def has_symbols(row: NDArray[Any]) -> bool:
        if not (size and prefix):
            return False
        sizes = _checks.integer("fft_size", size, 1), _checks.integer("cyclic_prefix", prefix, 0)
        return demodulation.symbols_in(row.astype(np.complex128), *sizes) is not None

    paired = _deinterleaved(rows[0]) if len(rows) == 1 else None
    if paired is not None and has_symbols(paired) and not has_symbols(rows[0]):
        rows = _warn_interleaved(path, paired)
    channel = hints.picking.channel
    picked = range(len(rows)) if channel is None else [checked_channel(path, channel, len(rows))]
    bursts = [rows[index].astype(np.complex128) for index in picked]
    if has_symbols(bursts[0]):
        return bursts
    too_long = grids.in_groups(grid, known).shape[2] > (size or Scenario.fft_size) and len(rows) <= _MAX_CHANNELS
    if not (parsed.timed or channel is not None or looks_like_samples(rows) or (too_long and prefix is not None)):
        return None
    if size is None or prefix is None:
        raise RefusedError(
            f"{path} seems to hold time samples; give its `fft_size` and `cyclic_prefix` (0 if it has none). If it is "
            f"a grid, say so with `axes` {parsed.axes}"
        )
    return bursts


def _design(path: Path, values: NDArray[Any], fields: Mapping[str, Any], hints: Hints) -> Design:
    waveform = hints.waveform or Waveform("cp-ofdm")
    factors = (Fraction(repr(factor or 1)) for factor in (None, waveform.beta, waveform.alpha))
    sizes = {name: math.ceil(n * f) for name, n, f in zip(SIZES.values(), values.shape, factors, strict=True)}
    for name, size in sizes.items():
        if fields.get(name, size) != size:
            raise RefusedError(f"{path} was read as having {size} {name}, not {fields[name]}; see `axes`")
    if sizes["subcarriers"] > (size := fields.get("fft_size", Scenario.fft_size)) > 0:
        raise RefusedError(
            f"{path} was read as having {sizes['subcarriers']} subcarriers, which exceeds fft_size ({size}). Raise "
            "`fft_size`, or if it holds time samples give its `fft_size` and `cyclic_prefix`"
        )
    return from_sequences(
        scenario := Scenario(**{**fields, **sizes}), waveform, values, fixed_shaping(hints.fdss, scenario)
    )


def _with_start_past_main_lobe(path: Path, design: Design) -> Design:
    """Moves the default `sidelobe_start` on by one sample if, at a low sample rate, it falls on the main lobe."""
    s, start = design.scenario, first_sidelobe(design.scenario)
    cell = s.fft_size / band(s).span
    if s.sidelobe_start or s.oversampling > 1 or not start < cell < min(_COARSE_SAMPLES_PER_CELL, s.fft_size // 2 - 1):
        return design
    later = replace(s, sidelobe_start=start + 1)
    if (
        fall_db := PeriodicScorer(s).apsl_db(design.grid) - PeriodicScorer(later).apsl_db(design.grid)
    ) > _MAIN_LOBE_STEP_DB:
        _checks.warn(
            f"the sidelobes in {path} are counted from {start + 1} samples, because the default start of {start} is "
            f"on the main lobe and gives an APSL {fall_db:.1f} dB higher. Give `sidelobe_start` to choose"
        )
        return replace(design, scenario=later)
    return design


def _from_samples(path: Path, parsed: Parsed, bursts: list[NDArray[np.complex128]], hints: Hints) -> Found:
    grid, fields, how = demodulation.demodulate(path, bursts, {**parsed.fields, **hints.scenario}, parsed.sample_rate)
    if parsed.framing == "nr" and parsed.carrier_frequency and parsed.fields:
        own = Scenario(**{**parsed.fields, "carrier_frequency": parsed.carrier_frequency})
        grid = grid / nr(own).phases[:, None] if own.symbols == grid.shape[1] else grid
    design = _design(path, grid, fields, hints)
    if (ratios := np.asarray(parsed.filter_ratios)).size:
        if ratios.size != design.grid.size:
            raise RefusedError(
                f"{path} has a receive filter for {ratios.size} pilots, but was read as having {design.grid.size}"
            )
        filters = design.grid * _checks.finite_array(f"{path}: filter", ratios).reshape(design.grid.shape)
        design, how = replace(design, filter=filters), f"{how}, with a receive filter"
    # This library's recordings store their scenario, whose `sidelobe_start` already suits their sample rate.
    return Found(
        design if "fft_size" in parsed.fields else _with_start_past_main_lobe(path, design), f"{parsed.how}, as {how}"
    )


def _from_grid(path: Path, parsed: Parsed, hints: Hints) -> Found:
    if parsed.holds_sequences and hints.waveform is None:
        raise RefusedError(
            f"{path} holds sequences and not a grid; give their `waveform` (and `alpha`, `beta` or `fdss`), "
            "or export with `content` grid"
        )
    fields, note = {**parsed.fields, **hints.scenario}, ""
    values, axes = grids.arranged(
        path, _checks.finite_array(f"{path}: grid", parsed.values), parsed.axes, hints.picking.axes
    )
    if "D" not in axes and hints.picking.axes is None:
        values = grids.in_groups(values, fields)
    if values.shape[1] > values.shape[2] and hints.picking.axes is None:
        _checks.warn(f"{path} was read with more symbols than subcarriers; if it is transposed, give `axes`")
    placed = "subcarrier_indices" in fields or hints.waveform or hints.fdss is not None or not values.any()
    bins = parsed.bins if parsed.bins is not None and parsed.bins.shape[1] == values.shape[2] else None
    if not placed and (bins is not None or fields.get("subcarriers") != values.shape[2]):
        values, fields["subcarrier_indices"], note = grids.on_subcarriers(values, bins, fields.get("fft_size"))
    kind = f"{hints.waveform.name} sequences" if hints.waveform else "a grid"
    return Found(_design(path, values, fields, hints), f"{parsed.how}, as {kind} with the axes {'×'.join(axes)}{note}")


def _from_design(path: Path, design: Design, hints: Hints) -> Found:
    if hints.implies_grid or hints.picking.channel is not None:
        raise ValueError(f"{path} is a saved design, so `axes`, `waveform`, `fdss` and `channel` do not apply")
    scenario = replace(design.scenario, **hints.scenario)
    for name in SIZES.values():
        if getattr(scenario, name) != getattr(design.scenario, name):
            raise ValueError(f"{path} has {getattr(design.scenario, name)} {name}, not {getattr(scenario, name)}")
    return Found(replace(design, scenario=scenario), f"a saved {design.waveform.name} design")


def _describe_sizes(design: Design, parsed: Parsed | Design, hints: Hints, timed: bool) -> str:
    """The sizes and the subcarrier spacing as text. A value that neither the file nor the user gave is marked."""
    s, given = design.scenario, set(hints.scenario) | set(() if isinstance(parsed, Design) else parsed.fields)
    stated = isinstance(parsed, Design) or (timed and parsed.sample_rate) or "subcarrier_spacing" in given
    if stated:
        source = ""
    elif s.subcarrier_spacing == Scenario.subcarrier_spacing:
        source = " (assumed; see `subcarrier_spacing`)"
    else:
        source = " (from its prefixes)"
    size = " (assumed)" * (not isinstance(parsed, Design) and "fft_size" not in given)
    sizes = ", ".join(f"{name} {getattr(s, name)}" for name in SIZES.values())
    return f"{sizes}, fft_size {s.fft_size}{size}, subcarrier spacing {s.subcarrier_spacing / 1e3:g} kHz{source}"


def read_any(path: Path, hints: Hints) -> Found:
    return read_parsed(path, parse(path, hints.picking), hints)


def read_parsed(path: Path, parsed: Parsed | Design, hints: Hints) -> Found:
    bursts = None
    if isinstance(parsed, Design):
        design, how = _from_design(path, parsed, hints)
    elif (bursts := _bursts(path, parsed, hints)) is not None:
        design, how = _from_samples(path, parsed, bursts, hints)
    else:
        design, how = _from_grid(path, parsed, hints)
    check_groups(design.scenario, len(design.settings.get("existing", ())))
    return Found(design, f"Read {path}: {how}; {_describe_sizes(design, parsed, hints, bursts is not None)}")


def read(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    sample_type: str | None = None,
    channel: int | None = None,
    waveform: str | Waveform | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    fdss: str | ArrayLike | None = None,
    quiet: bool = False,
    **fields: Any,
) -> Design:
    """Reads a grid, sequences or time samples from any program's file as a design, as `gofdm evaluate` does.

    It prints to standard error how the file was read and what was assumed.

    Args:
        path: A saved design, or a .npy, .npz, .mat, table, WAV, SigMF or raw IQ file.
        variable: The array to take from a file that holds several.
        axes: The order of a grid's axes, such as "MKD" or "DM". By default DKM for NumPy, and otherwise MKD.
        sample_type: Reads the file as raw IQ of this type, whatever its extension: "cf32", "ci16", "cu8" and so on.
        channel: The channel to take from a recording that has several, counted from 0.
        waveform: Takes the values as sequences for this waveform, and not as a grid.
        alpha: That waveform's FTN factor in frequency.
        beta: That waveform's FTN factor in time.
        fdss: The spectral shaping of those sequences: "rrc", or M values.
        quiet: Whether to leave out the line on standard error.
        **fields: Fields of the `Scenario`. The sizes come from the file. Time samples need `fft_size` and
            `cyclic_prefix`, unless the file's metadata has them.

    Returns:
        The design, whose `settings["read"]` is the same line.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is damaged or can be read in several ways. The message names the option that decides.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=1, cyclic_prefix=144))
        >>> np.save("capture.npy", np.pad(design.samples()[0], 500))
        >>> gofdm.read("capture.npy", fft_size=2048, cyclic_prefix=144, quiet=True).grid.shape
        (1, 4, 204)
    """
    _checks.known_keys("option", fields, FIELDS)
    shape: dict[str, Any] = {name: value for name, value in (("alpha", alpha), ("beta", beta)) if value is not None}
    if shape and isinstance(waveform, Waveform):
        raise ValueError("alpha and beta apply only to a waveform that is given by its name")
    spread = Waveform(str(waveform or "cp-ofdm"), **shape) if shape else waveform and as_waveform(waveform)
    hints = Hints(fields, Picking(variable, axes, sample_type, channel), spread or None, fdss)
    design, how = read_any(as_path("path", path), hints)
    if not quiet:
        print(how, file=sys.stderr)
    warn_of_pitfalls(design.scenario)
    return replace(design, settings={**design.settings, "read": how})
