"""Checks of arguments that every layer needs."""

import numbers

import mne


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least ``least``."""
    if not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, but is {value!r}.")


def check_raw(raw: object) -> None:
    """Refuse anything but a continuous recording."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"raw must be a continuous mne.io.Raw, not {type(raw).__name__}. Read a file with "
            "mne.io.read_raw, or wrap an array in mne.io.RawArray."
        )


def as_list(value: object) -> list:
    """Return one thing, or several, as a list."""
    return list(value) if isinstance(value, list | tuple) else [value]
