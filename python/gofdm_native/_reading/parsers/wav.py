"""WAV files that hold I and Q as two channels, as radio programs record them.

SciPy's reader trusts the header's lengths, which a recorder that crashed or passed 4 GB leaves wrong. So the few chunks
that matter are read here.
"""

import struct
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ... import _checks, _core
from ..._files.archive import RefusedError, reading
from . import Parsed, Picking
from .stream import FileStream, Segment, Stream, checked_channel

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_LONGEST_NOTE = 1 << 16  # bytes of a chunk before the samples that are read
_CENTRE_AT = 32  # in an `auxi` chunk, after two Windows SYSTEMTIMEs


class _Header(NamedTuple):
    order: str
    chunks: dict[bytes, bytes]
    offset: int  # of the samples
    stated: int  # their length in bytes


def _header(file: IO[bytes]) -> _Header:
    start, chunks = file.read(12), dict[bytes, bytes]()
    if start[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or start[8:] != b"WAVE":
        raise ValueError("it does not begin as one does")
    order = ">" if start[:4] == b"RIFX" else "<"
    while True:
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        if name == b"data":
            stated = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0] if b"ds64" in chunks else size
            return _Header(order, chunks, file.tell(), stated)
        end, chunks[name] = file.tell() + size + size % 2, file.read(min(size, _LONGEST_NOTE))
        file.seek(end)


def _only_chunks_from(file: IO[bytes], order: str, at: int, end: int) -> bool:
    """Whether the rest of the file is whole chunks, such as a recorder's notes, and not more samples."""
    while at + 8 <= end:
        file.seek(at)
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        if not name.replace(b" ", b"").isalnum():
            return False
        at += 8 + size + size % 2
    return at in (end, end + 1)


def _three_byte_parts(path: Path, header: _Header, count: int) -> Any:
    _core.require_memory(16.0 * count, "its samples")
    parts = np.fromfile(path, "u1", 3 * count, offset=header.offset).reshape(-1, 3)
    low, middle, high = parts.T[:: 1 if header.order == "<" else -1]
    return low + 256.0 * middle + 65536.0 * high.astype("i1")


def parse_wav(path: Path, picking: Picking) -> Parsed:
    with reading(path, "a WAV file"), path.open("rb") as file:
        header, size = _header(file), path.stat().st_size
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
            path, _three_byte_parts(path, header, count * parts).view(np.complex128).reshape(-1, channels)[:, channel]
        )
    else:
        kind = np.dtype(f"{order}{'f' if tag == _FLOAT else 'u' if each == 1 else 'i'}{each}")
        stream = FileStream(path, kind, [Segment(offset, count)], channels, channel, zero=128 if each == 1 else None)
    # Some programs write XML there instead, and a SYSTEMTIME's year never starts as that does.
    note = chunks.get(b"auxi", b"")
    centre = (
        0
        if len(note) < _CENTRE_AT + 4 or note[:1] in b"<\xff"
        else struct.unpack_from(f"{order}I", note, _CENTRE_AT)[0]
    )
    return Parsed(stream, "stereo WAV, with the real part on the left", "M", float(rate) or None, float(centre) or None)
