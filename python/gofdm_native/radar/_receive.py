"""`receive`: checks its arguments, opens the capture and runs the receiver."""

import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from .. import _checks, _core
from .._design.analysis import undoes_shift
from .._design.design import Design
from .._io.atomic import as_path
from .._progress import wants_bar
from .._reading.formats import Parsed, Picking
from .._reading.formats.iq import given_blocks, piped_blocks
from .._reading.read import Found, Hints, parse, read_parsed, stream_of
from .._reading.stream import ALL_CHANNELS, Stream, as_complex
from .._scenario.geometry import check_group, hertz_per_velocity
from .._scenario.patterns import resized
from .._scenario.scenario import Scenario, carrier_of, native
from .._scenario.scenario import sample_rate as rate_of
from ._capture import (
    WITHOUT_PHASE,
    Export,
    Resampled,
    framing_hypotheses,
    possible_frames,
    rate_ratio,
    resampled_blocks,
    with_metadata,
)
from ._maps import cfar_settings, checked_velocities, row_unit
from ._receiver import Frame, Receiver, Reception

_ROWS_PER_CELL, _LEAST_ROWS, _USUAL_MOST_ROWS = 4, 9, 257  # of the map that is drawn
_WIDEST_SPACING = 0.58  # wavelengths; up to this spacing, no grating lobe enters a sector's ±60°


def sent_design(path: Path, export: Export, rate: float | None, fields: Mapping[str, Any], picking: Picking) -> Found:
    """Reads what was sent: a saved design, or another tool's grid or samples, whose sizes `export` can supply."""
    parsed, known = parse(path, picking), dict(fields)
    if isinstance(parsed, Parsed):
        sizes = {"fft_size": export.fft_size, "cyclic_prefix": export.cyclic_prefix}
        known |= {name: value for name, value in sizes.items() if value is not None and name not in parsed.fields}
        if rate and "fft_size" in known and not parsed.sample_rate and "subcarrier_spacing" not in parsed.fields:
            known.setdefault("subcarrier_spacing", _checks.positive("sample_rate", rate) / known["fft_size"])
    return read_parsed(path, parsed, Hints(known, picking))


def _opened(capture: Any, picking: Picking) -> tuple[Stream | Iterator[NDArray[Any]], Parsed | None]:
    """The capture as a stream or as an iterator over blocks, and any metadata that its file has."""
    if isinstance(capture, str | os.PathLike):
        parsed = parse(path := as_path("capture", capture), picking)
        return stream_of(path, parsed, picking.channel), parsed if isinstance(parsed, Parsed) else None
    if hasattr(capture, "read") and picking.variable is None:
        return piped_blocks(capture, picking), None
    if picking.variable is not None or picking.sample_type is not None or picking.channels is not None:
        raise ValueError("variable, sample_type and channels apply only to a capture in a file")
    if isinstance(capture, Iterator):
        return given_blocks(capture, picking.channel is ALL_CHANNELS), None
    values = Parsed(_checks.numeric_array("capture", capture), "an array")
    return stream_of(Path("the capture"), values, picking.channel), None


def _as_array(
    source: Stream | Iterator[NDArray[Any]], spacing: float, gains: object
) -> tuple[Stream | Iterator[NDArray[Any]], int, list[complex]]:
    """Checks the options of an antenna array, and returns the capture, its number of antennas and their gains."""
    if isinstance(source, Stream):
        antennas = source.antennas
    else:
        first = next(source, np.zeros((0, 2), np.complex64))
        source, antennas = itertools.chain([first], source), as_complex(first).shape[1:]
    if math.prod(antennas) < 2:
        raise ValueError("`array` needs a capture of several channels; for raw IQ give their number as `channels`")
    if (spacing := _checks.positive("array_spacing", spacing)) > _WIDEST_SPACING:
        _checks.warn(
            f"with array_spacing={spacing:g} the array has grating lobes, and every target is listed within "
            f"±{math.degrees(math.asin(0.5 / spacing)):.0f}° of the normal"
        )
    values = [] if gains is None else _checks.finite_array("array_gains", gains).ravel().tolist()
    return source, antennas[0], values


