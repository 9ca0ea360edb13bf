"""Reading and writing single files, safely and with errors that a user can act on."""

import errno
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sph import SphlabError

PathLike = str | os.PathLike[str]


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write at or below `path` into a SphlabError."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space, then run the same command again."
        else:
            remedy = "Choose a place that you can write to with --out."
        reason = os.strerror(error.errno) if error.errno else str(error)
        if isinstance(error, FileExistsError | NotADirectoryError):
            reason = "a file stands where a folder is needed"
        raise SphlabError(f"Cannot write to {path}: {reason}. {remedy}") from error


def prepare_folder(folder: Path) -> None:
    """Create `folder`, and find out now, not after the work, whether it can be written to."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def write_atomically(path: Path, content: bytes) -> None:
    """Whenever the process dies, `path` holds either all of its old content or all of the new."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, (json.dumps(content, indent=1, allow_nan=False) + "\n").encode())


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object in UTF-8, -16 or -32, with its keys trimmed and in lower case."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if result.setdefault(key.strip().lower(), value) not in (value,):
                raise SphlabError(f"{path} gives {key!r} twice. Remove one of the two.")
        return result

    try:
        raw = path.read_bytes()
        # Bytes of a legacy code page can only stand in descriptions, which nothing depends on.
        text = raw.decode(json.detect_encoding(raw), errors="replace")
        content = json.loads(text, object_pairs_hook=unique)
    except OSError as error:
        raise SphlabError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        remedy = "Save it as UTF-8." if "\ufffd" in text else "Repair or restore it."
        raise SphlabError(f"{path} is not valid JSON ({error}). {remedy}") from error
    if not isinstance(content, dict):
        raise SphlabError(f"{path} must hold a JSON object, in braces.")
    return content


@contextmanager
def reading_hdf5(path: Path) -> Iterator[None]:
    """Turn the many ways in which h5py reports a damaged file into one SphlabError."""
    if not path.is_file():
        raise SphlabError(f"There is no file {path}. Check the path.")
    try:
        yield
    except PermissionError as error:
        raise SphlabError(f"Cannot read {path}: permission denied.") from error
    except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:
        raise SphlabError(
            f"{path} is truncated, damaged or not an HDF5 file. Copy or generate it again."
        ) from error


def require_known_format(path: Path, version: object, newest: int) -> None:
    number = str(version).strip().removesuffix(".0")
    if not number.isdecimal() or len(number) > 9:
        raise SphlabError(f"{path} has no valid format version. Restore the file.")
    if int(number) > newest:
        raise SphlabError(
            f"{path} has the format version {number}, and this sphlab reads up to {newest}. "
            "Upgrade sphlab."
        )
