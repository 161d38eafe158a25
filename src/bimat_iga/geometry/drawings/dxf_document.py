"""Parse the bytes of a DXF file with ezdxf, after mending the slips of simple programs.

A text DXF file is a list of tags: a line with a group code, and a line with its value. A tag of code 0 starts a record,
such as an entity or a section. A file that ezdxf's strict reader cannot take goes through its recovery, with a warning.
Each message begins with a space, since the caller puts the key and the name of the file in front.
"""

import io
import re
from collections import Counter
from collections.abc import Iterator

import ezdxf
from ezdxf import recover
from ezdxf.document import Drawing as Document
from ezdxf.filemanagement import dxf_stream_info
from ezdxf.lldxf.const import DXFStructureError
from ezdxf.lldxf.tagger import binary_tags_loader

from bimat_iga.geometry.arrangement import MOST_CURVES
from bimat_iga.problem.files.drawing_file import BINARY_DXF
from bimat_iga.problem.files.textfile import decode
from bimat_iga.runtime.errors import InputError

Tag = tuple[str, str]
CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE")
_GEOMETRY = (*CURVES, "VERTEX", "INSERT", "BLOCK")
_MOST_ENTITIES = 5 * MOST_CURVES  # with text, dimensions and hidden layers; so many take some ten seconds to parse
_SUBCLASSES = {"LWPOLYLINE": "AcDbPolyline", "SPLINE": "AcDbSpline", "ELLIPSE": "AcDbEllipse"}
_COORDINATES = ("10", "20", "30", "11", "21", "31")  # the group codes of x, y and z, of a first and a second point
_NUMBER_AND_SUFFIX = re.compile(r"[+-]?\d+\.?\d*([eE][+-]?\d+)?\D*")


def require_few_entities(count: int) -> None:
    if count > _MOST_ENTITIES:
        raise InputError(f" has more than {_MOST_ENTITIES:,} entities, which is the limit. Export the part alone.")


def error_text(error: Exception) -> str:
    return str(error).strip().rstrip(".") or type(error).__name__


def _holds_real(code: str) -> bool:
    """Tell whether a group code is that of a coordinate, a length or an angle, or of an extrusion's direction."""
    return code.isdecimal() and (10 <= int(code) < 60 or 210 <= int(code) < 240)


def _tags(text: str) -> Iterator[Tag]:
    """Yield the tags up to the end of the file. Blank lines between them are skipped, and decimal commas replaced."""
    lines = (line.strip() for line in text.split("\n"))
    for code in lines:
        if not code:
            continue
        code, value = code.lstrip("0") or "0", next(lines, "")
        if code == "0":
            value = value.upper()
        elif _holds_real(code):
            value = value.replace(",", ".")
        yield code, value
        if (code, value) == ("0", "EOF"):
            return


def _records(text: str) -> list[list[Tag]]:
    records: list[list[Tag]] = []
    for tag in _tags(text):
        if tag[0] == "0":
            records.append([tag])
            require_few_entities(len(records))
        elif records:
            records[-1].append(tag)
    return records


def _mended(record: list[Tag]) -> list[Tag]:
    """Put the coordinates of an entity in order, and add the subclass markers that a newer entity lacks."""
    kind, codes = record[0][1], [code for code, _ in record]
    if kind in _GEOMETRY and kind not in ("SPLINE", "LWPOLYLINE") and codes.count("10") == 1:
        first = min(codes.index(code) for code in _COORDINATES if code in codes)
        coordinates = [tag for code in _COORDINATES for tag in record if tag[0] == code]
        record = record[:first] + coordinates + [tag for tag in record[first:] if tag[0] not in _COORDINATES]
    if kind in _SUBCLASSES and "100" not in codes:
        # ezdxf looks for some values before the markers and for others after them, so they are given in both places.
        record = [*record, ("100", "AcDbEntity"), ("100", _SUBCLASSES[kind]), *record[1:]]
    return record


def _text_of(records: list[list[Tag]]) -> str:
    return "".join(f"{code}\n{value}\n" for record in records for code, value in record)


def _read_strictly(records: list[list[Tag]]) -> Document:
    """Read a valid file. The checks here find the curves that ezdxf would pass over in silence."""
    in_section = False
    for (_, kind), *_ in records:
        if kind in ("SECTION", "ENDSEC"):
            in_section = kind == "SECTION"
        elif kind in _GEOMETRY and not in_section:
            raise DXFStructureError(f"a {kind} lies outside all sections")
    kinds = Counter(record[0][1] for record in records)
    section_names = {tuple(record[1:2]) for record in records if record[0][1] == "SECTION"}
    if len(section_names) < kinds["SECTION"]:
        raise DXFStructureError("a section is repeated")
    if kinds["BLOCK"] > kinds["ENDBLK"]:
        raise DXFStructureError("a block has no end")
    return ezdxf.read(io.StringIO(_text_of(records) + "0\nEOF\n"))


def _require_legible_geometry(records: list[list[Tag]]) -> None:
    """Refuse a missing or garbled coordinate. The recovery would read "9O.0" as 9, and so guess at the part."""
    for (_, kind), *tags in records:
        if kind not in _GEOMETRY:
            continue
        codes = Counter(code for code, _ in tags)
        if (codes["10"], codes["11"]) != (codes["20"], codes["21"]):
            raise InputError(f" is damaged: a point of a {kind} lacks its x or y. Export it again.")
        for code, value in tags:
            if _holds_real(code) and not _NUMBER_AND_SUFFIX.fullmatch(value.replace(" ", "")):
                try:
                    float(value)
                except ValueError:
                    raise InputError(f" is damaged: a {kind} has the number {value[:30]!r}. Export it again.") from None


def _recovered(records: list[list[Tag]]) -> Document:
    _require_legible_geometry(records)
    if any(record[0][1] in _SUBCLASSES for record in records):
        # The recovery would take a file without a version for R12, and remove the markers that these entities need.
        records = [[("0", "SECTION"), ("2", "HEADER"), ("9", "$ACADVER"), ("1", "AC1015")], [("0", "ENDSEC")], *records]
    # The recovery would choose its own encoding, so letters beyond ASCII are given in DXF's notation for Unicode.
    text = re.sub(r"[^\x00-\x7f]", lambda letter: f"\\U+{ord(letter[0]):04X}", _text_of(records))
    return recover.read(io.BytesIO(text.encode()))[0]


def read_document(content: bytes) -> tuple[Document, list[str]]:
    """Return the document in a text or binary DXF file, and a warning if it had to be repaired."""
    if content.startswith(BINARY_DXF):
        require_few_entities(sum(content.count(f"\0{kind}\0".encode()) for kind in (*CURVES, "VERTEX")))
        return Document.load(binary_tags_loader(content)), []
    text, encoding_guessed = decode(content)
    if encoding_guessed:  # The file is not Unicode, so its header names its code page.
        code_page = dxf_stream_info(io.StringIO(_text_of(_records(text)))).encoding
        text = re.sub(r"\r\n?", "\n", content.decode(code_page, "replace"))
    records = [_mended(record) for record in _records(text)]
    try:
        return _read_strictly(records), []
    except Exception as error:  # A damaged file fails in ezdxf's parser or in its entities, each in its own way.
        document = _recovered(records)
        if not any(len(layout) for layout in document.layouts):  # The file was cut off before its entities ended.
            raise
        note = f" is not valid DXF ({error_text(error)}), and was repaired, which may lose curves. Check it with show."
        return document, [note]