def _drawn_rows(scenario: Scenario, factor: float) -> NDArray[np.float64]:
    """The default rows of the map, which cover `max_doppler`. `form_map` gives their unit."""
    cell = 1 / max(native(scenario).duration(), 1 / scenario.subcarrier_spacing)
    top = max(scenario.max_doppler, cell / 4)
    count = max(_LEAST_ROWS, min(_ROWS_PER_CELL * 2 * top / cell, _USUAL_MOST_ROWS - 1), 4 * top / cell)
    _core.require_memory(8.0 * count * scenario.subcarriers, f"a map out to a max_doppler of {top:g} Hz")
    return np.linspace(-top, top, 2 * (math.ceil(count) // 2) + 1) / abs(row_unit(factor))


def _read(
    receiver: Receiver, source: Stream | Iterator[NDArray[Any]], on_frame: Callable[[Frame], object], progress: bool
) -> bool:
    """Runs the receiver over the whole capture, and returns whether Ctrl-C stopped it."""
    is_file = isinstance(source, Stream)
    with tqdm(
        total=getattr(source, "size", 0), unit="sample", unit_scale=True, disable=not (progress and is_file)
    ) as bar:

        def advanced(position: int) -> None:
            bar.update(position - bar.n)

        frames = receiver.read_stream(source, advanced) if isinstance(source, Stream) else receiver.read_blocks(source)
        try:
            for frame in frames:
                on_frame(frame)
        except KeyboardInterrupt:
            with suppress(KeyboardInterrupt):
                for frame in receiver.flush():
                    on_frame(frame)
            if not receiver.frames:
                raise
            return True
    return False


def receive(
    design: Design | str | os.PathLike[str],
    capture: str | os.PathLike[str] | ArrayLike | IO[bytes] | Iterator[ArrayLike],
    carrier_frequency: float | None = None,
    *,
    group: int | str = 0,
    start: float | None = None,
    fft_size: int | None = None,
    cyclic_prefix: int | None = None,
    center: bool | None = None,
    framing: str | None = None,
    sample_rate: float | None = None,
    sample_type: str | None = None,
    channel: int | None = None,
    variable: str | None = None,
    false_alarm_rate: float = 1e-6,
    velocities: ArrayLike | None = None,
    progress: bool | None = None,
    channels: int | None = None,
    undo_shift: bool | None = None,
    on_frame: Callable[[Frame], object] | None = None,
    array: bool = False,
    array_spacing: float = 0.5,
    array_gains: ArrayLike | None = None,
) -> Reception:
    """Finds every frame of one group in a capture, and detects the targets in each.

    The earliest strong path, which is the transmitter's leakage or the direct path, sets range zero and the carrier
    offset, and corrects the sample clock, the gain and the phase. Interference is learned from each frame, and
    rejected across its pulses and its antennas. A frame that is not good gives a warning. Memory does not grow with the
    capture, and Ctrl-C keeps the frames that are done. Options that a SigMF recording's metadata has can be left out.

    Args:
        design: What was sent: a design, or any file that `gofdm.read` takes, such as another tool's samples.
        capture: A file of any format that `gofdm.read` takes as time samples, or a row of complex samples. It may also
            be an open binary file or pipe of raw IQ (cf32 unless `sample_type` says), or an iterator over rows.
        carrier_frequency: In hertz. It scales the velocities, and gives the phase of NR's framing. By default the
            capture's own, or else the design's. With none, each detection has its `doppler`, and its velocity is NaN.
        group: The group that was sent, counted from 0, or its station's name.
        start: The sample of the capture at which the first prefix was transmitted. It then sets range zero, and no
            carrier offset is removed.
        fft_size: As it was given to `Design.save` for the transmitted file.
        cyclic_prefix: The same.
        center: The same.
        framing: The same: "nr", "timed" or "packed". By default that of an export, or else the one that fits.
        sample_rate: The capture's, in hertz, if it differs from the transmitted file's and the file does not say.
        sample_type: Reads the file as raw IQ of this type, such as "ci16", whatever its extension.
        channel: The channel to take from a recording that has several, counted from 0.
        variable: The array to take from a file that holds several.
        false_alarm_rate: The chance that noise alone gives a detection in one cell of range and velocity, at any
            azimuth.
        velocities: The rows of each map, in metres per second. By default they cover the scenario's `max_doppler`.
        progress: Whether to show a bar. By default, only in a terminal or a notebook.
        channels: The number of channels that are interleaved in raw IQ.
        undo_shift: As for `range_velocity_map`.
        on_frame: A function that is called with each frame as it ends.
        array: Whether the capture's channels are a horizontal linear array, from left to right as seen from behind it.
            Each detection then has an `azimuth`. A NumPy capture has a column for each antenna.
        array_spacing: The distance between those antennas, in wavelengths.
        array_gains: The complex gain of each channel, from a calibration. The samples are divided by them.

    Returns:
        A `Reception`, which is a sequence of the frames.

    Raises:
        ValueError: If the capture holds no frame of this design, with the likely cause, or if it cannot be read.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-gold", gofdm.Scenario(groups=1, cyclic_prefix=144))
        >>> sent = design.samples()[0]
        >>> capture = np.pad(sent, (1000, 1000)) + 0.1 * np.pad(sent, (1082, 918))
        >>> capture += 0.03 * np.random.default_rng(0).normal(size=capture.size)
        >>> (frame,) = radar.receive(design, capture, 28e9)
        >>> round(frame.start), [round(found.range) for found in frame.detections]
        (1000, [0, 50])
    """
    export, read = Export(framing, center, fft_size, cyclic_prefix), ""
    if isinstance(design, str | os.PathLike):
        design, read = sent_design(as_path("design", design), export, sample_rate, {}, Picking())
    scenario = _checks.instance("design", design, Design).scenario
    group, cfar = check_group("group", group, scenario), cfar_settings(false_alarm_rate)
    if start is not None and (start := _checks.number("start", start)) < 0:
        raise ValueError(f"start is a sample of the capture, so it must be 0 or more, not {start:g}")
    if _checks.boolean("array", array) and channel is not None:
        raise ValueError("`array` takes all the channels, so `channel` does not apply")
    if not array and (array_gains is not None or array_spacing != 0.5):
        raise ValueError("`array_spacing` and `array_gains` apply only with `array`")
    source, parsed = _opened(
        capture, Picking(variable, None, sample_type, ALL_CHANNELS if array else channel, channels)
    )
    antennas, gains = 1, list[complex]()
    if array:
        source, antennas, gains = _as_array(source, array_spacing, array_gains)
        undo_shift = undo_shift or False
    name = source.name if isinstance(source, Stream) else "the pipe"
    rate = (
        (parsed.sample_rate if parsed else None)
        if sample_rate is None
        else _checks.positive("sample_rate", sample_rate)
    )
    export = with_metadata(export, scenario, parsed, rate)
    carrier = carrier_of(
        scenario, parsed and parsed.carrier_frequency if carrier_frequency is None else carrier_frequency
    )
    if (ratio := rate_ratio(resized(scenario, export.fft_size), rate)) != 1:
        source = Resampled(source, ratio) if isinstance(source, Stream) else resampled_blocks(source, ratio)
    start = start and start * float(ratio)
    framings, undo = possible_frames(design, group, export, carrier, source, start), undoes_shift(design, undo_shift)
    sent, factor = next(iter(framings.values())).of_groups([group]).scenario, hertz_per_velocity(carrier)
    described = (
        f"group {group}, fft_size {sent.fft_size}, cyclic_prefix {sent.cyclic_prefix}, the band "
        f"{'centred' if export.center or export.framing == 'nr' else 'where the design has it'}, "
        f"{(rate or rate_of(sent)) / 1e6:g} MHz{'' if rate else ' (assumed)'}, "
        + (f"carrier {carrier / 1e9:g} GHz" if carrier else "no `carrier_frequency` and so no velocities")
    )
    rows = _drawn_rows(sent, factor) if velocities is None else checked_velocities(velocities, factor)
    retunes = parsed.retunes if parsed and carrier_frequency is None else ()
    if retunes and np.ptp(np.angle(next(iter(framings.values())).phases)):
        _checks.warn(
            f"{name} retunes, and NR's framing has the first carrier's phase; receive each carrier's part alone"
        )
    receiver = Receiver(
        hypotheses=framing_hypotheses(design, group, framings, undo),
        scenario=sent,
        cfar=cfar,
        start=math.nan if start is None else start,
        shifts=(min(rows * row_unit(factor)), max(rows * row_unit(factor))),
        antennas=antennas,
        array_spacing=float(array_spacing),
        array_gains=gains,
        rate_ratio=float(ratio),
        doppler_factors=[(0, factor), *((first, hertz_per_velocity(hertz)) for first, hertz in retunes)],
    )
    interrupted = _read(receiver, source, on_frame or (lambda _: None), wants_bar(progress))
    if not receiver.frames:
        others = ((n, framing_hypotheses(design, n, framings, undo)) for n in range(scenario.groups) if n != group)
        raise ValueError(f"no frame of this design was found in {name} ({described}): {receiver.why_no_frame(others)}")
    if receiver.chosen.name == WITHOUT_PHASE and export.framing == "nr":
        _checks.warn(f"the frames in {name} lack the carrier's phase of TS 38.211 5.4, and were received without it")
    how = f"{read}\n" if read else ""
    how += f"Received {name}: {parsed.how + ', ' if parsed else ''}"
    how += f"{receiver.chosen.name}; {described}; {'each Doppler shift undone' if undo else '2-D periodogram'}"
    return receiver.finish(factor, rows, how, interrupted)
