"""Split files that are laid out once, and then filled frame by frame in any order.

HDF5 files do not survive a kill while the library has them open for writing. Here the library
only creates the empty arrays; frames then go straight to their byte offsets. So a kill cannot harm
the structure, threads need not take turns, and the bytes do not depend on the order of writing.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from datagen._plan import SPLITS, Plan

FRAME_DTYPE = np.dtype("<f4")


def split_file(folder: Path, split: str) -> Path:
    return folder / f"{split}.h5"


def lay_out(folder: Path, plan: Plan, particle_type: np.ndarray) -> None:
    import h5py

    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    for split in SPLITS:
        with split_file(folder, split).open("w+b") as raw:
            with h5py.File(raw, "w") as file:
                for _, segment in plan.trajectories(split):
                    group = file.create_group(f"{segment.index_in_split:05d}")
                    group.create_dataset("particle_type", data=particle_type, track_times=False)
                    shape = (len(segment.frames), len(particle_type), plan.case.dim)
                    group.create_dataset(
                        "position",
                        shape,
                        FRAME_DTYPE,
                        dcpl=early,
                        fill_time="never",
                        track_times=False,
                    )
            _sync(raw)


def is_whole(path: Path) -> bool:
    """Whether a split file is still as it was laid out, and not lost or cut short in a copy."""
    import h5py

    try:
        h5py.File(path, "r").close()
    except OSError:
        return False
    return True


@contextmanager
def trajectories(folder: Path, split: str) -> Iterator[list[tuple[Any, np.ndarray]]]:
    """The positions (on disk) and particle types of each trajectory."""
    import h5py

    with h5py.File(split_file(folder, split), "r") as file:
        groups = [file[name] for name in sorted(file, key=int)]
        yield [(group["position"], group["particle_type"][:]) for group in groups]


def offsets(folder: Path) -> dict[str, list[int]]:
    """Where in its file each trajectory's positions begin."""
    result = {}
    for split in SPLITS:
        with trajectories(folder, split) as found:
            result[split] = [position.id.get_offset() for position, _ in found]
    return result


class FrameWriter(ExitStack):
    """Writes the frames of one run."""

    def __init__(self, folder: Path, starts: dict[str, list[int]], plan: Plan, run: int) -> None:
        super().__init__()
        self._targets = [
            (
                segment.frames,
                self.enter_context(split_file(folder, segment.split).open("r+b")),
                starts[segment.split][segment.index_in_split],
            )
            for segment in plan.segments(run)
        ]

    def write(self, frame: int, position: np.ndarray) -> None:
        """Store a frame, unless it belongs to the warm-up."""
        for frames, file, start in self._targets:
            if frame in frames:
                content = position.astype(FRAME_DTYPE).tobytes()
                file.seek(start + frames.index(frame) * len(content))
                file.write(content)

    def sync(self) -> None:
        for _, file, _ in self._targets:
            _sync(file)


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
