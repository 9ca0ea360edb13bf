"""The lid-driven cavity against Ghia, Ghia & Shin."""

from collections.abc import Iterator

import numpy as np

from validation._check import Check, Measure, Record, Records, Study
from validation._figures import RECIPE_STYLES, REFERENCE_POINTS, Plot, finished, panel
from validation._run import Run

# Their interior points at Re 100: y, u(0.5, y), x, v(x, 0.5)
GHIA = np.array(
    [
        (0.0547, -0.03717, 0.0625, 0.09233),
        (0.0625, -0.04192, 0.0703, 0.10091),
        (0.0703, -0.04775, 0.0781, 0.10890),
        (0.1016, -0.06434, 0.0938, 0.12317),
        (0.1719, -0.10150, 0.1563, 0.16077),
        (0.2813, -0.15662, 0.2266, 0.17507),
        (0.4531, -0.21090, 0.2344, 0.17527),
        (0.5000, -0.20581, 0.5000, 0.05454),
        (0.6172, -0.13641, 0.8047, -0.24533),
        (0.7344, 0.00332, 0.8594, -0.22445),
        (0.8516, 0.23151, 0.9063, -0.16914),
        (0.9531, 0.68717, 0.9453, -0.10313),
        (0.9609, 0.73722, 0.9531, -0.08864),
        (0.9688, 0.78871, 0.9609, -0.07391),
        (0.9766, 0.84123, 0.9688, -0.05906),
    ]
).T
REFERENCE = {"u": GHIA[:2], "v": GHIA[2:]}
PLACES = np.unique(np.r_[np.linspace(0.02, 0.98, 49), GHIA[0], GHIA[2]])


class Cavity(Check):
    name = "ldc2d"
    method = (
        "The dataset's flow (Re = 100), from rest. u on the vertical centre line and v on the "
        "horizontal one are averaged over t = 14 to 15."
    )
    citation = "Ghia, Ghia & Shin, J. Comput. Phys. 48 (1982), Re = 100."
    measures = (
        Measure(
            "Largest distance from Ghia's 30 points, over the lid's speed",
            {"published": 0.045, "transport": 0.025},
        ),
    )
    end = 15.0
    study = Study(full=(25, 50, 100))

    def observe(self, run: Run) -> Record:
        vertical = np.column_stack([np.full_like(PLACES, 0.5), PLACES])
        states = list(run.states(run.times(14, self.end)))
        return {
            name: np.mean([run.sample(s, s.velocity[:, axis], line) for s in states], axis=0)
            for name, axis, line in (("u", 0, vertical), ("v", 1, vertical[:, ::-1]))
        }

    def values(self, record: Record) -> tuple[float]:
        gaps = [np.interp(at, PLACES, record[name]) - x for name, (at, x) in REFERENCE.items()]
        return (np.abs(gaps).max(),)

    def plots(self, records: Records) -> Iterator[Plot]:
        for name, along, line in (("u", "y", "vertical"), ("v", "x", "horizontal")):
            axes = panel(xlabel=along, ylabel=name, xlim=(0, 1))
            axes.plot(*REFERENCE[name], label="Ghia et al.", **REFERENCE_POINTS)
            for recipe, record in records.items():
                axes.plot(PLACES, record[name], **RECIPE_STYLES[recipe])
            yield finished(axes, name, f"{name} on the {line} centre line.")
