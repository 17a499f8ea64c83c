"""The numba options that every kernel shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Every fast-math flag except those that assume no NaN and no infinity.
_FAST_MATH = {"arcp", "contract", "afn", "nsz", "reassoc"}


def kernel(function: _Function) -> _Function:
    """Compile a serial kernel that releases the GIL: Dask supplies the parallelism."""
    options = {"nogil": True, "cache": True, "error_model": "numpy", "fastmath": _FAST_MATH}
    return cast(_Function, numba.njit(**options)(function))
