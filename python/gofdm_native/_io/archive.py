"""The .npz container of designs and checkpoints: plain arrays, a format version, and JSON for the rest."""

import hashlib
import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .atomic import replacing


def to_json(value: object, **options: Any) -> str:
    """Strict JSON, in which a level of −inf is null."""

    def without_unset(record: Any) -> dict[str, Any]:
        """Leaves out the unset fields that were added after format 1, which would change the keys of sweeps."""
        names = [each.name for each in fields(record)]
        later = names[names.index(record.first_later_field) :]
        return {name: value for name in names if (value := getattr(record, name)) is not None or name not in later}

    def plain(item: Any) -> Any:
        if isinstance(item, np.generic | np.ndarray):
            item = item.tolist()
        if is_dataclass(item) and not isinstance(item, type):
            item = without_unset(item) if hasattr(item, "first_later_field") else vars(item)
        if isinstance(item, Mapping):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple) and set(map(type, item)) == {int}:  # a carrier has very many indices
            return item
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), allow_nan=False, **options)


def fingerprint(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings as plain JSON values, with a digest in place of each array."""

    def digest(array: NDArray[Any]) -> str:
        values = np.ascontiguousarray(array, dtype="<c16") + 0.0  # adding zero turns −0 into 0
        return f"array {array.shape} {hashlib.sha256(values.tobytes()).hexdigest()[:16]}"

    return dict(json.loads(to_json({k: digest(v) if isinstance(v, np.ndarray) else v for k, v in settings.items()})))


def key_of(identity: Mapping[str, Any]) -> str:
    """The name of a request's design in a sweep's folder. Saved folders depend on it."""
    return hashlib.sha256(json.dumps(fingerprint(identity), sort_keys=True).encode()).hexdigest()[:24]


def write_archive(path: Path, arrays: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turns whatever a parser raises on a damaged file into one error that names the file."""
    if not path.exists():
        raise FileNotFoundError(2, "no such file", str(path))
    if not path.is_file():
        raise ValueError(f"cannot read {path}: it is not a file")
    if path.stat().st_size == 0:
        raise ValueError(f"cannot read {path}: it is empty")
    try:
        yield
    except (RefusedError, PermissionError):
        raise
    except MemoryError as error:
        raise RefusedError(f"cannot read {path}: {error or 'it declares more data than fits in memory'}") from None
    except Exception as error:  # parsers raise a dozen unrelated types
        detail = f"it has no entry {error}" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise RefusedError(f"cannot read {path}: it is truncated, damaged or not {kind} ({detail})") from None


class RefusedError(ValueError):
    """An error whose message already names the file and the cause, so that `reading` passes it on unchanged."""


class NewerFormatError(RefusedError):
    """A file from a later release, which must not be replaced."""


def require_version(path: Path, found: object, newest: int) -> int:
    version = int(np.asarray(found).item())
    if version > newest:
        raise NewerFormatError(
            f"{path} has format version {version}, and this release reads up to {newest}; upgrade gofdm-native"
        )
    if version < 1:
        raise RefusedError(f"{path} has format version {version}, which does not exist")
    return version


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    version = np.lib.format.read_magic(file)
    if version > (3, 0):
        raise ValueError(f"its .npy format version, {version[0]}.{version[1]}, is newer than this release reads")
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def read_npy(file: IO[bytes], size: int) -> NDArray[Any]:
    """One array from `size` bytes in .npy format, refused from its header alone if they cannot hold it."""
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    declared = math.prod(shape) * dtype.itemsize
    if declared > size:
        raise ValueError(f"it declares an array of shape {shape}, {declared} bytes, in {size} bytes")
    _core.require_memory(3.0 * declared, f"its array of shape {shape}")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


class Archive(Mapping[str, NDArray[Any]]):
    """An open .npz file, whose arrays are read when asked for."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        self._file = file
        self._members = {info.filename[:-4]: info for info in file.infolist() if info.filename.endswith(".npy")}

    def __getitem__(self, name: str) -> NDArray[Any]:
        with self._file.open(self._members[name]) as member:
            return read_npy(member, self._members[name].file_size)

    def is_plain(self, name: str) -> bool:
        """Whether an entry can be read without pickle."""
        with self._file.open(self._members[name]) as member:
            return not _header(member)[1].hasobject

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)


@contextmanager
def open_archive(path: Path, kind: str) -> Iterator[Archive]:
    with reading(path, kind), zipfile.ZipFile(path) as file:
        yield Archive(file)
