"""A CAD file that a problem names. It is read once and kept, so that a run does not depend on the file staying put."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.files.textfile import decode, read_bytes
from bimat_iga.runtime.errors import InputError

COPIES = {"dxf": "domain.dxf", "step": "domain.step"}
"""For each format, the name of the copy in a run's folder."""
BINARY_DXF = b"AutoCAD Binary DXF"
_HEAD = 2**16  # bytes in which a format shows itself, after any comments


@dataclass(frozen=True)
class Drawing:
    """Two are equal if their bytes are, wherever they came from."""

    path: Path = field(compare=False)
    format: str
    """Told from the content: "dxf" or "step"."""
    content: bytes = field(repr=False)

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def fingerprint(self) -> str:
        """What a checkpoint remembers of it."""
        return f"a drawing with checksum {hashlib.sha256(self.content).hexdigest()[:16]}"


def _format(content: bytes) -> str | None:
    if content.startswith(BINARY_DXF):
        return "dxf"
    head = decode(content[:_HEAD])[0].upper()
    if "ISO-10303-21" in head and "HEADER" in head:
        return "step"
    return "dxf" if "SECTION" in map(str.strip, head.split("\n")) else None


def drawing(value: Any) -> Drawing:
    """The rule of `domain.file`."""
    if isinstance(value, Drawing):
        return value
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise rules.refuse(value, 'the name of a DXF or STEP file, such as "part.dxf"')
    path = Path(value)
    with rules.under(": "):
        content = read_bytes(path)
    if not (kind := _format(content)):
        raise InputError(f": {path} is neither DXF nor STEP. Export it from your CAD program as one of them.")
    return Drawing(path, kind, content)
