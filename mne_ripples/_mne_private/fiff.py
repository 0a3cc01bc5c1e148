"""Where the samples of a file-backed FIF Raw lie on disk."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

_TAG_HEADER = 16  # bytes before a tag's data


@dataclass(frozen=True)
class FloatBuffers:
    """Buffers of big-endian float32 samples, each ``(n_samples, n_columns)``, in one file."""

    path: Path
    start: int  # the samples of the Raw that this file holds
    stop: int
    bounds: np.ndarray  # buffer i holds samples bounds[i] to bounds[i + 1] of the Raw
    offsets: np.ndarray  # in bytes
    n_columns: int
    columns: np.ndarray  # of each of the Raw's channels
    cals: np.ndarray


def locate_float_buffers(raw: mne.io.BaseRaw) -> list[FloatBuffers] | None:
    """Return the layout of plain float32 FIF data, or None for any other Raw."""
    if type(raw) is not mne.io.Raw or raw.preload:
        return None
    try:
        if raw._projector is not None or raw._comp is not None:
            return None
        files, start = [], 0
        for extras, first, last, columns in zip(
            raw._raw_extras, raw._first_samps, raw._last_samps, raw._read_picks, strict=True
        ):
            path, tags = extras["filename"], extras["ent"]
            if not isinstance(path, str | Path) or Path(path).suffix != ".fif":
                return None
            if any(tag is None or tag.type != FIFF.FIFFT_FLOAT for tag in tags):
                return None
            stop = start + int(last - first) + 1
            bounds = np.asarray(extras["bounds"], np.int64) - int(first) + start
            offsets = np.array([tag.pos + _TAG_HEADER for tag in tags], np.int64)
            layout = (int(extras["orig_nchan"]), np.asarray(columns), np.ravel(raw._cals))
            files.append(FloatBuffers(Path(path), start, stop, bounds, offsets, *layout))
            start = stop
    except (AttributeError, KeyError):  # MNE's own, slower reader still works
        return None
    return files
