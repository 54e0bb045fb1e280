"""Atomic writes, and checks that an output replaces neither an input nor somebody else's file."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from .. import _checks

_SIGNATURE_BYTES = 1 << 16
_inputs: ContextVar[list[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def inputs_kept() -> Iterator[None]:
    """Within this block, writing to a file that was passed to `keep_unchanged` is refused."""
    token = _inputs.set([])
    try:
        yield
    finally:
        _inputs.reset(token)


def keep_unchanged(path: Path) -> Path:
    if (inputs := _inputs.get()) is not None:
        pair = (".sigmf-meta", ".sigmf-data") if path.suffix.lower().startswith(".sigmf-") else ()
        inputs += [path, *map(path.with_suffix, pair)]
    return path


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {_checks.brief(value)}")
    return Path(value).expanduser()


def _temporary(path: Path) -> Path:
    return path.with_name(f".gofdm-{secrets.token_hex(6)}.tmp")


def require_writable(path: Path) -> None:
    """Finds an unwritable output before any work is spent on it."""
    try:
        if path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder; name a file")
        if path.exists() and not path.is_file():
            raise ValueError(f"cannot write {path}: it is not a regular file")
        if path.exists() and any(each.exists() and each.samefile(path) for each in _inputs.get() or ()):
            raise ValueError(f"cannot write {path}: it is one of the inputs, which would be lost; name another file")
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist; create it first")
        probe = _temporary(path.resolve())
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}; choose another place") from None


def require_own(path: Path, signature: bytes, cure: str) -> None:
    """Checks an output that the user did not name. If it exists, it must begin with our pattern `signature`."""
    require_writable(path)
    if path.exists():
        with path.open("rb") as file:
            if not re.match(signature, file.read(_SIGNATURE_BYTES), re.DOTALL):
                raise ValueError(f"{path} exists, and gofdm does not recognise it as a file that it wrote; {cure}")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block ends and the data is on disk. It keeps the permissions."""
    require_writable(path)
    target = path.resolve()  # write through a link, and leave the link
    temporary = _temporary(target)
    try:
        with temporary.open("xb") as file:
            with suppress(FileNotFoundError):  # before any data, which others may not be allowed to read
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None
    finally:
        temporary.unlink(missing_ok=True)
