"""The nodes and cells of a mesh file, through meshio."""

import contextlib
import io
import os
import re
import tempfile
import threading
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ... import inputs
from . import formats
from .checks import is_repeat

# By dimension, meshio's names for a simplex. Those of a higher order list their corners first.
_SIMPLICES = {2: "triangle|VTK_LAGRANGE_TRIANGLE|polygon3$", 3: "tetra|VTK_LAGRANGE_TETRAHEDRON"}
# meshio's readers give these types, whose dimension it then does not know.
_DIMENSIONS = {"triangle7": 2, "tetra4": 3, "tetra8": 3, "tetra14": 3}
# Readers that wait for ever at the end of a file that is cut short, and whether they read text.
_ENDLESS = {
    "ansys": False,
    "mdpa": False,
    "ply": False,
    "nastran": True,
    "off": True,
    "tecplot": True,
}
# A reading redirects output, which all threads share.
_READING = threading.Lock()


def read_file(path: str | os.PathLike[str]) -> tuple[Any, Any]:
    """All the nodes, and the cells of the highest dimension."""
    found = _contents(path)
    blocks = [block for block in found.cells if len(block.data)]
    dimension = max((block.dim for block in blocks), default=0)
    if dimension < 2:
        raise ValueError(f"{path} has no triangles or tetrahedra; mesh its surface or volume first")
    blocks = [block for block in blocks if block.dim == dimension]
    types = {f"polygon{b.data.shape[1]}" if b.type == "polygon" else b.type for b in blocks}
    if others := {each for each in types if not re.match(_SIMPLICES[dimension], each)}:
        raise ValueError(
            f"{path} has cells of type {', '.join(sorted(others))}; "
            "mesh it with triangles or tetrahedra alone"
        )
    cells = np.concatenate([block.data[:, : dimension + 1] for block in blocks])
    points = found.points
    # Most formats give a plane mesh a third coordinate.
    if dimension == 2 and points.shape[1] == 3 and _is_level(points):
        points = points[:, :2]
    return points, cells[~is_repeat(cells)]  # Gmsh repeats a cell for each group that it is in


def _is_level(points: Any) -> bool:
    """Whether the heights differ only by rounding: their own, or that of a turn in singles."""
    *widths, relief = np.ptp(points, axis=0)
    own = inputs.rounding_of(points) * np.abs(points[:, 2]).max()
    return bool(relief <= 4 * (own + np.finfo(np.float32).eps * max(widths)))


def _contents(path: str | os.PathLike[str]) -> Any:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a mesh file, not {type(path).__name__}")
    if not Path(path).is_file():
        raise FileNotFoundError(f"path must be a mesh file, but there is no file {path}")
    try:
        import meshio
    except ImportError as error:
        raise ImportError("Mesh.read needs meshio: pip install 'mcmc_spde[meshio]'") from error
    path = Path(path)
    known = meshio.extension_to_filetypes
    kinds = known.get(path.suffix.lower()) or known.get("".join(path.suffixes[-2:]).lower(), [""])
    text = path.read_bytes()
    kind = "gmsh" if "gmsh" in kinds and not re.match(rb"\s*\(", text) else kinds[0]
    if not text or text.isspace():
        raise ValueError(f"path must be a mesh file, but {path} is empty; export the mesh again")
    if kind in ("abaqus", "nastran"):
        text = formats.with_includes(path, text)
    formats.refuse_traps(path, kind, text)
    found, said = _read(path, kind, text)
    formats.require_whole(path, kind, text, found, said)
    return found


class _Finite(io.FileIO):
    """A file that raises an error once its end has been read far more often than to find it."""

    ends = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.ends += not count
        if self.ends > 100:
            raise EOFError("it ends too soon")
        return count


def _read(path: Path, kind: str, text: bytes) -> tuple[Any, list[str]]:
    """What meshio finds in a file, and the warnings that it gives."""
    from unittest import mock

    import meshio

    said: list[str] = []
    console = SimpleNamespace(print=lambda message, **_: said.append(message))
    with (
        _READING,
        contextlib.ExitStack() as stack,
        # meshio prints why a format fails, and exits. In a notebook its warnings skip stderr.
        contextlib.redirect_stdout(io.StringIO()) as printed,
        mock.patch("meshio._common.Console", lambda **_: console, create=True),
        mock.patch.dict("meshio._mesh.topological_dimension", _DIMENSIONS),
        np.errstate(over="ignore"),  # it takes four letters of an ASCII STL file for a count
    ):
        source: Any = path
        if kind in formats.MENDS and (mended := re.sub(*formats.MENDS[kind], text)) != text:
            source = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.name)
            source.write_bytes(mended)
        if kind in _ENDLESS:
            source = io.BufferedReader(_Finite(source))
            source = stack.enter_context(io.TextIOWrapper(source) if _ENDLESS[kind] else source)
        try:
            return meshio.read(source, kind or None), said
        except (OSError, ImportError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            reason = printed.getvalue() if isinstance(error, SystemExit) else str(error)
            reason = f"it does not know {reason}" if isinstance(error, KeyError) else reason
            raise ValueError(
                f"meshio cannot read {path} ({' '.join(reason.split()) or 'no reason given'}); "
                f"check that its extension names its format, or {formats.REMEDY}"
            ) from error
