"""Where meshio 5.3 misreads a format, and how a file's own text shows it."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

# Substitutions that leave the nodes and cells as they are, and without which meshio fails.
MENDS = {
    "gmsh": (rb"(?s)\n\$(Entities|NodeData|ElementData)\s.*?\n\$End\1", b""),
    "obj": (rb"(?m)^[ \t]*(?:v[tn][ \t].*|(v(?:[ \t]+\S+){3})[ \t]+\S.*)", rb"\1"),
    "ply": (rb"(property list \w+ \w+) vertex_index\b", rb"\1 vertex_indices"),
    "vtu": (rb"(<VTKFile[^>]*\sversion=.)2\.\d", rb"\g<1>1.0"),
}
# What meshio says when it has lost cells. VTK's types 2, 4 and 60 are only vertices and lines.
_LOSSES = re.compile(
    r"cannot handle \(type (?!2\)|4\)|60\))|\$Elements not closed|End-of-file"
    r"|know Gmf(Tri|Quad|Tet|Pyr|Pri|Hex|Pol)"
)
# A format, a pattern in its text, and what the file then does that meshio does not follow.
_TRAPS = [
    (
        "abaqus",
        rb"^\*(ELGEN|ELCOPY|NMAP|(INSTANCE|SYSTEM)\b.*\n\s*[-+.\d]|NODE *,.*SYSTEM *= *[CS]"
        rb"|(NODE|ELEMENT) *,.*INPUT *=)",
        "moves or generates nodes or elements, or takes them from an INPUT file",
    ),
    (
        "ansys",
        rb"^ *\((20|30)?12 *\( *[1-9a-f]\w* +\w+ +\w+ +[1-9]\w*( +0\)|[^()]*\)\s*\))",
        "gives its cells by their faces, as Fluent does",
    ),
    (
        "nastran",
        rb"\A(?=(?s:.*)^CORD)(?s:.*)^GRID(,\d+,0*| {4}.{8}.{0,7}|\* {3}.{16}.{0,15})[1-9]",
        "has nodes in a local coordinate system",
    ),
    ("nastran", rb"^BEGIN BULK(?s:.*)^INCLUDE", "includes a file that cannot be found"),
    ("obj", rb"^f .*-\d", "counts nodes backwards, by negative indices"),
    ("permas", rb"^\$COOR(?s:.*)^\$COOR", "has several $COOR blocks"),
    (
        "ply",
        rb"\Aply\s+format binary(?s:.*?)^element face.*\nproperty.*\nproperty",
        "is binary and has colours or other properties on its faces",
    ),
    ("stl", rb"\A\s*solid.*\n\s*facet(?!(?s:.*)endsolid)", "is cut short, with no endsolid"),
    ("su2", rb"^ *NPOIN=(?s:.*)^ *NPOIN=", "has several zones"),
    ("wkt", rb"TIN(?s:.*)TIN", "has several TINs"),
]
REMEDY = "export the whole mesh again as one part, with plain triangles or tetrahedra, say as .vtu"


def _all(pattern: bytes, text: bytes) -> list[Any]:
    return re.findall(pattern, text, re.IGNORECASE | re.MULTILINE)


def _cells(found: Any, least_dimension: int = 0) -> int:
    return sum(len(block) for block in found.cells if block.dim >= least_dimension)


def _stated(pattern: bytes) -> Callable[[bytes, Any], tuple[int, int]]:
    return lambda text, found: (sum(map(int, _all(pattern, text))), _cells(found))


def _abaqus_rows(keyword: bytes, text: bytes) -> int:
    blocks = _all(rb"^\*%b *(?:,.*)?\r?\n((?:(?!\*[a-z]).*\n)*+)" % keyword, text + b"\n")
    return len(_all(rb"^[ \t]*\d.*[\d.][ \t\r]*$", b"".join(blocks)))  # a last comma continues


def _cgns_sections(text: bytes, found: Any) -> tuple[int, int]:
    import h5py

    with h5py.File(io.BytesIO(text)) as file:
        names: list[str] = []
        file.visit(names.append)
        parts = [file[name].parent for name in names if name.endswith("/ElementConnectivity")]
        # The codes from 10 on are those of solids, and of mixed cells.
        return sum(part.get(" data", [10])[0] >= 10 for part in parts), 1


def _kratos_nodes(text: bytes, found: Any) -> tuple[int, int]:
    numbers = _all(rb"^ *(\d+)", b"".join(_all(rb"(?s)Begin Nodes(.*?)End Nodes", text)))
    in_place = sum(int(number) == row for row, number in enumerate(numbers, 1))
    return len(numbers), min(in_place, len(found.points))


def _tecplot_zones(text: bytes, found: Any) -> tuple[int, int]:
    zones = _all(rb"^ *ZONE\b.*(?:\n *[a-z].*)*", text)
    own = b"".join(zone for zone in zones if not _all(rb"CONNECTIVITYSHAREZONE|FECONNECT", zone))
    if solids := _all(rb"= *(?:FE)?(?:TETRAHEDRON|BRICK|POLYHEDRON)", own):
        return len(solids), min(1, _cells(found, 3))
    return len(_all(rb"= *(?:FE)?(?:TRIANGLE|QUADRILATERAL|POLYGON)", own)), min(
        1, _cells(found, 2)
    )


# A format, what is counted, how many the text has and meshio found, and why it finds fewer.
_COUNTS: list[tuple[str, str, Callable[[bytes, Any], tuple[int, int]], str]] = [
    (
        "abaqus",
        "nodes",
        lambda text, found: (_abaqus_rows(b"NODE", text), len(found.points)),
        "it keeps only the last *NODE block, up to the first comment or *INCLUDE",
    ),
    (
        "abaqus",
        "cells",
        lambda text, found: (_abaqus_rows(b"ELEMENT", text), _cells(found)),
        "it ends an *ELEMENT block at the first comment or *INCLUDE",
    ),
    ("cgns", "sections of cells", _cgns_sections, "it keeps only GridElements of Zone1"),
    (
        "gmsh",
        "different $Elements sections",
        lambda text, _: (len(set(re.findall(rb"(?s)\n\$Elements\s.*?\n\$End", text))), 1),
        "it keeps only the last",
    ),
    ("mdpa", "nodes", _kratos_nodes, "it needs one block of nodes, numbered 1, 2, 3 and so on"),
    (
        "nastran",
        "cells",
        lambda text, found: (
            len(_all(rb"^C(?:TRIA|TRAX|QUAD|SHEAR|PLST|TETRA|PYRA|PENTA|HEXA)", text)),
            _cells(found, 2),
        ),
        "it skips INCLUDE files, and cards in large fields, in lower case or of rarer types",
    ),
    ("su2", "cells", _stated(rb"^ *(?:NELEM|MARKER_ELEMS)= *(\d+)"), "the file is cut short"),
    ("tecplot", "zones of cells", _tecplot_zones, "it keeps only the first zone"),
    ("vtk", "cells", _stated(rb"^CELL_TYPES +(\d+)"), "the file is cut short"),
    ("vtu", "cells", _stated(rb"NumberOfCells=. *(\d+)"), "it keeps only the last <Piece>"),
]


def with_includes(path: Path, text: bytes, depth: int = 8) -> bytes:
    """The text of an Abaqus or Nastran file, with that of the files which it includes."""

    def included(line: re.Match[bytes]) -> bytes:
        other = path.parent / line[1].decode(errors="replace")
        if not depth or not other.is_file():
            return line[0]
        return with_includes(other, other.read_bytes(), depth - 1)

    return re.sub(rb"""(?im)^\*?INCLUDE\b(?:.*=)?[ '"]*(.*?)[ '"\r]*$""", included, text)


def refuse_traps(path: Path, kind: str, text: bytes) -> None:
    """Refuse a file that meshio is known to misread."""
    for each, pattern, cause in _TRAPS:
        if each == kind and re.search(pattern, text, re.IGNORECASE | re.MULTILINE):
            raise ValueError(f"meshio would misread {path}, which {cause}; {REMEDY}")


def require_whole(path: Path, kind: str, text: bytes, found: Any, said: list[str]) -> None:
    """Refuse a reading that has less in it than the file declares, or than meshio said it has."""
    for message in filter(_LOSSES.search, said):
        words = re.sub(r"\[.*?\]|Warning:", "", message).strip(" .")
        raise ValueError(f"meshio loses cells of {path} ({words}); {REMEDY}")
    if any("cannot handle" in message for message in said) and text.count(b"<Piece") < 2:
        return  # the vertices and lines that it skipped would be missed below
    for what, count, cause in (row[1:] for row in _COUNTS if row[0] == kind):
        declared, read = count(text, found)
        if declared > read:
            raise ValueError(
                f"{path} has {declared:,} {what}, but meshio reads {read:,}, as {cause}; {REMEDY}"
            )
