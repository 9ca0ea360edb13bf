"""The cpu engine: clusters of particles in vector registers, compiled by Numba."""

from sph._cpu.driver import advance

__all__ = ["advance"]
