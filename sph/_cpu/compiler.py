"""How the engine's functions are compiled and cached."""

import hashlib
import inspect
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from sph import _stages, _surface, _terms

# Compiled code allocates nothing, so it needs no reference counts.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inlined(function: Any) -> Any:
    """Make a function callable from compiled code, at no cost per call."""
    return register_jitable(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def entry_point(function: Any) -> Any:
    """Compile a function for Python to call, without the GIL, and cache it on disk.

    Numba's cache watches only the file that defines the function. Putting a digest of the whole
    package in its name keeps a change to a term from running stale code.
    """
    sources = sorted(Path(_terms.__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    function.__qualname__ += f"_{digest[:12]}"
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(nogil=True, **_OPTIONS)(function)


for _module in (_terms, _surface, _stages):
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            inlined(_function)
