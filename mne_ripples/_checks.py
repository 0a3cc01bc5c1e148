"""Checks of arguments that every layer needs."""

import numbers
from typing import Any


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number of at least ``least``."""
    if not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, but is {value!r}.")


def as_list(value: Any) -> list:
    """Return one thing, or several, as a list."""
    return list(value) if isinstance(value, list | tuple) else [value]
