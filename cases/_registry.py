"""The shipped cases by name."""

from cases._case import Case
from cases._cavity import LDC2D, LDC3D
from cases._channel import COUETTE, POISEUILLE
from cases._common.reading import did_you_mean
from cases._reverse_poiseuille import RPF2D, RPF3D
from cases._tank import DAM2D, HYDROSTATIC
from cases._taylor_green import TGV2D, TGV3D
from sph import SphlabError

_BENCHMARK = (TGV2D, RPF2D, LDC2D, DAM2D, TGV3D, RPF3D, LDC3D)
_CASES = {case.name: case for case in (*_BENCHMARK, POISEUILLE, COUETTE, HYDROSTATIC)}


def names() -> tuple[str, ...]:
    return tuple(_CASES)


def get(name: str) -> Case:
    """The shipped case of that name, in any letter case."""
    if name.lower() not in _CASES:
        guess = did_you_mean(name.lower(), _CASES)
        raise SphlabError(f"There is no case {name!r}.{guess} The cases are {', '.join(_CASES)}.")
    return _CASES[name.lower()]
