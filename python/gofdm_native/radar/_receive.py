"""`receive`, `receive_grid` and `calibrate`: they check their arguments, open the capture and run the receiver."""

import itertools
import math
import os
import warnings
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
from .._scenario.patterns import of_groups, resized
from .._scenario.scenario import Scenario, carrier_of, native
from .._scenario.scenario import sample_rate as rate_of
from ._capture import (
    WITHOUT_PHASE,
    Export,
    Hypothesis,
    Resampled,
    framing_hypotheses,
    possible_frames,
    rate_ratio,
    resampled_blocks,
    with_metadata,
)
from ._maps import cfar_settings, checked_velocities, row_unit, timed_transmission
from ._receiver import Array, Receiver
from ._reception import Frame, Reception, pilots_digest
from ._surroundings import steering

_ROWS_PER_CELL, _LEAST_ROWS, _USUAL_MOST_ROWS = 4, 9, 257  # of the map that is drawn
_WIDEST_SPACING = 0.58  # wavelengths; up to this spacing, no grating lobe enters a sector's ±60°
_LEAST_CALIBRATION_DB = 20  # a reflector's SNR at each antenna, from which the gains are known to 4° and 0.6 dB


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


def _antennas_of(source: Stream | Iterator[NDArray[Any]]) -> tuple[Stream | Iterator[NDArray[Any]], int]:
    """The capture, which has lost no block, and its number of channels."""
    if isinstance(source, Stream):
        return source, math.prod(source.antennas)
    first = next(source, np.zeros((0, 2), np.complex64))
    return itertools.chain([first], source), math.prod(as_complex(first).shape[1:])


def _checked_array(array: bool, antennas: int, rows: int, spacing: float, gains: object) -> Array:
    if not array:
        if gains is not None or spacing != 0.5 or rows != 1:
            raise ValueError("`array_rows`, `array_spacing` and `array_gains` apply only with `array`")
        return Array()
    if antennas < 2:
        raise ValueError("`array` needs a capture of several channels; for raw IQ give their number as `channels`")
    if (spacing := _checks.positive("array_spacing", spacing)) > _WIDEST_SPACING:
        _checks.warn(
            f"with array_spacing={spacing:g} the array has grating lobes, and every target is listed within "
            f"±{math.degrees(math.asin(0.5 / spacing)):.0f}° of the normal"
        )
    values = [] if gains is None else _checks.finite_array("array_gains", gains).ravel().tolist()
    return Array(antennas, _checks.integer("array_rows", rows, 1), spacing, values)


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
    array_rows: int = 1,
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
        array: Whether the capture's channels are an array of antennas, from left to right as seen from behind it.
            Each detection then has an `azimuth`. A NumPy capture has a column for each antenna. A channel that is
            silent or late is named, and the others are used.
        array_spacing: The distance between neighbouring antennas and between the rows, in wavelengths.
        array_gains: The complex gain of each channel, as `calibrate` gives them. The samples are divided by them.
        array_rows: The array's number of rows. The channels go row by row from the bottom. With more than one, each
            detection also has an `elevation`.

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
    if not array:
        _checked_array(False, 1, array_rows, array_spacing, array_gains)  # before the capture is opened
    source, parsed = _opened(
        capture, Picking(variable, None, sample_type, ALL_CHANNELS if array else channel, channels)
    )
    source, count = _antennas_of(source) if array else (source, 1)
    antennas = _checked_array(array, count, array_rows, array_spacing, array_gains)
    undo_shift = undo_shift or False if array else undo_shift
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
        hypotheses=framing_hypotheses(design, group, framings, undo, carrier),
        scenario=sent,
        cfar=cfar,
        start=math.nan if start is None else start,
        shifts=(min(rows * row_unit(factor)), max(rows * row_unit(factor))),
        array=antennas,
        rate_ratio=float(ratio),
        doppler_factors=[(0, factor), *((first, hertz_per_velocity(hertz)) for first, hertz in retunes)],
        pilots=pilots_digest(design, group),
    )
    interrupted = _read(receiver, source, on_frame or (lambda _: None), wants_bar(progress))
    if not receiver.frames:
        others = (
            (n, framing_hypotheses(design, n, framings, undo, carrier)) for n in range(scenario.groups) if n != group
        )
        raise ValueError(f"no frame of this design was found in {name} ({described}): {receiver.why_no_frame(others)}")
    if receiver.chosen.name == WITHOUT_PHASE and export.framing == "nr":
        _checks.warn(f"the frames in {name} lack the carrier's phase of TS 38.211 5.4, and were received without it")
    how = f"{read}\n" if read else ""
    how += f"Received {name}: {parsed.how + ', ' if parsed else ''}"
    how += f"{receiver.chosen.name}; {described}; {'each Doppler shift undone' if undo else '2-D periodogram'}"
    return receiver.finish(factor, rows, how, interrupted)


