"""Text as people save it."""

import codecs


def is_guessed(data: bytes) -> bool:
    """Whether `decode` has to guess the code page."""
    try:
        data.decode()
    except UnicodeDecodeError:
        return 0 not in data
    return False


def decode(data: bytes, encoding: str | None = None) -> str:
    """Numbers are ASCII in every code page. Text that is not UTF-8 is taken as Windows saves it in the West."""
    if encoding is not None:
        return data.decode(encoding).removeprefix("\ufeff")
    for mark, marked in (
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    ):
        if data.startswith(mark):
            return data.decode(marked)
    if data.count(0) > len(data) / 3:
        return data.decode("utf-16-le" if data[1::2].count(0) > data[0::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def inert(text: str) -> str:
    """A cell that a spreadsheet will show as text, and not run as a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
