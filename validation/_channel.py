"""Poiseuille and Couette flow against their series solutions."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from validation._check import Check, Measure, Record, Records, Study
from validation._figures import RECIPE_STYLES, REFERENCE_LINE, Plot, finished, panel
from validation._run import Run

NU, PEAK, LENGTH = 100.0, 1.25, 0.4
TIMES = (0.0005, 0.001, 0.002, 0.01)
HEIGHTS = np.linspace(0.05, 0.95, 19)
MODES = np.pi * np.arange(1, 201)[:, None]


class _Channel(Check):
    citation = "Morris, Fox & Zhu, J. Comput. Phys. 136 (1997): series solution."
    measures = (Measure("Largest error of u at four times, over the steady peak", 0.02),)
    end = TIMES[-1]
    precision = 64  # a step moves a particle by about ten float32 ulps

    @staticmethod
    @abstractmethod
    def exact(y: np.ndarray, t: float) -> np.ndarray: ...

    def observe(self, run: Run) -> Record:
        x = np.linspace(0, LENGTH, 8, endpoint=False)
        states = list(run.states(TIMES))
        return {
            "t": [state.time for state in states],
            "u": [run.profile(state, state.velocity[:, 0], x, HEIGHTS) for state in states],
        }

    def values(self, record: Record) -> tuple[float]:
        exact = [self.exact(HEIGHTS, t) for t in record["t"]]
        return (np.abs(np.subtract(record["u"], exact)).max() / PEAK,)

    def plots(self, records: Records) -> Iterator[Plot]:
        axes, y = panel(xlabel="y", ylabel="u", xlim=(0, 1)), np.linspace(0, 1, 201)
        for n, t in enumerate(TIMES):
            axes.plot(y, self.exact(y, t), label=None if n else "series", **REFERENCE_LINE)
        for marker, (recipe, record) in zip("o+x", records.items(), strict=False):
            heights, style = np.tile(HEIGHTS, len(TIMES)), RECIPE_STYLES[recipe]
            axes.plot(heights, np.ravel(record["u"]), marker, markerfacecolor="none", **style)
        times = ", ".join(map(str, TIMES))
        yield finished(axes, "profiles", f"Profiles at t = {times}, from the bottom up.")


class Poiseuille(_Channel):
    name = "poiseuille"
    method = (
        "A force of 1000 starts fluid of viscosity 100 between still walls (Re = 0.0125), in "
        "float64. The profile is sampled at 19 heights and averaged along the channel."
    )
    study = Study(full=(20, 40, 80), quick=(20, 30, 40))

    @staticmethod
    def exact(y: np.ndarray, t: float) -> np.ndarray:
        k = MODES[::2]
        transient = 8 / k**3 * np.sin(k * y) * np.exp(-NU * k**2 * t)
        return 4 * PEAK * (y * (1 - y) - transient.sum(axis=0))


class Couette(_Channel):
    name = "couette"
    method = "The same channel as for poiseuille, with no force and the upper wall moving at 1.25."

    @staticmethod
    def exact(y: np.ndarray, t: float) -> np.ndarray:
        transient = 2 * np.cos(MODES) / MODES * np.sin(MODES * y) * np.exp(-NU * MODES**2 * t)
        return PEAK * (y + transient.sum(axis=0))
