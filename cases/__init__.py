"""What to simulate: the seven flows of LagrangeBench, as immutable objects."""

from cases._case import Case, Sampling
from cases._registry import get, names

__all__ = ["Case", "Sampling", "get", "names"]
