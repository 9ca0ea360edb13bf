"""Models by name. A family is a Haiku function of a graph, a depth and a width."""

import re
from collections.abc import Callable
from functools import partial

import haiku as hk
import jax

from learn._gns import gns
from sph import SphlabError

FAMILIES: dict[str, Callable[..., jax.Array]] = {"gns": gns}


def build_model(name: str) -> hk.Transformed:
    match = re.fullmatch(r"([a-z]+)-([1-9]\d?)-([1-9]\d{0,3})", name)
    if not match or match[1] not in FAMILIES:
        forms = " or ".join(f"{family}-LAYERS-WIDTH" for family in FAMILIES)
        raise SphlabError(f"There is no model {name!r}. Use {forms}, as in gns-5-64.")
    network = partial(FAMILIES[match[1]], layers=int(match[2]), width=int(match[3]))
    return hk.without_apply_rng(hk.transform(network))


def default_learning_rate(name: str) -> float:
    """As in the LagrangeBench paper."""
    return 1e-4 if name == "gns-10-128" else 5e-4
