"""Read text the way people save it: any byte-order mark, UTF-16, a Windows code page, CRLF."""

import codecs
from pathlib import Path

from bimat_iga.runtime.errors import InputError

MAX_BYTES = 32 * 2**20
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        if size > MAX_BYTES:
            raise InputError(
                f"{path}: the file has {size / 2**20:.0f} MiB, the limit is {MAX_BYTES // 2**20}, and "
                f"reading it would take about {20 * size / 2**30:.1f} GiB of memory. Check the name."
            )
        with path.open("rb") as stream:
            return stream.read(MAX_BYTES)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the file ({reason}). Check its name.") from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if data.count(0) > len(data) // 4:  # In UTF-16, every other byte of Latin text is zero.
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return "utf-8"


def decode(data: bytes) -> tuple[str, bool]:
    """Return the text with plain line ends, and whether its code page had to be guessed."""
    try:
        content, guessed = data.decode(_encoding(data)), False
    except UnicodeDecodeError:
        content, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    content = content.lstrip("\ufeff").rstrip("\x1a")  # These are a byte-order mark, and DOS's mark of a file's end.
    return content.replace("\r\n", "\n").replace("\r", "\n"), guessed


def read_text(path: Path) -> tuple[str, bool]:
    """Return a text file's content, and whether its code page had to be guessed."""
    content, guessed = decode(read_bytes(path))
    if "\0" in content:
        raise InputError(f"{path}: this is not a text file. Save it as plain text in UTF-8.")
    return content, guessed
