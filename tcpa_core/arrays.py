"""Array types, arrays that grow, and the decorators for loops that Numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Records = NDArray[Any]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def with_room(array: Records, length: int, blank: Any = 0) -> Records:
    """`array`, or if it is shorter than `length` a longer copy, with `blank` in its new places."""
    if length <= len(array):
        return array
    longer = np.empty((length + max(64, length // 4), *array.shape[1:]), array.dtype)
    longer[: len(array)], longer[len(array) :] = array, blank
    return longer


def compiled(function: _Function) -> _Function:
    """Compile on first call, with NumPy's rules for division by zero.

    Compiled loops check no index. Numba keeps the machine code between runs where it finds a writable folder.
    """
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def subroutine(function: _Function) -> _Function:
    """Compile as a part of the compiled functions that call it. It may not allocate, and counts no references."""
    return register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)