def receive_grid(
    design: Design,
    pilots: ArrayLike,
    carrier_frequency: float | None = None,
    group: int | str = 0,
    *,
    false_alarm_rate: float = 1e-6,
    velocities: ArrayLike | None = None,
    array: bool | None = None,
    array_spacing: float = 0.5,
    array_gains: ArrayLike | None = None,
    array_rows: int = 1,
) -> Reception:
    """Detects the targets in one frame that your own demodulator has received.

    Everything after the demodulation is as in `receive` with a `start`. Range zero is where the FFT windows are the
    bodies of the transmitted symbols, and no carrier offset is removed.

    Args:
        design: What was sent.
        pilots: The received value of each pilot, in the order of `design.grid[group]`: (K, M), or (K, M, antennas).
            They are not divided by what was sent, and have no phase of the framing left on them.
        carrier_frequency: In hertz. By default the design's. With none, the velocities are NaN.
        group: The group that was sent, counted from 0, or its station's name.
        false_alarm_rate: As for `receive`.
        velocities: The same.
        array: Whether the last axis is an array of antennas. By default it is, if it has several.
        array_spacing: As for `receive`.
        array_gains: The same.
        array_rows: The same.

    Returns:
        A `Reception` of one frame, whose `start` is 0.

    Raises:
        ValueError: If the pilots have another shape, are all zero, or have a value that is not finite.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-gold", gofdm.Scenario(groups=1, cyclic_prefix=144))
        >>> echo = 0.1 * np.exp(-2j * np.pi * np.arange(204) * 82 / 2048)  # 82 samples late
        >>> noise = np.random.default_rng(0).normal(0, 0.01, (4, 204))
        >>> (frame,) = radar.receive_grid(design, design.grid[0] * echo + noise, 28e9)
        >>> [(round(found.range), round(abs(found.amplitude), 2)) for found in frame.detections]
        [(50, 0.1)]
    """
    s, values = _checks.instance("design", design, Design).scenario, _checks.finite_array("pilots", pilots)
    group, carrier, shape = check_group("group", group, s), carrier_of(s, carrier_frequency), design.grid.shape[1:]
    if values.shape[:2] != shape or values.ndim > 3:
        hint = "; it looks transposed" * (
            values.shape[:2] == shape[::-1] or values.shape[:-3:-1] in (shape, shape[::-1])
        )
        raise ValueError(
            f"pilots has the shape {values.shape}, but a frame is {shape}, or that with antennas last{hint}"
        )
    if not values.any():
        raise ValueError("the pilots are all zero")
    count = math.prod(values.shape[2:])
    if count > 1 and array is not None and not _checks.boolean("array", array):
        raise ValueError(f"pilots has {count} antennas, so `array` cannot be False; give one antenna's pilots")
    sent, factor = of_groups(s, [group]), hertz_per_velocity(carrier)
    rows = _drawn_rows(sent, factor) if velocities is None else checked_velocities(velocities, factor)
    receiver = Receiver(
        hypotheses=[Hypothesis("a resource grid", timed_transmission(design, group, False, carrier=carrier))],
        scenario=sent,
        cfar=cfar_settings(false_alarm_rate),
        start=0,
        shifts=(min(rows * row_unit(factor)), max(rows * row_unit(factor))),
        array=_checked_array(array or count > 1, count, array_rows, array_spacing, array_gains),
        rate_ratio=1,
        doppler_factors=[(0, factor)],
        pilots=pilots_digest(design, group),
    )
    receiver.read_grid(np.ascontiguousarray(values, np.complex64))
    return receiver.finish(factor, rows, f"Received a resource grid: group {group}; 2-D periodogram", False)


