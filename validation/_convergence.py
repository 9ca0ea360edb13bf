"""How a check's error falls with the particle spacing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from validation._check import Check
from validation._figures import RECIPE_STYLES, Plot, finished, panel
from validation._suite import Outcomes, Suite
from validation._verdicts import values_of


@dataclass(frozen=True)
class Series:
    name: str
    recipe: str
    dx: Sequence[float]
    errors: Sequence[float]

    @property
    def order(self) -> float:
        """The slope of log error over log dx, by least squares; NaN if a run failed."""
        if not (np.greater(self.errors, 0)).all():
            return np.nan
        return float(np.polyfit(np.log(self.dx), np.log(self.errors), 1)[0])

    @property
    def labels(self) -> list[str]:
        return [f"1/{round(1 / dx)}" for dx in self.dx]


def study(suite: Suite, check: Check, outcomes: Outcomes) -> list[Series]:
    return [
        Series(check.name, recipe, [j.dx for j in jobs], [values_of(j, outcomes)[0] for j in jobs])
        for recipe in suite.recipes
        if (jobs := suite.studied(check, recipe))
    ]


def plot(series: Sequence[Series]) -> Plot:
    axes = panel(xlabel="dx", ylabel="error", xscale="log", yscale="log", title=series[0].name)
    for line in series:
        label = f"{line.recipe}, order {line.order:.2f}"
        axes.plot(line.dx, line.errors, "o-", c=RECIPE_STYLES[line.recipe]["color"], label=label)
    axes.set_xticks(series[0].dx, series[0].labels)
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    return finished(axes, "convergence", f"The error of {series[0].name} against dx.")
