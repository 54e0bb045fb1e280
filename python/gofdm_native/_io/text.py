"""Text files: their encoding, cells that are safe in a spreadsheet, and settings in TOML."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .. import _checks
from .archive import reading

# Among all the encodings that chardet knows, it often picks the wrong one for a short table.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1250", "cp1251", "cp1252", "cp1254", "cp932", "gb18030"),
)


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
        values = tomllib.loads(decode(path.read_bytes()))
    return table(f"{path}", values, keys)


def table(where: str, values: object, keys: Iterable[str]) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise TypeError(f"{where} must be a table of names and values, not {_checks.brief(values)}")
    _checks.known_keys(f"key in {where}:", values, keys)
    return values
