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
"""A run's folder keeps its copy of the drawing under the name for its format."""
BINARY_DXF = b"AutoCAD Binary DXF"
_HEAD = 2**16  # bytes in which a format shows itself, after any comments


@dataclass(frozen=True)
class Drawing:
    """A drawing is the content of a DXF or STEP file. Two are equal if their bytes are, whatever their paths."""

    path: Path = field(compare=False)
    format: str
    """The format is "dxf" or "step". The content tells it, and the file's extension does not matter."""
    content: bytes = field(repr=False)

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def fingerprint(self) -> str:
        """A checkpoint stores this text, to notice on resuming that the drawing has changed."""
        return f"a drawing with checksum {hashlib.sha256(self.content).hexdigest()[:16]}"


def _format(content: bytes) -> str | None:
    if content.startswith(BINARY_DXF):
        return "dxf"
    head = decode(content[:_HEAD])[0].upper()
    if "ISO-10303-21" in head and "HEADER" in head:
        return "step"
    lines = [line.strip() for line in head.split("\n")]
    return "dxf" if "SECTION" in lines else None


def drawing(value: Any) -> Drawing:
    """Check the value of `domain.file`, and read the file that it names."""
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
