"""What to simulate: the flows of LagrangeBench and of the validation, as immutable objects."""

from typing import TYPE_CHECKING

from cases._common.lazy import lazy_attributes

if TYPE_CHECKING:
    from cases._case import Case, Sampling
    from cases._registry import get, names

__all__ = ["Case", "Sampling", "get", "names"]
__getattr__ = lazy_attributes(
    __name__, {"Case": "_case", "Sampling": "_case", "get": "_registry", "names": "_registry"}
)
