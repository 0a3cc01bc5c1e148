"""Check a detector's parameters."""

import numbers
import re

import numpy as np

from ..._checks import check_count


def check_range(detector: object, low: float, high: float, *names: str) -> None:
    """Refuse a detector whose named parameters are not numbers from ``low`` to ``high``."""
    for name in names:
        value = getattr(detector, name)
        if not (isinstance(value, numbers.Real) and low <= float(value) <= high):
            limits = f"of at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
            raise ValueError(f"{name} must be a number {limits}, but it is {value!r}.")


def check_counts(detector: object, *names: str) -> None:
    """Refuse a detector whose named parameters are not whole numbers above zero."""
    for name in names:
        check_count(name, getattr(detector, name))


def check_pattern(detector: object, name: str) -> None:
    """Refuse a detector whose named parameter is neither None nor a regular expression."""
    value = getattr(detector, name)
    try:
        re.search("" if value is None else value, "")
    except (re.error, TypeError) as error:
        raise ValueError(f"{name} must be a regular expression, not {value!r}: {error}.") from None
