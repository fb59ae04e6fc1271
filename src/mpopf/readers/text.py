"""Read users' files, whatever system saved them."""

import codecs
import re
from pathlib import Path

from mpopf.case.errors import InputError

_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"cannot read {path!r}: {error}") from error


def decode(
    content: bytes, label: object, encoding: str | None = None, stray_nul: bool = False
) -> str:
    """Text with \\n line ends. What is neither UTF-8, -16 nor -32 is taken as Windows-1252.

    With `stray_nul`, NULs are dropped from what is otherwise text.
    """
    try:
        text = content.decode(encoding or _encoding_of(content))
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{label} cannot be decoded: {error}") from error
    if stray_nul and not _CONTROL.search(text):
        text = text.replace("\0", "")
    if "\0" in text:
        raise InputError(f"{label} is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = content[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for encoding in ("utf-8", "cp1252"):
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"
