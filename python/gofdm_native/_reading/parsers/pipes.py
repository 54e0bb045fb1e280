"""Samples that come once, in order: from a pipe, or from a program's own blocks."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from . import Picking
from .stream import as_block, checked_channel, part_type

_BYTES_AT_ONCE = 1 << 20


def piped_blocks(file: IO[bytes], picking: Picking) -> Iterator[NDArray[Any]]:
    """Raw IQ, as soon as it comes."""
    kind, channels = part_type(picking.sample_type or "cf32"), _checks.integer("channels", picking.channels or 1, 1)
    channel, width = checked_channel(Path("the pipe"), picking.channel, channels), 2 * channels * kind.itemsize
    read, left = getattr(file, "read1", file.read), b""
    while data := read(_BYTES_AT_ONCE):
        if not isinstance(data, bytes):
            raise TypeError("a capture that is an open file must be opened in binary mode")
        data = left + data
        whole = len(data) // width
        left = data[whole * width :]
        yield as_block(np.frombuffer(data, kind, 2 * channels * whole).reshape(whole, channels, 2)[:, channel])
    if left:
        _checks.warn(f"the pipe ended with {len(left)} byte(s) of a {width}-byte sample; check `sample_type`")


def given_blocks(blocks: Iterable[Any], array: bool) -> Iterator[NDArray[Any]]:
    for block in blocks:
        values = np.asarray(block)
        if values.ndim != 1 + array or values.dtype.kind != "c":
            shape = "(samples, antennas)" if array else "a row"
            raise TypeError(f"each block of a capture must be {shape} of complex samples, not {_checks.brief(block)}")
        yield np.ascontiguousarray(values, np.complex64)
