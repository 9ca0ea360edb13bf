"""The checks by name."""

from collections.abc import Iterable

from cases._common.reading import did_you_mean
from sph import SphlabError
from validation._cavity import Cavity
from validation._channel import Couette, Poiseuille, TwoLayers
from validation._check import Check
from validation._dam_break import DamBreak
from validation._hydrostatic import Hydrostatic
from validation._reverse_poiseuille import ReversePoiseuille
from validation._taylor_green import TaylorGreen2D, TaylorGreen3D

CHECKS = {
    check.name: check
    for check in (
        *(Poiseuille(), Couette(), TwoLayers(), Hydrostatic()),
        *(TaylorGreen2D(), TaylorGreen3D(), ReversePoiseuille(), Cavity(), DamBreak()),
    )
}


def chosen(names: Iterable[str]) -> list[Check]:
    """The checks of these names, in any letter case; all of them for none."""
    wanted = [name.lower() for name in names]
    for name in wanted:
        if name not in CHECKS:
            guess = did_you_mean(name, CHECKS)
            raise SphlabError(
                f"There is no check {name!r}.{guess} The checks are {', '.join(CHECKS)}."
            )
    return [check for name, check in CHECKS.items() if name in wanted or not wanted]
