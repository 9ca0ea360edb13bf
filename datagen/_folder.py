"""The life of a dataset's folder: claimed, filled in `.partial`, and published by its metadata."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cases._common.writing import locked, remove_lock, write_atomically
from datagen._dataset import PARTIAL, Dataset
from datagen._files import read_json
from datagen._frame_store import is_whole, split_file
from datagen._metadata import FORCE, METADATA
from datagen._plan import SPLITS, Plan
from sph import SphlabError

PLAN = "plan.json"  # in .partial, once the split files are laid out
DATA_FILES = (*(split_file(Path(), split).name for split in SPLITS), FORCE)
_CHOICES = "Choose another --out, or add --overwrite to replace it."


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    with locked(folder):
        try:
            yield
        finally:
            if not (folder / PARTIAL).exists():
                remove_lock(folder)


def can_resume(folder: Path, plan: Plan, overwrite: bool) -> bool:
    """Whether `folder` holds unfinished work on this plan. Refuses to lose other work."""
    record = folder / PARTIAL / PLAN
    if not record.exists():
        return False
    differences = plan.differences(read_json(record))
    if differences and not overwrite:
        raise SphlabError(
            f"{folder} holds another, unfinished dataset ({'; '.join(differences)}). "
            f"Its own command resumes it. {_CHOICES}"
        )
    parts = [split_file(folder / PARTIAL, split) for split in SPLITS]
    intact = (folder / PARTIAL / METADATA).exists() or all(map(is_whole, parts))
    return intact and not differences


def is_finished(folder: Path, plan: Plan) -> bool:
    """Whether `folder` holds the whole dataset of this plan. Refuses if it holds another."""
    if not any((folder / name).exists() for name in (*DATA_FILES, METADATA)):
        return False
    try:
        with Dataset(folder) as dataset:
            recorded = dataset.metadata.get("sphlab")
    except SphlabError as error:
        raise SphlabError(f"{folder} holds other dataset files. {_CHOICES}") from error
    differences = plan.differences(recorded) if recorded else ["not made by sphlab"]
    if differences:
        raise SphlabError(f"{folder} holds another dataset ({'; '.join(differences)}). {_CHOICES}")
    return True


def publish(folder: Path, forced: bool) -> None:
    """Move the finished files out of `.partial`, the metadata last. A kill may repeat this."""
    partial = folder / PARTIAL
    (folder / METADATA).unlink(missing_ok=True)
    if not forced:
        (folder / FORCE).unlink(missing_ok=True)
    for name in DATA_FILES:
        if (partial / name).exists():
            (partial / name).replace(folder / name)
    write_atomically(folder / METADATA, (partial / METADATA).read_bytes())
    discard_partial(folder)


def discard_partial(folder: Path) -> None:
    partial = folder / PARTIAL
    if partial.exists():
        (partial / PLAN).unlink(missing_ok=True)  # first: without it, the rest means nothing
        shutil.rmtree(partial)
