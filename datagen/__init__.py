"""Running cases into datasets, and the files that hold datasets and states."""

from typing import TYPE_CHECKING

from cases._common.lazy import lazy_attributes

if TYPE_CHECKING:
    from datagen._dataset import Dataset
    from datagen._export import export
    from datagen._generate import generate
    from datagen._import import import_dataset
    from datagen._pictures import render
    from datagen._state_file import read_state, write_state

__all__ = ["Dataset", "export", "generate", "import_dataset", "read_state", "render", "write_state"]
__getattr__ = lazy_attributes(
    __name__,
    {
        "Dataset": "_dataset",
        "export": "_export",
        "generate": "_generate",
        "import_dataset": "_import",
        "render": "_pictures",
        "read_state": "_state_file",
        "write_state": "_state_file",
    },
)
