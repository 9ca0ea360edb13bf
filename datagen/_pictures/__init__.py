"""Pictures of particles, drawn by matplotlib with no display."""

from datagen._pictures.files import require_still_name
from datagen._pictures.start import draw_start
from datagen._pictures.trajectory import render

__all__ = ["draw_start", "render", "require_still_name"]
