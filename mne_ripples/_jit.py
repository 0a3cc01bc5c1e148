"""Compile inner loops with Numba."""

from collections.abc import Callable
from typing import Any

import numba


def jit(**options: Any) -> Callable[[Callable], Any]:
    """Return ``numba.njit`` without the GIL, cached on disk if any folder can be written."""

    def decorate(function: Callable) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # as in a read-only container
            return numba.njit(nogil=True, **options)(function)

    return decorate
