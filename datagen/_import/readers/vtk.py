"""Series of VTK files, by their names or by a ParaView collection."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from cases._common.reading import read_text
from datagen._import.limits import reading, require_memory
from datagen._import.names import named
from datagen._import.readers.series import Frame, convention_of, from_files, from_frames, joined
from datagen._import.trajectory import Trajectory
from sph import SphlabError

SUFFIXES = (".vtk", ".vtp", ".vtu")
LARGEST_COLLECTION = 100_000_000  # bytes
POINT_BYTES = 100  # with some fields, and their copies
_COUNT = rb"(?i)(?:\nPOINTS\s+|NumberOf(?:Points|Cells|Verts|Tuples)\s*=\s*[\"']\s*)(\d{1,30})"
HEAD = 2**16  # bytes, in which a file states its size


def read(files: list[Path]) -> Iterator[Trajectory]:
    yield from_files(files, read_frame)


def read_collection(files: list[Path]) -> Iterator[Trajectory]:
    (path,) = files
    parts = _collection(path)
    frames = (replace(joined([*map(read_frame, parts[t])]), time=t) for t in sorted(parts))
    yield from_frames(str(path), len(parts), frames)


def _collection(path: Path) -> dict[float, list[Path]]:
    """The files of each time."""
    text, parts = read_text(path, LARGEST_COLLECTION, "a collection"), defaultdict(list)
    try:
        if "<!DOCTYPE" in text:  # its entities can grow without bound
            raise ValueError
        for entry in ElementTree.fromstring(text.strip()).iter("DataSet"):
            name, time = entry.attrib["file"], float(entry.attrib["timestep"].replace(",", "."))
            parts[time].append(path.parent / name.replace("\\", "/"))
        if not parts or not np.isfinite(list(parts)).all():
            raise ValueError
    except (ElementTree.ParseError, ValueError, KeyError) as error:
        raise SphlabError(
            f"{path} is not a ParaView collection: plain XML, with a `timestep` and a `file` in "
            "each DataSet. Restore it, or give the frames as a pattern like 'frames/*.vtp'."
        ) from error
    for member in (x for members in parts.values() for x in members):
        with reading(member):
            if member.suffix.lower() not in SUFFIXES or not member.is_file():
                raise SphlabError(
                    f"{path} lists {member}, which is missing or not one of {' '.join(SUFFIXES)}. "
                    "Copy the frames along with the collection."
                )
    return parts


def read_frame(path: Path) -> Frame:
    import pyvista

    with reading(path), path.open("rb") as file:
        counts = re.findall(_COUNT, file.read(HEAD))
    require_memory(path, POINT_BYTES * max(map(int, counts), default=0))
    with _strict(path):
        mesh = pyvista.read(path, force_ext=path.suffix.lower())
        if not mesh.n_points:
            raise ValueError
        labels, ids = (named(role, mesh.point_data) for role in ("type", "id"))
        time = named("time", mesh.field_data)
        return Frame(
            name=str(path),
            position=np.array(mesh.points),
            labels=np.array(mesh.point_data[labels]) if labels else None,
            ids=np.array(mesh.point_data[ids]) if ids else None,
            time=float(mesh.field_data[time][0]) if time else None,
            convention=convention_of(ids, labels),
        )


@contextmanager
def _strict(path: Path) -> Iterator[None]:
    """VTK reports damage by printing, and goes on. This keeps it quiet, and raises instead."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    window: Any = vtkStringOutputWindow()
    before, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
        if window.GetOutput():
            raise ValueError(window.GetOutput())
    except (OSError, ValueError, TypeError, LookupError, RuntimeError, AttributeError) as error:
        raise SphlabError(
            f"{path} is truncated, damaged or not a VTK file with points. Copy or export it again."
        ) from error
    finally:
        vtkOutputWindow.SetInstance(before)
        vtkLogger.SetStderrVerbosity(verbosity)
