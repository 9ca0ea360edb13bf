"""Graph-network surrogates: train one on a dataset, measure its rollouts, and time it."""

from typing import TYPE_CHECKING

from cases._common.lazy import lazy_attributes

if TYPE_CHECKING:
    from learn._compare import compare
    from learn._evaluate import evaluate
    from learn._graph import Graph
    from learn._predict import rollout
    from learn._train import train

__all__ = ["Graph", "compare", "evaluate", "rollout", "train"]
__getattr__ = lazy_attributes(
    __name__,
    {
        "Graph": "_graph",
        "compare": "_compare",
        "evaluate": "_evaluate",
        "rollout": "_predict",
        "train": "_train",
    },
)
