"""Describe any detector parameter with numbers, text, lists and dicts alone."""

import dataclasses
import enum
import hashlib
import os
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd

# Enough for the electrodes of any implant; a head model's meshes get a digest instead.
_MAX_VALUES = 10_000


def describe(value: object) -> Any:
    """Return a plain copy of ``value`` that can be stored, compared and printed."""
    if isinstance(value, enum.Enum):
        return describe(value.value)
    if isinstance(value, np.generic) and not isinstance(value, np.longdouble | np.clongdouble):
        return describe(value.item())
    if value is None or value is pd.NA:
        return None
    for kind in (bool, int, float, str):
        if isinstance(value, kind):
            return kind(value)  # drops subclasses such as MNE's named constants
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | pd.Series | pd.Index):
        return _describe_array(np.asarray(value))
    if isinstance(value, pd.DataFrame):
        return {str(name): describe(column) for name, column in value.items()}
    if isinstance(value, tuple):
        return tuple(describe(item) for item in value)
    if isinstance(value, set | frozenset):
        return sorted((describe(item) for item in value), key=repr)
    return _describe_object(value)


def _describe_object(value: Any) -> Any:
    label = {"type": type(value).__name__}
    if isinstance(value, mne.channels.DigMontage):
        return label | describe(value.get_positions())
    if isinstance(value, mne.Forward):
        return label | describe({"source_rr": value["source_rr"], "gain": value["sol"]["data"]})
    if isinstance(value, mne.SourceSpaces):
        return label | describe({"rr": np.vstack([s["rr"][s["vertno"]] for s in value])})
    if isinstance(value, mne.Annotations):
        fields = ("onset", "duration", "description")
        return label | {name: describe(getattr(value, name)) for name in fields}
    if isinstance(value, Mapping):
        items = {str(key): describe(item) for key, item in value.items()}
        return label | items if type(value).__module__.startswith("mne") else items
    if isinstance(value, list | range):
        return [describe(item) for item in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return label | {f.name: describe(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if hasattr(value, "__qualname__"):
        return f"{value.__module__}.{value.__qualname__}"
    # The default repr holds a memory address, which differs from run to run.
    return label if type(value).__repr__ is object.__repr__ else repr(value)


def _describe_array(array: np.ndarray) -> object:
    if array.dtype.kind == "f":
        array = array.astype(float, copy=False)
    if array.size <= _MAX_VALUES or array.dtype.kind not in "biufc":
        return describe(array.tolist())
    digest = hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()
    return {"type": "array", "shape": array.shape, "sha256": digest}
