"""A Raw computed from another, on the same clock."""

import mne

from .._mne_private.lazy_raw import LazyRaw, Reader
from ._provenance import record


def derive_raw(
    raw: mne.io.BaseRaw, info: mne.Info, read: Reader, marks: mne.Annotations, preload: bool
) -> mne.io.BaseRaw:
    """Return the Raw that ``read`` yields; ``marks`` are timed as ``raw.annotations`` are."""
    out = LazyRaw(raw, info, read)
    if preload:
        out = mne.io.RawArray(out.get_data(), info, raw.first_samp, verbose=False)
    # Appending keeps the onsets, which set_annotations would shift without a meas_date.
    if len(marks):
        out.annotations.append(
            marks.onset, marks.duration, marks.description, marks.ch_names, extras=marks.extras
        )
    record(out, raw)
    return out
