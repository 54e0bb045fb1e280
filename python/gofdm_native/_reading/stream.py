"""Complex samples that are read in pieces, so that a long capture need not fit in memory."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._files.archive import RefusedError

# The names of UHD, GNU Radio, HackRF and rtl_sdr for SigMF's types.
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
ALL_CHANNELS = slice(None)  # which gives samples a second axis


def part_type(name: object) -> np.dtype[Any]:
    """The type of a sample's real part, from a name such as ci16 or SigMF's cf32_be."""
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
    """Offset binary has its zero between the two middle codes."""
    return np.iinfo(kind).max / 2 if kind.kind == "u" else 0


def as_block(parts: NDArray[Any], zero: float | None = None) -> NDArray[Any]:
    """(..., 2) real and imaginary parts as the core reads them: dense, and either 16-bit pairs or complex64."""
    if parts.dtype == np.int16:
        return np.require(parts, requirements=("C", "A"))
    if parts.dtype.kind == "u":
        parts = parts - float(zero or _zero_of(parts.dtype))
    return np.require(parts, np.float32, ("C", "A")).view(np.complex64)[..., 0]


def as_complex(block: NDArray[Any]) -> NDArray[Any]:
    """Either kind of block as complex64."""
    return block if block.dtype.kind == "c" else as_block(block.astype(np.float32))


class Stream:
    """Samples in memory. Those before the first and after the last read as zeros."""

    def __init__(self, name: object, values: NDArray[Any]) -> None:
        self.name, self._values, self.size = name, values, len(values)
        self.antennas = values.shape[1:]  # empty for one

    def _within(self, first: int, last: int) -> NDArray[Any]:
        return self._values[first:last]

    def read(self, first: int, count: int, strict: bool = True) -> NDArray[np.complex128]:
        """Unless it is `strict`, a value that is not finite is given as it is."""
        samples, low, high = (
            np.zeros((count, *self.antennas), np.complex128),
            max(first, 0),
            min(first + count, self.size),
        )
        if low < high:
            with np.errstate(invalid="ignore"):  # a NaN is named below, with its place
                samples[low - first : high - first] = self._within(low, high)
        if strict and not (finite := np.isfinite(samples)).all():
            at = int(np.argmin(finite))
            raise RefusedError(f"{self.name}: sample[{first + at}] is {samples[at]}; every value must be finite")
        return samples

    def window(self, first: int, last: int) -> NDArray[Any]:
        """Samples that exist, as the core reads them, and if possible without a copy."""
        with np.errstate(over="ignore", invalid="ignore"):  # the core names a value that is not finite
            return np.require(self._within(first, last) if first < last else [], np.complex64, ("C", "A"))


class Segment(NamedTuple):
    """Samples that lie together in a file."""

    offset: int  # in bytes
    samples: int


class FileStream(Stream):
    """Interleaved real and imaginary parts, with the channels interleaved around them."""

    def __init__(
        self,
        path: Path,
        kind: np.dtype[Any],
        segments: Sequence[Segment],
        channels: int = 1,
        channel: Channel = 0,
        keep: IO[bytes] | None = None,
        zero: float | None = None,
    ) -> None:
        """`keep` is a temporary file that holds the samples in place of `path`. `zero` is the code for 0."""
        self._zero = zero or _zero_of(kind)
        self.name, self._path, self._kept, self._kind, self._segments = path, path, keep, kind, segments
        self._channels, self._channel, self.size = channels, channel, sum(segment.samples for segment in segments)
        self.antennas = (channels,) * isinstance(channel, slice)

    def __del__(self) -> None:
        if self._kept:
            self._kept.close()

    def _bytes(self, offset: int, count: int) -> bytes:
        if self._kept:
            self._kept.seek(offset)
            return self._kept.read(count)
        with self._path.open("rb") as file:
            file.seek(offset)
            return file.read(count)

    def window(self, first: int, last: int) -> NDArray[Any]:
        """It maps the file, so that only the pages that hold pilots are read."""
        if len(self._segments) > 1 or first >= last or self._kept:
            return super().window(first, last)
        offset = self._segments[0].offset + first * 2 * self._channels * self._kind.itemsize
        mapped = np.memmap(self._path, self._kind, "r", offset, (last - first, self._channels, 2))
        with np.errstate(over="ignore", invalid="ignore"):
            return as_block(np.asarray(mapped[:, self._channel]), self._zero)

    def _within(self, first: int, last: int) -> NDArray[Any]:
        width, data = 2 * self._channels * self._kind.itemsize, []
        for offset, count in self._segments:
            if (low := max(first, 0)) < (high := min(last, count)):
                data.append(self._bytes(offset + low * width, (high - low) * width))
            first, last = first - count, last - count
        parts = (
            np.frombuffer(b"".join(data), self._kind)
            .reshape(-1, self._channels, 2)[:, self._channel]
            .astype(np.float64)
        )
        parts -= self._zero
        return parts.view(np.complex128)[..., 0]


def whole_samples(path: Path, size: int, width: int) -> int:
    if size % width or size < 0:
        raise RefusedError(f"{path} has {size} bytes, not a whole number of {width}-byte samples: it is truncated")
    return size // width
