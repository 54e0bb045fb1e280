"""Interleaved IQ samples: raw files, WAV files, pipes, and blocks that the caller supplies.

WAV files are parsed here because `scipy.io.wavfile` trusts the lengths in the header. Those are wrong if the recorder
crashed or wrote more than 4 GB.
"""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _checks, _core
from ..._io.archive import RefusedError, reading
from ..stream import FileStream, Segment, Stream, as_block, checked_channel, part_type, whole_samples
from . import Parsed, Picking

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE  # WAV's format tags
_MAX_CHUNK_BYTES = 1 << 16  # how much is read of each WAV chunk before the samples
_AUXI_FREQUENCY_OFFSET = 32  # in an `auxi` chunk, the centre frequency follows two Windows SYSTEMTIME structures
_PIPE_READ_BYTES = 1 << 20
_GNU_RADIO_HEADER_BYTES = 149  # the fixed part of the header of its File Meta Sink


def _refuse_inline_header(name: object, start: bytes) -> None:
    """GNU Radio's File Meta Sink puts a serialised dictionary before each run of samples, unless it is detached."""
    if all(key in start[:_GNU_RADIO_HEADER_BYTES] for key in (b"rx_rate", b"rx_time", b"strt")):
        raise RefusedError(
            f"{name} has the inline headers of GNU Radio's File Meta Sink among its samples. Record with its option "
            "Detached on or with a plain File Sink, or copy it through a File Meta Source into a File Sink"
        )


def parse_raw(path: Path, picking: Picking) -> Parsed:
    name = picking.sample_type or path.suffix[1:]
    kind = part_type(name)
    channels = 1 if picking.channels is None else _checks.integer("channels", picking.channels, 1)
    with reading(path, "raw IQ"), path.open("rb") as file:
        _refuse_inline_header(path, file.read(_GNU_RADIO_HEADER_BYTES))
        count = whole_samples(path, path.stat().st_size, 2 * channels * kind.itemsize)
    channel = checked_channel(path, picking.channel, channels)
    how = f"raw {name.lower()}"
    if channels > 1:
        how += f", channel {channel} of {channels}" if isinstance(channel, int) else f", {channels} channels"
    return Parsed(FileStream(path, kind, [Segment(0, count)], channels, channel), how)


class _WavHeader(NamedTuple):
    order: str  # the byte order, as `struct` writes it
    chunks: dict[bytes, bytes]
    offset: int  # where the samples start, in bytes
    stated: int  # their length in bytes, according to the header


def _wav_header(file: IO[bytes]) -> _WavHeader:
    start, chunks = file.read(12), dict[bytes, bytes]()
    if start[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or start[8:] != b"WAVE":
        raise ValueError("it has no RIFF WAVE header")
    order = ">" if start[:4] == b"RIFX" else "<"
    while True:
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        if name == b"data":
            stated = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0] if b"ds64" in chunks else size
            return _WavHeader(order, chunks, file.tell(), stated)
        end, chunks[name] = file.tell() + size + size % 2, file.read(min(size, _MAX_CHUNK_BYTES))
        file.seek(end)


def _only_chunks_from(file: IO[bytes], order: str, at: int, end: int) -> bool:
    """Whether the rest of the file is whole chunks, such as a recorder's metadata, and not more samples."""
    while at + 8 <= end:
        file.seek(at)
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        if not name.replace(b" ", b"").isalnum():
            return False
        at += 8 + size + size % 2
    return at in (end, end + 1)


def _read_24_bit(path: Path, header: _WavHeader, count: int) -> Any:
    _core.require_memory(16.0 * count, "its samples")
    parts = np.fromfile(path, "u1", 3 * count, offset=header.offset).reshape(-1, 3)
    low, middle, high = parts.T[:: 1 if header.order == "<" else -1]
    return low + 256.0 * middle + 65536.0 * high.astype("i1")


def parse_wav(path: Path, picking: Picking) -> Parsed:
    with reading(path, "a WAV file"), path.open("rb") as file:
        header, size = _wav_header(file), path.stat().st_size
        order, chunks, offset, stated = header
        tag, parts, rate, _, width = struct.unpack_from(f"{order}HHIIH", chunks[b"fmt "])
        tag = struct.unpack_from(f"{order}H", chunks[b"fmt "], 24)[0] if tag == _EXTENSIBLE else tag
        trusted = _only_chunks_from(file, order, offset + stated + stated % 2, size) and offset + stated <= size
    if parts % 2 or not parts:
        raise RefusedError(f"{path} is not stereo, so it holds no real and imaginary parts; record it as IQ")
    if width // parts not in {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(tag, ()) or width % parts:
        raise RefusedError(
            f"{path} is compressed or has an unknown sample format; record it as plain integers or floats"
        )
    count, each, channels = (stated if trusted else size - offset) // width, width // parts, parts // 2
    if not trusted:
        _checks.warn(
            f"the header of {path} states {stated // width} samples, but it holds {count}; all of those were read"
        )
    channel = checked_channel(path, picking.channel, channels)
    stream: Stream
    if each == 3:
        stream = Stream(
            path, _read_24_bit(path, header, count * parts).view(np.complex128).reshape(-1, channels)[:, channel]
        )
    else:
        kind = np.dtype(f"{order}{'f' if tag == _FLOAT else 'u' if each == 1 else 'i'}{each}")
        stream = FileStream(path, kind, [Segment(offset, count)], channels, channel, zero=128 if each == 1 else None)
    # Some programs write XML in the `auxi` chunk. A SYSTEMTIME never starts with "<" or a byte order mark.
    auxi = chunks.get(b"auxi", b"")
    has_centre = len(auxi) >= _AUXI_FREQUENCY_OFFSET + 4 and auxi[:1] not in b"<\xff"
    centre = struct.unpack_from(f"{order}I", auxi, _AUXI_FREQUENCY_OFFSET)[0] if has_centre else 0
    return Parsed(stream, "stereo WAV, with the real part on the left", "M", float(rate) or None, float(centre) or None)


def piped_blocks(file: IO[bytes], picking: Picking) -> Iterator[NDArray[Any]]:
    """Yields the raw IQ of a pipe or an open file in blocks, as soon as it arrives."""
    kind, channels = part_type(picking.sample_type or "cf32"), _checks.integer("channels", picking.channels or 1, 1)
    channel, width = checked_channel(Path("the pipe"), picking.channel, channels), 2 * channels * kind.itemsize
    read, left = getattr(file, "read1", file.read), b""
    while data := read(_PIPE_READ_BYTES):
        if not isinstance(data, bytes):
            raise TypeError("a capture that is an open file must be opened in binary mode")
        data = left + data
        _refuse_inline_header("the pipe", data)
        whole = len(data) // width
        left = data[whole * width :]
        yield as_block(np.frombuffer(data, kind, 2 * channels * whole).reshape(whole, channels, 2)[:, channel])
    if left:
        _checks.warn(f"the pipe ended with {len(left)} byte(s) of a {width}-byte sample; check `sample_type`")


def given_blocks(blocks: Iterable[Any], array: bool) -> Iterator[NDArray[Any]]:
    """Checks the caller's blocks, and yields them as complex64. With `array` they have an axis of antennas."""
    for block in blocks:
        values = np.asarray(block)
        if values.ndim != 1 + array or values.dtype.kind != "c":
            shape = "(samples, antennas)" if array else "a row"
            raise TypeError(f"each block of a capture must be {shape} of complex samples, not {_checks.brief(block)}")
        yield np.ascontiguousarray(values, np.complex64)
