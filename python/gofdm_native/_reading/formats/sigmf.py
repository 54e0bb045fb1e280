"""SigMF recordings, as a pair of files or an archive. The metadata can name only a dataset in its own folder.

They are parsed here because `sigmf.sigmffile.fromfile` reads the header bytes of a capture as samples, rounds cf64 to
single precision, and accepts a truncated last sample.
"""

import base64
import bisect
import hashlib
import itertools
import json
import shutil
import tarfile
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from types import NoneType
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._io.archive import RefusedError, check_record, open_zip, reading, require_unpackable, require_version
from ..._io.migrations import stored_scenario
from ..._io.samples import RECORDING_VERSION, sibling
from ..._io.text import decode, require_text_size, text_bytes
from ..._scenario.scenario import FIELDS, field_values
from ..stream import FileStream, Segment, checked_channel, part_type, whole_samples
from . import Parsed, Picking

ENDINGS = (".sigmf", ".sigmf-meta", ".sigmf-data", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")
# Lost samples are read as zeros, which takes time. There may be this many for each recorded one, or this many in all.
_MAX_LOST_RATIO, _ALWAYS_ALLOWED_LOST = 10, 1 << 24

# The fields that are read, with their kinds for `check_record`. Some recorders write null for what they do not know.
_GLOBAL = {
    "core:datatype": str,
    "core:sample_rate?": float | None,
    "gofdm:scenario?": dict,
    "gofdm:framing?": Literal["nr", "timed", "packed"],
    **dict.fromkeys(("core:dataset?", "core:sha512?", "gofdm:filter?"), str),
    **dict.fromkeys(("core:num_channels?", "core:offset?", "core:trailing_bytes?"), int),
}
_CAPTURE = {
    "core:frequency?": float | None,
    **dict.fromkeys(("core:sample_start?", "core:global_index?", "core:header_bytes?"), int),
}
_ANNOTATION = {"core:sample_start?": float, "core:sample_count?": float | None}
_METADATA = {"global": _GLOBAL, "captures?": ([_CAPTURE], NoneType), "annotations?": ([_ANNOTATION], NoneType)}
_SIZES = ("groups", "symbols", "subcarriers", "fft_size", "subcarrier_spacing", "max_doppler", "cyclic_prefix")


class _Data(NamedTuple):
    """Where the dataset's bytes are."""

    path: Path
    offset: int
    size: int
    unpacked: IO[bytes] | None = None


def _metadata(text: bytes) -> Any:
    metadata = json.loads(decode(text))
    check_record("metadata", metadata, _METADATA)
    return metadata


def _dataset_name(path: Path, metadata: Any, usual: str) -> str:
    name: str = metadata["global"].get("core:dataset", usual)
    if name in ("", ".", "..") or any(mark in name for mark in "/\\:\0"):
        raise RefusedError(f"{path} names its core:dataset {_checks.brief(name)}, which is not a file beside it")
    return name


def _from_pair(path: Path) -> tuple[Any, _Data]:
    if not (meta := sibling(path, ".sigmf-meta")).is_file():
        raise RefusedError(f"cannot read {path}: its other half, {meta.name}, is missing")
    metadata = _metadata(text_bytes(meta))
    data = meta.with_name(_dataset_name(path, metadata, sibling(path, ".sigmf-data").name))
    if not data.is_file():
        raise RefusedError(f"cannot read {path}: its other half, {data.name}, is missing")
    if "core:dataset" in metadata["global"] and data.resolve().parent != meta.resolve().parent:
        raise RefusedError(f"{path} names its core:dataset {data.name}, which is a link to a file in another folder")
    return metadata, _Data(data, 0, data.stat().st_size)


@contextmanager
def _members(path: Path) -> Iterator[tuple[Any, dict[str, tuple[Any, int]]]]:
    """Yields a function that opens a member of the archive, and each regular file's entry and size by its name."""
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
    if is_zip:
        with open_zip(path) as packed:
            yield packed.open, {entry.filename: (entry, entry.file_size) for entry in packed.infolist()}
        return
    with tarfile.open(path) as archive:
        found: dict[str, tuple[Any, int]] = {}
        for entry in archive:  # check each size at once, since moving to the next entry decompresses this one
            require_unpackable(path, entry.offset_data + entry.size)
            found |= {entry.name: (entry, entry.size)} if entry.isfile() else {}
        yield archive.extractfile, found


def _from_archive(path: Path) -> tuple[Any, _Data]:
    with _members(path) as (open_member, members):
        metas = [name for name in members if name.lower().endswith(".sigmf-meta") and "/._" not in f"/{name}"]
        if len(metas) != 1:
            raise RefusedError(f"{path} holds {len(metas)} recordings, and needs one; unpack it and name a .sigmf-meta")
        require_text_size(path, members[metas[0]][1])
        metadata, meta = _metadata(open_member(members[metas[0]][0]).read()), PurePosixPath(metas[0])
        wanted = meta.with_name(_dataset_name(path, metadata, sibling(Path(meta.name), ".sigmf-data").name))
        entry, size = next((each for name, each in members.items() if PurePosixPath(name) == wanted), (None, 0))
        if entry is None:
            raise RefusedError(f"cannot read {path}: it has no file {wanted.name}")
        with path.open("rb") as file:
            is_plain_tar = file.read(262)[257:] == b"ustar"
        if is_plain_tar and isinstance(entry, tarfile.TarInfo) and not entry.issparse():
            return metadata, _Data(path, entry.offset_data, size)
        unpacked = tempfile.TemporaryFile()  # noqa: SIM115  (the stream closes it)
        shutil.copyfileobj(open_member(entry), unpacked)
        return metadata, _Data(path, 0, size, unpacked)


def _checksum(data: _Data) -> str:
    digest, left = hashlib.sha512(), data.size
    with data.path.open("rb") as plain:
        file = data.unpacked or plain
        file.seek(data.offset)
        while left and (piece := file.read(min(left, 1 << 22))):
            digest.update(piece)
            left -= len(piece)
    return digest.hexdigest()


class _Capture(NamedTuple):
    first: int  # in the dataset
    lost: int  # all the samples that the recorder lost before it
    segment: Segment
    frequency: float | None


def _captures(path: Path, metadata: Any, data: _Data, width: int) -> list[_Capture]:
    """The captures that have samples. Each lies after its header bytes, and `core:global_index` shows what was lost."""
    fields, captures = metadata["global"], metadata.get("captures") or [{}]

    def whole(key: str, record: Any) -> int:
        return _checks.integer(key, record.get(key, 0), 0)

    headers, origin = [whole("core:header_bytes", each) for each in captures], whole("core:offset", fields)
    total = whole_samples(path, data.size - sum(headers) - whole("core:trailing_bytes", fields), width)
    starts = [0, *(min(max(whole("core:sample_start", each) - origin, 0), total) for each in captures[1:]), total]
    found, offset, lost, ahead = list[_Capture](), data.offset, 0, 0
    for capture, header, first, last in zip(captures, headers, starts, starts[1:], strict=False):
        if last < first:
            raise ValueError("its captures are not in the order of their core:sample_start")
        segment = Segment(offset + header, last - first)
        offset += header + segment.samples * width
        if found and first == total:
            break
        if "core:global_index" in capture:
            # How far the recorder's count is ahead of the dataset's. It falls where the counter was reset.
            before, ahead = ahead, whole("core:global_index", capture) - whole("core:sample_start", capture)
            lost += max(ahead - before, 0) if found else 0
        hertz = capture.get("core:frequency") if whole("core:sample_start", capture) - origin < total else None
        hertz = None if hertz is None else _checks.number("core:frequency", hertz)
        # SigMF allows a centre at or below zero, as for a baseband signal, but that is no carrier.
        found.append(_Capture(first, lost, segment, hertz if hertz and hertz > 0 else None))
    if lost > max(_MAX_LOST_RATIO * total, _ALWAYS_ALLOWED_LOST):
        raise RefusedError(
            f"the core:global_index of {path} says that {lost} samples were lost and {total} recorded; "
            "save each capture as a recording of its own"
        )
    if lost:
        _checks.warn(f"the core:global_index of {path} says that {lost} samples were lost, which are read as zeros")
    return found


def _segments(captures: Sequence[_Capture]) -> Iterator[Segment]:
    for before, capture in itertools.pairwise([captures[0], *captures]):
        if capture.lost > before.lost:
            yield Segment(None, capture.lost - before.lost)
        yield capture.segment


def _tunings(captures: Sequence[_Capture]) -> list[tuple[int, float]]:
    """The first sample and the frequency of each capture that changes the frequency."""
    found: list[tuple[int, float]] = []
    for capture in captures:
        if capture.frequency and not (found and capture.frequency == found[-1][1]):
            found.append((capture.first + capture.lost, capture.frequency))
    return found


def _bursts(metadata: Any, captures: Sequence[_Capture]) -> Iterator[tuple[int, int]]:
    """Each annotation's first sample and length, with the lost samples counted."""

    def place(sample: int) -> int:
        return sample + captures[max(bisect.bisect(captures, sample, key=lambda each: each.first) - 1, 0)].lost

    origin = metadata["global"].get("core:offset", 0)
    for note in metadata.get("annotations") or ():
        if count := int(_checks.number("core:sample_count", note.get("core:sample_count") or 0)):
            first = int(_checks.number("core:sample_start", note["core:sample_start"]) - origin)
            yield place(first), place(first + count - 1) + 1 - place(first)


def _require_known_extensions(path: Path, extensions: object) -> None:
    """SigMF asks a reader to refuse an extension that it lacks, unless that is optional."""
    for each in extensions if isinstance(extensions, list) else ():  # drafts of SigMF had a mapping here
        if isinstance(each, dict) and each.get("optional") is False and each.get("name") != "gofdm":
            raise RefusedError(
                f"{path} says that it cannot be read without the extension {_checks.brief(each.get('name'))}. If that "
                'does not change what the samples mean, set its "optional" to true in core:extensions'
            )


def _scenario_fields(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario that this library stores in its own recordings, or nothing for other recordings."""
    if not (known := {key: value for key, value in stored.items() if key in FIELDS}):
        return {}
    scenario = stored_scenario(known, _SIZES, "gofdm:scenario")
    return {name: value for name, value in field_values(scenario).items() if value is not None}


def _filter_ratios(text: str) -> NDArray[Any]:
    try:
        return np.frombuffer(base64.b64decode(text, validate=True), "<c8")
    except ValueError:
        raise ValueError("its gofdm:filter is not complex floats in Base64") from None


def parse_sigmf(path: Path, picking: Picking) -> Parsed:
    with reading(path, "a SigMF recording"):
        metadata, data = (_from_pair if path.suffix.lower() in (".sigmf-meta", ".sigmf-data") else _from_archive)(path)
        fields = metadata["global"]
        try:
            require_version(path, fields.get("gofdm:format_version", 1), RECORDING_VERSION)
            _require_known_extensions(path, fields.get("core:extensions"))
            name, channels = (
                fields["core:datatype"],
                _checks.integer("core:num_channels", fields.get("core:num_channels", 1), 1),
            )
            if (paired := not name.startswith("c")) and channels % 2:
                raise RefusedError(f"{path} holds real samples ({name}), and not complex baseband")
            if "core:sha512" in fields and fields["core:sha512"].lower() != _checksum(data):
                raise RefusedError(f"the samples of {path} do not match its checksum: they are truncated or changed")
            kind, channels = part_type("c" + name[1:]), channels // (1 + paired)
            captures = _captures(path, metadata, data, 2 * channels * kind.itemsize)
            segments = list(_segments(captures))
            stream = FileStream(
                data.path, kind, segments, channels, checked_channel(path, picking.channel, channels), data.unpacked
            )
        except Exception:
            if data.unpacked:
                data.unpacked.close()
            raise
        rate, tunings, bursts = fields.get("core:sample_rate"), _tunings(captures), set(_bursts(metadata, captures))
        return Parsed(
            stream,
            f"SigMF {name}"
            + ", with two real channels as I and Q" * paired
            + (f", channel {picking.channel}" if channels > 1 and isinstance(picking.channel, int) else ""),
            sample_rate=None if rate in (None, 0) else _checks.positive("core:sample_rate", rate),
            carrier_frequency=tunings[0][1] if tunings else None,
            retunes=tuple(tunings[1:]),
            fields=_scenario_fields(fields.get("gofdm:scenario", {})),
            framing=fields.get("gofdm:framing"),
            filter_ratios=_filter_ratios(fields.get("gofdm:filter", "")),
            bursts=tuple(sorted(burst for burst in bursts if 0 <= burst[0] < burst[0] + burst[1] <= stream.size)),
        )
