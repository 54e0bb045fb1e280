"""Text files: their encoding, cells that are safe in a spreadsheet, and settings in TOML."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .. import _checks, _core
from .archive import reading, require_within

# Among all the encodings that chardet knows, it often picks the wrong one for a short table.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1250", "cp1251", "cp1252", "cp1254", "cp932", "gb18030"),
)
_MOST_TEXT_BYTES = 1_000_000_000  # about 25 million complex samples, which take minutes to read
_MEMORY_PER_BYTE = 60.0  # for the Python objects of a table's cells


def require_text_size(path: Path, size: int) -> None:
    require_within(path, size, _MOST_TEXT_BYTES, "bytes of text", "save only the part that is needed")
    _core.require_memory(_MEMORY_PER_BYTE * size, "its text")


def text_bytes(path: Path) -> bytes:
    """The content of a text file, if it is not too large to be parsed."""
    require_text_size(path, path.stat().st_size)
    return path.read_bytes()


def encoding_of(data: bytes) -> str:
    import chardet

    return chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)["encoding"] or "utf-8"


def decode(data: bytes, encoding: str | None = None) -> str:
    return data.decode(encoding or encoding_of(data)).removeprefix("\ufeff")


def inert(text: str) -> str:
    """A cell that a spreadsheet will show as text, and not run as a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def read_toml(path: Path, keys: Iterable[str]) -> dict[str, Any]:
    with reading(path, "valid TOML"):
        values = tomllib.loads(decode(text_bytes(path)))
    return table(f"{path}", values, keys)


def table(where: str, values: object, keys: Iterable[str]) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise TypeError(f"{where} must be a table of names and values, not {_checks.brief(values)}")
    _checks.known_keys(f"key in {where}:", values, keys)
    return values
