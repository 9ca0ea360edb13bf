"""Graph-network surrogates: train one on a dataset, and measure its rollouts."""

from typing import TYPE_CHECKING

from cases._common.lazy import lazy_attributes

if TYPE_CHECKING:
    from learn._evaluate import evaluate
    from learn._train import train

__all__ = ["evaluate", "train"]
__getattr__ = lazy_attributes(__name__, {"evaluate": "_evaluate", "train": "_train"})
