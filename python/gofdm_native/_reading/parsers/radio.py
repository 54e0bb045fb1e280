"""The files that radios record: raw IQ, with nothing but samples."""

from pathlib import Path

from ... import _checks
from ..._files.archive import reading
from . import Parsed, Picking
from .stream import FileStream, Segment, checked_channel, part_type, whole_samples


def parse_raw(path: Path, picking: Picking) -> Parsed:
    name = picking.sample_type or path.suffix[1:]
    kind, channels = (
        part_type(name),
        1 if picking.channels is None else _checks.integer("channels", picking.channels, 1),
    )
    with reading(path, "raw IQ"):
        count = whole_samples(path, path.stat().st_size, 2 * channels * kind.itemsize)
    channel = checked_channel(path, picking.channel, channels)
    how = f"raw {name.lower()}" + (
        f", channel {channel} of {channels}" if isinstance(channel, int) else f", {channels} channels"
    ) * (channels > 1)
    return Parsed(FileStream(path, kind, [Segment(0, count)], channels, channel), how)