def calibrate(
    design: Design | str | os.PathLike[str],
    capture: str | os.PathLike[str] | ArrayLike | IO[bytes] | Iterator[ArrayLike],
    range: float,
    azimuth: float,
    elevation: float = 0.0,
    **options: Any,
) -> NDArray[np.complex128]:
    """Finds the gains of an array's channels from a reflector at a known place, for `array_gains`.

    The reflector must be the strongest echo at its range, and far enough away for its wave to be plane. It may move.
    The gains are averaged over the capture's frames.

    Args:
        design: What was sent, as for `receive`.
        capture: A capture of all the array's channels, as for `receive`.
        range: The reflector's range in metres, to within a range cell.
        azimuth: Its azimuth, in degrees clockwise from the array's normal.
        elevation: Its elevation, in degrees above the normal.
        **options: Those of `receive`, such as `group`, `channels` and `array_rows`.

    Returns:
        The complex gain of each channel, relative to the first.

    Raises:
        ValueError: If no echo is found at that range, if it is too weak, or if a channel is silent or late.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-gold", gofdm.Scenario(groups=1, cyclic_prefix=144))
        >>> sent, gains = design.samples()[0], np.array([1, 1j, -0.5])
        >>> capture = np.pad(sent, (1000, 1000))[:, None] + 0.1 * np.outer(np.pad(sent, (1082, 918)), gains)
        >>> capture += 0.01 * np.random.default_rng(0).normal(size=capture.shape)
        >>> np.allclose(radar.calibrate(design, capture, 50, 0), gains, atol=0.01)
        True
    """
    metres, angles = _checks.positive("range", range), {"azimuth": azimuth, "elevation": elevation}
    for name, degrees in angles.items():
        if abs(_checks.number(name, degrees)) > 90:
            raise ValueError(f"{name} must be within ±90 degrees, not {degrees:g}")
    if "array_gains" in options:
        raise ValueError("calibrate finds `array_gains`, so that option does not apply")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*calibrate the array")
        frames = receive(design, capture, **dict[str, Any](options, array=True))
    near = ([each for each in frame.detections if abs(each.range - metres) < frames.map.range_cell] for frame in frames)
    if not (echoes := [found[0] for found in near if found]):
        ranges = ", ".join(f"{each.range:.0f}" for each in frames[0].detections[:8]) or "none"
        raise ValueError(f"no echo was found at {metres:g} m; the strongest are at these ranges: {ranges}")
    gains = np.array([each._gains for each in echoes])
    if not gains.all():
        raise ValueError(f"every channel is needed, but {next(each.note for each in frames if 'channel' in each.note)}")
    snr_db = 10 * math.log10(sum(10 ** (each.snr_db / 10) for each in echoes) / gains.shape[1])
    if snr_db < _LEAST_CALIBRATION_DB:
        raise ValueError(
            f"the echo at {metres:g} m has an SNR of {snr_db:.0f} dB at each antenna, and a calibration needs "
            f"{_LEAST_CALIBRATION_DB} dB. Use a larger reflector, or a capture of more frames"
        )
    layout = gains.shape[1], options.get("array_rows", 1), options.get("array_spacing", 0.5)
    common = np.linalg.svd(gains, full_matrices=False)[2][0] / steering(layout, azimuth, elevation)
    return np.asarray(common / common[0])
