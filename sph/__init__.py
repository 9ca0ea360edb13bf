"""Weakly compressible SPH with transport velocity and generalised walls: state in, state out."""

from sph._box import Box
from sph._errors import BlowUpError, EscapeWarning, SphlabError
from sph._forces import BodyForce
from sph._relaxation import relax
from sph._scheme import ArtificialViscosity, Phase, Scheme, stable_time_step
from sph._solver import Solver, differentiable
from sph._state import ParticleType, State

__all__ = [
    "ArtificialViscosity",
    "BlowUpError",
    "BodyForce",
    "Box",
    "EscapeWarning",
    "ParticleType",
    "Phase",
    "Scheme",
    "Solver",
    "SphlabError",
    "State",
    "differentiable",
    "relax",
    "stable_time_step",
]
