"""The .npz container of designs and checkpoints: plain arrays, a format version, and JSON for the rest.

Whatever is read from a file of any format goes through `reading`, and each stored record through `check_record`.
"""

import hashlib
import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import IO, Any, Literal, Union, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._score.metrics import HISTORY
from .atomic import replacing

# A compressed file may unpack to this many times its size, or to this many bytes if that is more. Measured values
# hardly compress, so only a file of silence or a malicious one goes beyond.
_MAX_EXPANSION, _ALWAYS_ALLOWED_BYTES = 100, 250_000_000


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
        # What the core says after its semicolon is advice on a scenario's sizes, which does not apply to a file.
        need = str(error).partition(";")[0] if "needs about" in str(error) else "it does not fit in memory"
        raise RefusedError(f"cannot read {path}: {need}") from None
    except Exception as error:  # parsers raise a dozen unrelated types
        detail = f"it has no entry {error}" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise RefusedError(f"cannot read {path}: it is truncated, damaged or not {kind} ({detail})") from None


class RefusedError(ValueError):
    """An error whose message already names the file and the cause, so that `reading` passes it on unchanged."""


class NewerFormatError(RefusedError):
    """A file from a later release, which must not be replaced."""


def require_within(path: Path, count: int, most: int, what: str, cure: str) -> None:
    """Refuses a file that is past one of the limits of size, which docs/files.md lists."""
    if count > most:
        raise RefusedError(f"{path} has {count:,} {what}, and the limit is {most:,}; {cure}")


def require_unpackable(path: Path, size: int) -> None:
    most = max(_MAX_EXPANSION * path.stat().st_size, _ALWAYS_ALLOWED_BYTES)
    require_within(path, size, most, "bytes when it is unpacked", "save it without compression")


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    with zipfile.ZipFile(path) as file:
        require_unpackable(path, sum(entry.file_size for entry in file.infolist()))
        yield file


def require_version(path: Path, found: Any, newest: int) -> int:
    version = _checks.integer("its format version", found.item() if getattr(found, "size", 0) == 1 else found)
    if version > newest:
        raise NewerFormatError(
            f"{path} has format version {version}, and this release reads up to {newest}; upgrade gofdm-native"
        )
    if version < 1:
        raise RefusedError(f"{path} has format version {version}, which does not exist")
    return version


_KIND_WORDS: dict[Any, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    NoneType: "null",
    dict: "a record of named fields",
    list: "a list",
    tuple: "a list",
    np.ndarray: "an array",
}


def _alternatives(kind: Any) -> tuple[Any, ...]:
    if hasattr(kind, "__value__"):  # an alias made by a `type` statement, as NDArray is from NumPy 2.5
        return _alternatives(kind.__value__[get_args(kind)] if get_args(kind) else kind.__value__)
    if isinstance(kind, tuple) or get_origin(kind) in (Union, UnionType):
        return tuple(each for own in get_args(kind) or kind for each in _alternatives(own))
    return (kind,)


def _outer_type(kind: Any) -> Any:
    return type(kind) if isinstance(kind, dict | list) else get_origin(kind) or kind


def _in_words(kind: Any) -> str:
    if (outer := _outer_type(kind)) is Literal:
        return " or ".join(map(repr, get_args(kind)))
    return _KIND_WORDS.get(outer) or f"the record {outer.__name__}"


def _has_outer_type(value: Any, kind: Any) -> bool:
    if (outer := _outer_type(kind)) is Literal:
        return isinstance(value, str) and value in get_args(kind)
    if outer in (int, float):  # other programs write a whole number as 1.0 or as 1e6
        is_whole = type(value) is int or (type(value) is float and value.is_integer())
        return (is_whole and abs(value) < 2**63) or (outer is float and type(value) is float)
    return outer is Any or isinstance(value, (list, tuple) if outer in (list, tuple) else outer)


def check_record(name: str, value: Any, kind: Any) -> None:
    """Refuses a stored value that is not of this kind, and names the field that is wrong.

    A kind is a type annotation, such as `dict[str, float | None]` or `NDArray[np.int32]`, or one of these:

    - `{"field": kind}` is a record. It may lack a field whose name ends in "?", and may have others too.
    - `[kind]` is a list of that kind.
    - `(kind, kind)` is either of those kinds.
    """
    if kind is Any:
        return
    if not (fitting := [each for each in _alternatives(kind) if _has_outer_type(value, each)]):
        wanted = " or ".join(map(_in_words, _alternatives(kind)))
        raise ValueError(f"its {name} must be {wanted}, not {_checks.brief(value)}")
    kind = fitting[0]
    outer, inner = _outer_type(kind), kind if isinstance(kind, list) else get_args(kind)
    if isinstance(kind, dict):
        for key, own in kind.items():
            if (field := key.removesuffix("?")) in value:
                check_record(f"{name}.{field}", value[field], own)
            elif field == key:
                raise ValueError(f"its {name} lacks {field}")
    elif outer is dict and inner:
        for key, entry in value.items():
            check_record(f"{name}.{key}", entry, inner[1])
    elif outer in (list, tuple) and inner:
        kinds = inner if outer is tuple and ... not in inner else [inner[0]] * len(value)
        if len(kinds) != len(value):
            raise ValueError(f"its {name} must have {len(kinds)} entries, not {len(value)}")
        for index, (entry, own) in enumerate(zip(value, kinds, strict=True)):
            check_record(f"{name}[{index}]", entry, own)
    elif outer is np.ndarray and inner:
        (scalar,) = get_args(inner[1])
        if scalar is not Any and value.dtype.kind != np.dtype(scalar).kind:
            raise ValueError(f"its {name} must be an array of {np.dtype(scalar)}, not of {value.dtype}")


def check_shape(name: str, array: NDArray[Any], *sizes: int | None) -> None:
    """Refuses a stored array of another shape. None stands for any size."""
    if array.ndim != len(sizes) or any(size not in (None, own) for size, own in zip(sizes, array.shape, strict=True)):
        wanted = ", ".join("any" if size is None else str(size) for size in sizes)
        raise ValueError(f"its {name} has the shape {array.shape}, and not ({wanted})")


def stored_json(name: str, text: NDArray[Any], kind: Any) -> Any:
    """The value of an array that holds one JSON text, which must be of this kind."""
    if text.size != 1 or text.dtype.kind != "U":
        raise ValueError(f"its {name} must be one text, not {_checks.brief(text)}")
    try:
        value = json.loads(text.item())
    except ValueError as error:
        raise ValueError(f"its {name} is not valid JSON: {error}") from None
    check_record(name, value, kind)
    return value


def stored_history(values: NDArray[Any], axes: int) -> NDArray[Any]:
    if values.dtype.names != HISTORY.names or any(values[name].dtype.kind not in "if" for name in HISTORY.names or ()):
        raise ValueError(f"its history must be numbers in the fields {', '.join(HISTORY.names or ())}")
    check_shape("history", values, *[None] * axes)
    return values.astype(HISTORY)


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
    with reading(path, kind), open_zip(path) as file:
        yield Archive(file)
