"""The files that radios record: raw IQ and stereo WAV."""

import warnings
from pathlib import Path

import numpy as np

from ... import _checks, _core
from ..archive import RefusedError, reading
from . import Parsed, Picking
from .stream import FileStream, Segment, Stream, checked_channel, part_type, whole_samples


def parse_raw(path: Path, picking: Picking) -> Parsed:
    name = picking.sample_type or path.suffix[1:]
    kind, channels = part_type(name), 1 if picking.channels is None else _checks.integer("channels", picking.channels, 1)
    with reading(path, "raw IQ"):
        count = whole_samples(path, path.stat().st_size, 2 * channels * kind.itemsize)
    channel = checked_channel(path, picking.channel, channels)
    how = f"raw {name.lower()}" + f", channel {channel} of {channels}" * (channels > 1)
    return Parsed(FileStream(path, kind, [Segment(0, count)], channels, channel), how)


def parse_wav(path: Path, picking: Picking) -> Parsed:
    from scipy.io import wavfile

    with reading(path, "a WAV file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the chunks in which radio programs keep their own notes
        try:
            rate, values = wavfile.read(path, mmap=True)
        except ValueError:  # 24-bit samples cannot be mapped
            _core.require_memory(12.0 * path.stat().st_size, "its samples")
            rate, values = wavfile.read(path)
    if values.ndim != 2 or values.shape[1] % 2:
        raise RefusedError(f"{path} is not stereo, so it holds no real and imaginary parts; record it as IQ")
    channels = values.shape[1] // 2
    channel = checked_channel(path, picking.channel, channels)
    stream: Stream
    if isinstance(values, np.memmap):
        stream = FileStream(path, values.dtype, [Segment(values.offset, len(values))], channels, channel)
    else:
        stream = Stream(path, values[:, 2 * channel] + 1j * values[:, 2 * channel + 1])
    return Parsed(stream, "stereo WAV, with the real part on the left", sample_rate=float(rate) or None)
