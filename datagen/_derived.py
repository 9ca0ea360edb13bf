"""A dataset of other trajectories in the domain of an existing one."""

from collections.abc import Iterable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from cases._common.writing import prepare_folder, write_json, writing_to
from datagen._dataset import Dataset
from datagen._frame_store import FRAME_DTYPE, split_file
from datagen._metadata import FORCE, FORMAT_VERSION, METADATA, force_source
from datagen._plan import SPLITS
from sph import SphlabError


def write_derived(
    folder: Path,
    source: Dataset,
    split: str,
    trajectories: Iterable[tuple[np.ndarray, ...]],
    origin: dict[str, Any],
) -> None:
    """Write positions and particle types into `split`. The statistics stay those of `source`.

    The files appear only once all are whole, and `metadata.json` last.
    """
    import h5py

    names = [*(split_file(Path(), name).name for name in SPLITS), FORCE, METADATA]
    if any((folder / name).exists() for name in names):
        raise SphlabError(f"{folder} already holds a dataset. Choose another --out, or delete it.")
    prepare_folder(folder)
    with writing_to(folder), TemporaryDirectory(prefix=".draft-", dir=folder) as scratch:
        draft, lengths = Path(scratch), []
        for name in SPLITS:
            with split_file(draft, name).open("w+b") as raw, h5py.File(raw, "w") as file:
                for n, (position, kind) in enumerate(trajectories if name == split else ()):
                    file[f"{n:05d}/position"] = position.astype(FRAME_DTYPE)
                    file[f"{n:05d}/particle_type"] = kind
                    lengths.append(len(position))
        force = source._description.body_force
        if force:
            (draft / FORCE).write_text(force_source(force))
        ours = {
            "format_version": FORMAT_VERSION,
            "package_version": version("sphlab"),
            "scheme": {"body_force": force and asdict(force)},
        }
        sizes = {
            **dict.fromkeys(("sequence_length_train", "num_trajs_train"), 0),
            "sequence_length_test": max(lengths),
            "num_trajs_test": len(lengths),
        }
        write_json(draft / METADATA, source.metadata | sizes | {"sphlab": ours | origin})
        for name in names:
            if (draft / name).exists():
                (draft / name).replace(folder / name)
