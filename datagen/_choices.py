"""Names that the commands offer, in a module that imports nothing."""

COLOURS = (
    "speed",
    "type",
    "dye",
    "vx",
    "vy",
    "vz",
    "velocity",
    "pressure",
    "density",
    "vorticity",
    "temperature",
)
EXPORT_FORMATS = ("h5", "zarr", "vtk")
USUAL_FLOWS = 160  # of a corpus
