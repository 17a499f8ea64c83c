"""The numba options that every kernel shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Every fast-math flag except those that assume no NaN and no infinity.
_FAST_MATH = {"arcp", "contract", "afn", "nsz", "reassoc"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "cache": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
}


def kernel(function: _Function) -> _Function:
    """Compile a serial kernel that releases the GIL: Dask supplies the parallelism."""
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it. Kernels call nothing else.

    A real call reaches one copy of the helper in a process that compiled it and another in one
    that loaded it from the cache. The copies round differently, and the trials would differ.
    """
    return cast(_Function, numba.njit(**_OPTIONS, forceinline=True)(function))
