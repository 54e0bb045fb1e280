"""Complex samples that are read in pieces, so that a long capture need not fit in memory."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._io.archive import RefusedError

# The NumPy type of I and of Q, by SigMF's name for the sample type and by those of UHD, GNU Radio, HackRF and rtl_sdr.
SAMPLE_TYPES = {
    **dict.fromkeys(("cf32", "fc32", "cfile"), "<f4"),
    **dict.fromkeys(("cf64", "fc64"), "<f8"),
    **dict.fromkeys(("ci32", "cs32", "sc32"), "<i4"),
    **dict.fromkeys(("ci16", "cs16", "sc16"), "<i2"),
    **dict.fromkeys(("ci8", "cs8", "sc8"), "i1"),
    "cu32": "<u4",
    "cu16": "<u2",
    "cu8": "u1",
}
Channel: TypeAlias = int | slice
ALL_CHANNELS = slice(None)  # the samples then have the shape (samples, antennas)


def part_type(name: object) -> np.dtype[Any]:
    """The NumPy type of I and of Q, from a name such as ci16 or SigMF's cf32_be."""
    if not isinstance(name, str):
        raise TypeError(f"sample_type must be a name such as 'ci16', not {_checks.brief(name)}")
    kind = np.dtype(SAMPLE_TYPES[_checks.choice("sample_type", re.sub("_[lb]e$", "", name.lower()), SAMPLE_TYPES)])
    return kind.newbyteorder(">") if name.lower().endswith("_be") else kind


def checked_channel(path: Path, channel: Channel | None, channels: int) -> Channel:
    if isinstance(channel, slice):
        return channel if channels > 1 else 0
    if channel is None and channels > 1:
        raise RefusedError(f"{path} has {channels} channels; pick one with `channel`, from 0 to {channels - 1}")
    if not 0 <= (channel := _checks.integer("channel", channel or 0)) < channels:
        raise RefusedError(f"{path} has {channels} channel(s), counted from 0, so `channel` {channel} does not exist")
    return channel


def _zero_of(kind: np.dtype[Any]) -> float:
    """The code that stands for 0. In offset binary it lies between the two middle codes."""
    return np.iinfo(kind).max / 2 if kind.kind == "u" else 0


def as_block(parts: NDArray[Any], zero: float | None = None) -> NDArray[Any]:
    """Converts (..., 2) values of I and Q to a block that the core can read: contiguous int16 pairs, or complex64."""
    if parts.dtype == np.int16:
        return np.require(parts, requirements=("C", "A"))
    if parts.dtype.kind == "u":
        parts = parts - float(zero or _zero_of(parts.dtype))
    return np.require(parts, np.float32, ("C", "A")).view(np.complex64)[..., 0]


def as_complex(block: NDArray[Any]) -> NDArray[Any]:
    """A block of int16 pairs or of complex64 as complex64."""
    return block if block.dtype.kind == "c" else as_block(block.astype(np.float32))


class Stream:
    """Samples in memory. Those before the first and after the last read as zeros."""

    def __init__(self, name: object, values: NDArray[Any]) -> None:
        self.name, self._values, self.size = name, values, len(values)
        self.antennas = values.shape[1:]  # the shape of one sample, which is () for a single antenna

    def _within(self, first: int, last: int) -> NDArray[Any]:
        return self._values[first:last]

    def read(self, first: int, count: int, strict: bool = True) -> NDArray[np.complex128]:
        """`count` samples in double precision. If `strict`, a sample that is not finite raises an error."""
        samples, low, high = (
            np.zeros((count, *self.antennas), np.complex128),
            max(first, 0),
            min(first + count, self.size),
        )
        if low < high:
            with np.errstate(invalid="ignore"):  # a NaN is reported below, with its index
                samples[low - first : high - first] = self._within(low, high)
        if strict and not (finite := np.isfinite(samples)).all():
            at = int(np.argmin(finite))
            raise RefusedError(f"{self.name}: sample[{first + at}] is {samples[at]}; every value must be finite")
        return samples

    def window(self, first: int, last: int) -> NDArray[Any]:
        """The samples from `first` up to `last`, which must exist, as a block for the core. It avoids a copy."""
        with np.errstate(over="ignore", invalid="ignore"):  # the core reports a value that is not finite
            return np.require(self._within(first, last) if first < last else [], np.complex64, ("C", "A"))


class Segment(NamedTuple):
    """A contiguous run of samples in a file."""

    offset: int | None  # in bytes; None for samples that the recorder lost, which read as zeros
    samples: int


class FileStream(Stream):
    """Samples in a file, in the order (sample, channel, I or Q)."""

    def __init__(
        self,
        path: Path,
        kind: np.dtype[Any],
        segments: Sequence[Segment],
        channels: int = 1,
        channel: Channel = 0,
        unpacked: IO[bytes] | None = None,
        zero: float | None = None,
    ) -> None:
        """`unpacked` is a temporary file to read instead of `path`. `zero` is the code that stands for 0."""
        self._zero = zero or _zero_of(kind)
        self.name, self._path, self._unpacked, self._kind, self._segments = path, path, unpacked, kind, segments
        self._channels, self._channel, self.size = channels, channel, sum(segment.samples for segment in segments)
        self.antennas = (channels,) * isinstance(channel, slice)

    def __del__(self) -> None:
        if self._unpacked:
            self._unpacked.close()

    def _bytes(self, offset: int, count: int) -> bytes:
        if self._unpacked:
            self._unpacked.seek(offset)
            return self._unpacked.read(count)
        with self._path.open("rb") as file:
            file.seek(offset)
            return file.read(count)

    def window(self, first: int, last: int) -> NDArray[Any]:
        """Memory-maps the file where it can, so that only the pages that the receiver touches are read."""
        if len(self._segments) > 1 or first >= last or self._unpacked:
            return super().window(first, last)
        offset = (self._segments[0].offset or 0) + first * 2 * self._channels * self._kind.itemsize
        mapped = np.memmap(self._path, self._kind, "r", offset, (last - first, self._channels, 2))
        with np.errstate(over="ignore", invalid="ignore"):
            return as_block(np.asarray(mapped[:, self._channel]), self._zero)

    def _within(self, first: int, last: int) -> NDArray[Any]:
        width, found = 2 * self._channels * self._kind.itemsize, np.zeros((last - first, *self.antennas, 2))
        for offset, count in self._segments:
            if offset is not None and (low := max(first, 0)) < (high := min(last, count)):
                parts = np.frombuffer(self._bytes(offset + low * width, (high - low) * width), self._kind)
                own = found[low - first : high - first]
                own[:] = parts.reshape(-1, self._channels, 2)[:, self._channel]
                own -= self._zero
            first, last = first - count, last - count
        return found.view(np.complex128)[..., 0]


def whole_samples(path: Path, size: int, width: int) -> int:
    """The number of samples of `width` bytes in `size` bytes, which must leave no remainder."""
    if size % width or size < 0:
        raise RefusedError(f"{path} has {size} bytes, not a whole number of {width}-byte samples: it is truncated")
    return size // width
