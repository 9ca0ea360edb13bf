"""A copy of a dataset in another format."""

from pathlib import Path

from cases._common.writing import PathLike, write_atomically
from datagen._checkpoint import Progress
from datagen._dataset import Dataset
from datagen._folder import drafted
from datagen._metadata import FORCE, METADATA
from datagen._plan import SPLITS
from datagen._resources import require_disk
from datagen._stores import FRAME_DTYPE, STORES, Layout
from sph._errors import require_choice

BLOCK_VALUES = 2**24  # read at a time, which bounds the memory


def export(
    source: PathLike,
    out: PathLike | None = None,
    *,
    format: str | None = None,
    progress: Progress | None = None,
) -> Path:
    """Copy the dataset in `source` to `out` as "h5" or "zarr", and return that folder.

    By default the format is the one that the source does not have, and `out` is SOURCE-FORMAT.
    `progress` is called now and then with the share of the work that is done.
    """
    with Dataset(source) as dataset:
        if format is None:
            format = "zarr" if dataset._store.format == "h5" else "h5"
        require_choice("format", format, tuple(STORES))
        named = dataset.path if dataset.path.name not in ("", "..") else dataset.path.resolve()
        folder = Path(f"{named}-{format}" if out is None else out)
        total, done = sum(n * count * dim for x in SPLITS for n, count, dim in dataset.shapes(x)), 0
        with drafted(folder) as draft:
            require_disk(folder, total * FRAME_DTYPE.itemsize)
            store = STORES[format](draft)
            for split in SPLITS:
                layouts = [
                    Layout(frames, dataset.particle_types(split, index), dim)
                    for index, (frames, _, dim) in enumerate(dataset.shapes(split))
                ]
                store.lay_out(split, layouts)
                for index, (frames, kind, dim) in enumerate(layouts):
                    block = max(1, BLOCK_VALUES // max(1, len(kind) * dim))
                    with store.writer(split, index) as writer:
                        for first in range(0, frames, block):
                            values = dataset.positions(split, index, slice(first, first + block))
                            for frame, position in enumerate(values, first):
                                writer.write(frame, position)
                            done += values.size
                            if progress and total:
                                progress(done / total)
                        writer.sync()
            for name in (FORCE, METADATA):
                if (dataset.path / name).is_file():
                    write_atomically(draft / name, (dataset.path / name).read_bytes())
    return folder
